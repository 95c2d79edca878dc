//! The world outside a node's logic.

use std::{pin::pin, sync::Arc, time::Duration};

use futures::{
    channel::oneshot,
    future::{BoxFuture, Either, select},
};
use pcube_exec::Resources;
use pcube_model::{Error, Result};
use tokio::sync::Notify;

use super::{Request, Response};

/// Heavy or blocking work.
pub type Job = Box<dyn FnOnce() + Send>;

/// Clocks, threads, memory and chance.
pub trait Host: Send + Sync {
    /// The time since some fixed moment. It never goes back, and safety never rests on its rate.
    fn now(&self) -> Duration;

    /// The calendar time, in microseconds since 1970.
    fn unix_micros(&self) -> i64;

    /// Ends after `time`.
    fn sleep(&self, time: Duration) -> BoxFuture<'static, ()>;

    /// Runs a task that never blocks.
    fn spawn(&self, task: BoxFuture<'static, ()>);

    /// Runs a task that waits on the disk.
    fn spawn_thread(&self, task: BoxFuture<'static, ()>);

    /// Runs a job where it holds up no task.
    fn spawn_job(&self, job: Job);

    /// Whether this thread is a caller's own, which may as well do the caller's work.
    fn may_block(&self) -> bool;

    /// The threads and memory that its queries share.
    fn resources(&self) -> Arc<Resources>;

    /// 64 random bits.
    fn random(&self) -> u64;

    /// Marks a step at which a test may crash the node.
    fn failpoint(&self, _name: &'static str) {}
}

impl dyn Host {
    /// Starts `job` in the background now, and gives its result when awaited.
    pub fn offload<T, F>(&self, job: F) -> BoxFuture<'static, Result<T>>
    where
        T: Send + 'static,
        F: FnOnce() -> Result<T> + Send + 'static,
    {
        let (sender, result) = oneshot::channel();
        self.spawn_job(Box::new(move || drop(sender.send(job()))));
        Box::pin(async { result.await.map_err(|_| Error::internal("a background job died"))? })
    }

    /// Runs `job` on this thread if it may block, and in the background otherwise.
    pub async fn compute<T, F>(&self, job: F) -> Result<T>
    where
        T: Send + 'static,
        F: FnOnce() -> Result<T> + Send + 'static,
    {
        if self.may_block() { job() } else { self.offload(job).await }
    }

    /// The result of `future`, unless it takes longer than `time`. One that is ready sets no timer.
    pub async fn timeout<F: Future>(&self, time: Duration, future: F) -> Option<F::Output> {
        match select(pin!(future), pin!(async { self.sleep(time).await })).await {
            Either::Left((output, _)) => Some(output),
            Either::Right(_) => None,
        }
    }
}

/// The way to other nodes.
pub trait Transport: Send + Sync {
    /// Asks the node at `address`. Callers set their own time limits, by dropping the future, and
    /// make their own retries. A failure of the network is `Unavailable`.
    fn call(&self, address: &str, request: Request) -> BoxFuture<'static, Result<Response>>;
}

/// A node, as its peers see it.
pub trait Service: Send + Sync {
    /// Answers a request. The future never blocks, and may be dropped at any point.
    fn handle(&self, request: Request) -> BoxFuture<'static, Result<Response>>;
}

/// Tells waiting tasks that some shared state has changed. They wake in a repeatable order.
#[derive(Debug, Default)]
pub struct Signal(Notify);

impl Signal {
    /// Makes every waiter look again.
    pub fn raise(&self) {
        self.0.notify_waiters();
    }

    /// Waits until `look` finds something.
    pub async fn until<T>(&self, mut look: impl FnMut() -> Option<T>) -> T {
        loop {
            let raised = self.0.notified();
            if let Some(found) = look() {
                return found;
            }
            raised.await;
        }
    }
}
