//! The workload's way to real coordinators: the Rust client, with its own failover.

use std::{
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    thread,
    time::Duration,
};

use pcube_client::{Options, Remote};
use pcube_model::{Batch, Limits, Result};
use pcube_protocol::{
    Cancel, Changed, ClusterStatus, Database, Frame, Load, Outcome, Request, Session,
};

use crate::{check::Verdict, workload::Target};

/// One connection that prefers each coordinator, used in turn. Its futures block.
pub struct Coordinators {
    remotes: Vec<Remote>,
    turn: AtomicUsize,
}

impl Coordinators {
    pub fn connect(addresses: &[String], token: &str) -> Verdict<Self> {
        let connect = |first| {
            let rotated = [&addresses[first..], &addresses[..first]].concat();
            Remote::connect(&rotated, Options::default().token(token))
                .map_err(|error| error.message)
        };
        let remotes = (0..addresses.len()).map(connect).collect::<Verdict<_>>()?;
        Ok(Self { remotes, turn: AtomicUsize::new(0) })
    }

    fn next(&self) -> &Remote {
        &self.remotes[self.turn.fetch_add(1, Relaxed) % self.remotes.len()]
    }
}

impl Target for Coordinators {
    async fn execute(
        &self,
        request: Request,
        limits: Limits,
        is_watched: bool,
    ) -> (Vec<Frame>, Result<Outcome>) {
        let (mut session, mut frames) = (Session { limits, ..Session::default() }, Vec::new());
        let watcher: &mut dyn FnMut(Frame) = &mut |frame| frames.push(frame);
        let watcher = is_watched.then_some(watcher);
        let outcome = self.next().execute(&request, &mut session, &Cancel::default(), watcher);
        (frames, outcome)
    }

    async fn load(&self, load: Load, batches: Vec<Batch>) -> Result<Changed> {
        let mut loader = self.next().load(load)?;
        batches.into_iter().try_for_each(|batch| loader.write(batch))?;
        loader.commit(0)
    }

    async fn status(&self) -> Result<ClusterStatus> {
        self.next().status()
    }

    async fn sleep(&self, time: Duration) {
        thread::sleep(time);
    }
}
