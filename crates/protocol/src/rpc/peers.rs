//! A node's connections to other nodes, opened when first needed and again after they break.

use std::{collections::HashMap, time::Duration};

use futures::future::{BoxFuture, FutureExt, Shared};
use parking_lot::Mutex;
use pcube_model::{Error, ErrorCode, Result};
use tokio::{runtime::Handle, time::Instant};

use super::{
    Connection, Credentials, context, handshake::Role, service::NodeRpcClient, wire::check_size,
};
use crate::node::{Request, Response, Transport};

/// How long a failure to connect stands for later calls too.
const REDIAL_AFTER: Duration = Duration::from_millis(100);

/// A connection, or the attempt to open one and when that ended.
type Dial = Shared<BoxFuture<'static, (Result<Connection<NodeRpcClient>>, Instant)>>;

/// The [`Transport`] of a real cluster. Its calls may be awaited on any executor.
pub struct Peers {
    credentials: Credentials,
    runtime: Handle,
    /// By address, and whether it is for Raft, which must not wait behind large messages.
    dials: Mutex<HashMap<(String, bool), Dial>>,
}

impl Peers {
    /// Presents `credentials` to every peer, and does its I/O on `runtime`.
    pub fn new(credentials: Credentials, runtime: Handle) -> Self {
        Self { credentials, runtime, dials: Mutex::default() }
    }

    fn dial(&self, address: &str, request: &Request) -> Dial {
        let key = (address.to_owned(), request.is_raft());
        let mut dials = self.dials.lock();
        if let Some(dial) = dials.get(&key).filter(|dial| is_current(dial)) {
            return dial.clone();
        }
        dials.retain(|_, dial| is_current(dial));
        let (address, credentials, cluster) =
            (key.0.clone(), self.credentials.clone(), request.cluster);
        let open =
            async move { Connection::open_as(Role::Peer, &address, &credentials, cluster).await };
        // A task of its own, since the callers that wait for it may give up.
        let task = self.runtime.spawn(open.map(|opened| (opened, Instant::now())));
        let dial = task.map(|opened| opened.unwrap_or_else(|_| (Err(stopping()), Instant::now())));
        dials.entry(key).or_insert(dial.boxed().shared()).clone()
    }
}

fn is_current(dial: &Dial) -> bool {
    match dial.peek() {
        None => true,
        Some((Ok(connection), _)) => connection.is_open(),
        Some((Err(_), failed_at)) => failed_at.elapsed() < REDIAL_AFTER,
    }
}

fn stopping() -> Error {
    Error::new(ErrorCode::Unavailable, "this node is stopping")
}

impl Transport for Peers {
    fn call(&self, address: &str, request: Request) -> BoxFuture<'static, Result<Response>> {
        let dial = self.dial(address, &request);
        Box::pin(async move {
            check_size(&request)?;
            let connection = dial.await.0?;
            connection.reply(connection.stub.handle(context(), request)).await?
        })
    }
}
