//! Calls between nodes, which may be lost, delayed, repeated, or cut off in either direction.

use std::{future::pending, mem::discriminant, pin::pin, sync::Arc, time::Duration};

use futures::{
    channel::oneshot,
    future::{BoxFuture, Either, select},
};
use pcube_model::{Error, ErrorCode, Result};
use pcube_protocol::node::{Call, Read, Request, Response, Transport};
use serde::{Serialize, de::DeserializeOwned};

use super::{
    executor::Life,
    world::{Trap, World},
};

type Reply = oneshot::Sender<Result<Response>>;

/// One node's connection to the others.
#[derive(Clone)]
pub struct Endpoint {
    pub world: Arc<World>,
    pub site: usize,
    pub life: Arc<Life>,
}

impl Transport for Endpoint {
    fn call(&self, address: &str, mut request: Request) -> BoxFuture<'static, Result<Response>> {
        let world = self.world.clone();
        let (reply, answer) = oneshot::channel();
        let to = world.state().sites.iter().position(|site| site.address == address);
        if let Some(to) = to.filter(|_| !self.life.is_over()) {
            if !matches!(request.call, Call::Raft { .. }) {
                request = over_the_wire(&world, &request);
                world.see_call(&request.call, &self.life);
                world.bug.inspect(|bug| bug.alter_call(&world, &mut request.call));
            }
            let repetition = world.state().weather.repetition;
            if world.executor.chance(repetition) {
                self.carry(to, request.clone(), None);
            }
            self.carry(to, request, Some(reply));
        }
        let life = self.life.clone();
        Box::pin(async move {
            let answer = answer.await;
            world.executor.sleep(world.latency()).await;
            match answer {
                Ok(Ok(Response::Staged(_))) if world.spring(Trap::Staged, &life) => pending().await,
                Ok(answer) => answer,
                // Some losses show at once, some when the connection's own heartbeat gives up.
                Err(oneshot::Canceled) => {
                    let silence =
                        Duration::from_secs(if world.executor.chance(0.5) { 0 } else { 4 });
                    world.executor.sleep(silence).await;
                    Err(Error::new(ErrorCode::Unavailable, "the connection was lost"))
                }
            }
        })
    }
}

impl Endpoint {
    fn carry(&self, to: usize, request: Request, reply: Option<Reply>) {
        let (world, from) = (self.world.clone(), self.site);
        let Some(process) = world.process(to) else { return };
        let life = process.host.life.clone();
        let delivery = async move {
            // Real shards take a while to copy, and queries and writes should meet that.
            let is_bulky = matches!(
                request.call,
                Call::Open { read: Read::Segments { .. } | Read::Since(_), .. }
            );
            let bulk = world.executor.millis(0..if is_bulky { 300 } else { 1 });
            world.executor.sleep(bulk + world.latency()).await;
            if is_lost(&world, from, to) {
                return;
            }
            world.record((from, to, discriminant(&request.call)));
            let handling = pin!(process.handle(request));
            let Some(mut reply) = reply else { return drop(handling.await) };
            // A caller that gives up cancels the work, if word of that gets through.
            let answer = match select(handling, reply.cancellation()).await {
                Either::Left((answer, _)) => answer,
                Either::Right((_, handling)) if world.executor.chance(0.5) => handling.await,
                Either::Right(_) => return,
            };
            if !process.host.life.is_over() && !is_lost(&world, to, from) {
                _ = reply.send(answer.map(|response| send_back(&world, response)));
            }
        };
        self.world.executor.spawn(&life, Box::pin(delivery));
    }
}

fn is_lost(world: &World, from: usize, to: usize) -> bool {
    let loss = world.state().weather.loss;
    world.is_cut(from, to) || world.executor.chance(loss)
}

fn send_back(world: &World, response: Response) -> Response {
    if matches!(response, Response::Done) {
        return response;
    }
    let mut response = over_the_wire(world, &response);
    world.bug.inspect(|bug| bug.alter_response(&mut response));
    response
}

/// Encodes and decodes, as a socket would, so that nodes share no memory.
fn over_the_wire<T: Serialize + DeserializeOwned>(world: &World, message: &T) -> T {
    let bytes = postcard::to_stdvec(message).expect("every message can be encoded");
    world.record(bytes.len());
    postcard::from_bytes(&bytes).expect("every message can be decoded")
}
