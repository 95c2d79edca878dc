//! The workload's way to simulated coordinators. A statement pauses and dies with the node that
//! it was sent to.

use std::{pin::pin, sync::Arc, time::Duration};

use bytes::Bytes;
use futures::future::{Either, select};
use pcube_coordinator::Coordinator;
use pcube_model::{Batch, Error, ErrorCode, Limits, Result};
use pcube_protocol::{Cancel, Changed, ClusterStatus, Frame, Load, Outcome, Request, Session};

use super::{Bug, world::World};
use crate::{
    model::TABLE,
    workload::{Backups, Target},
};

pub struct Clients {
    world: Arc<World>,
    patience: Duration,
}

impl Clients {
    pub fn new(world: &Arc<World>) -> Self {
        Self { world: world.clone(), patience: Duration::from_secs(30) }
    }

    pub fn impatient(world: &Arc<World>) -> Self {
        Self { world: world.clone(), patience: Duration::from_millis(200) }
    }

    pub async fn drain(&self, node: u64) -> Result<()> {
        self.ask(false, async |coordinator| coordinator.drain(node).await).await
    }

    pub async fn ask<T>(
        &self,
        is_query: bool,
        ask: impl AsyncFnOnce(&Arc<Coordinator>) -> Result<T>,
    ) -> Result<T> {
        let (world, executor) = (&self.world, &self.world.executor);
        executor.sleep(executor.micros(50..1500)).await;
        let site = executor.pick(&world.coordinators()).unwrap_or_default();
        let refused = || Error::new(ErrorCode::Unavailable, "the connection was refused");
        let process = world.process(site).ok_or_else(refused)?;
        let was_deposed = world.state().deposed.contains(&site);
        if is_query && was_deposed && world.is_cut(site, site) {
            world.note("query sent to a deposed leader");
        }
        let answer = async { ask(process.member.coordinator().await?).await };
        let answer = pin!(executor.within(&process.host.life, answer));
        match select(answer, executor.sleep(self.patience)).await {
            Either::Left((Some(answer), _)) => answer,
            _ => Err(Error::new(ErrorCode::OutcomeUnknown, "the connection was lost")),
        }
    }
}

impl Target for Clients {
    async fn execute(
        &self,
        mut request: Request,
        limits: Limits,
        is_watched: bool,
    ) -> (Vec<Frame>, Result<Outcome>) {
        request.key.take_if(|_| self.world.has(Bug::IgnoreKey));
        let (mut session, mut frames) = (Session { limits, ..Session::default() }, Vec::new());
        let outcome = self.ask(request.sql.starts_with("SELECT"), async |coordinator| {
            let watcher: &mut dyn FnMut(Frame) = &mut |frame| frames.push(frame);
            let watcher = is_watched.then_some(watcher);
            coordinator.execute(&request, &mut session, &Cancel::default(), watcher).await
        });
        let outcome = outcome.await;
        self.world
            .record((frames.len(), outcome.as_ref().map_err(|error| &error.message).map(version)));
        (frames, outcome)
    }

    async fn load(&self, load: Load, batches: Vec<Batch>) -> Result<Changed> {
        let world = &self.world;
        let load = async |coordinator: &Arc<Coordinator>| {
            let mut loading = coordinator.load(load).await?;
            for batch in batches {
                loading.write(batch).await?;
                world.executor.sleep(world.executor.millis(0..30)).await;
            }
            loading.commit(0).await
        };
        self.ask(false, load).await
    }

    async fn status(&self) -> Result<ClusterStatus> {
        let status = self.ask(false, async |coordinator| Ok(coordinator.status().await)).await?;
        let mut state = self.world.state();
        // A table that is restored while workers are dead starts with fewer.
        let mut shards = status.shards.iter().filter(|shard| shard.table == TABLE);
        if let Some(shard) = shards.find(|shard| shard.replicas.len() < state.copies) {
            state
                .alarm
                .get_or_insert(format!("a shard has lost copies, but no node left: {shard:?}"));
        }
        Ok(status)
    }

    async fn sleep(&self, time: Duration) {
        self.world.executor.sleep(time).await;
    }
}

impl Backups for Clients {
    async fn backup(&self) -> Result<(u64, Vec<Bytes>)> {
        let executor = &self.world.executor;
        let backup = async |coordinator: &Arc<Coordinator>| {
            let mut backup = coordinator.backup().await?;
            let mut parts = Vec::new();
            while let Some(part) = backup.next().await? {
                parts.push(part);
                executor.sleep(executor.millis(0..10)).await;
            }
            Ok((backup.version, parts))
        };
        self.ask(false, backup).await
    }

    async fn restore(&self, parts: Vec<Bytes>) -> Result<Changed> {
        let restore = async |coordinator: &Arc<Coordinator>| {
            let mut restore = coordinator.restore().await?;
            for part in &parts {
                restore.write(part).await?;
            }
            restore.commit().await
        };
        self.ask(false, restore).await.inspect(|_| self.world.note("backup restored"))
    }
}

fn version(outcome: &Outcome) -> u64 {
    match outcome {
        Outcome::Rows(frame) => frame.version,
        Outcome::Changed(changed) => changed.version,
    }
}
