//! A worker's background work: merging, checkpointing, scrubbing and forgetting.

use std::{collections::BTreeSet, sync::Arc};

use pcube_model::Result;
use pcube_protocol::node::{Design, Role, ShardAt};

use crate::{
    Worker,
    shard::{Lane, Shard},
};

impl Worker {
    pub(crate) fn start_upkeep(self: &Arc<Self>) {
        self.context.spawn(self.clone().merge_small_runs());
        self.context.spawn(self.clone().merge_large_runs());
        self.context.spawn(self.clone().tidy());
        if self.context.introduction.role == Role::Worker {
            self.context.spawn(self.clone().scrub());
        }
    }

    /// Merges a shard's segments now, and checkpoints it so that the old files and the log go.
    pub(crate) async fn optimize(&self, at: ShardAt, design: Arc<Design>) -> Result<()> {
        let shard = self.shards.get(at.shard)?;
        shard.state().adopt(&design);
        shard.pieces(&at.head).await?;
        let slot = self.large_merges.acquire().await;
        shard.merge_all().await?;
        drop(slot);
        self.groups.with(move |node, _| shard.checkpoint(node)).await
    }

    /// Does the work that would otherwise be left to every later start.
    ///
    /// An embedded database may only ever be open for a moment, too short for a large merge. So
    /// once its runs pile up, the process that added the last one merges them before it ends.
    pub(crate) async fn settle(&self) -> Result<()> {
        const MOST_RUNS_LEFT: usize = 12;
        let is_alone = self.context.introduction.role == Role::Standalone;
        for shard in self.shards.live() {
            self.merge(&shard, Lane::Small).await;
            if is_alone && shard.run_count() > MOST_RUNS_LEFT {
                self.merge(&shard, Lane::Large).await;
            }
        }
        self.checkpoint(0).await
    }

    async fn merge_small_runs(self: Arc<Self>) {
        let (host, pause) = (&self.context.host, self.context.tuning.heartbeat);
        loop {
            let due = self.shards.changed.until(|| {
                let mut shards = self.shards.live();
                shards.retain(|shard| shard.has_merge_due(Lane::Small));
                (!shards.is_empty()).then_some(shards)
            });
            for shard in host.timeout(5 * pause, due).await.unwrap_or_default() {
                self.merge(&shard, Lane::Small).await;
            }
            // Merging a few more runs at a time costs little, and looking after every entry, much.
            host.sleep(pause / 100).await;
        }
    }

    /// The pause comes first, so that a process that lives for one query starts nothing heavy.
    async fn merge_large_runs(self: Arc<Self>) {
        loop {
            self.context.host.sleep(self.context.tuning.heartbeat).await;
            for shard in self.shards.live() {
                if shard.has_merge_due(Lane::Large) {
                    let _slot = self.large_merges.acquire().await;
                    self.merge(&shard, Lane::Large).await;
                }
            }
        }
    }

    async fn merge(&self, shard: &Arc<Shard>, lane: Lane) {
        if let Err(error) = shard.merge_due(lane).await {
            tracing::warn!(shard = shard.store.shard, "cannot merge segments: {error}");
            self.context.host.sleep(self.context.tuning.heartbeat).await;
        }
    }

    async fn tidy(self: Arc<Self>) {
        let (host, tuning) = (&self.context.host, &self.context.tuning);
        loop {
            host.sleep(tuning.heartbeat).await;
            self.readers.expire(host.now(), tuning.cursor_life);
            self.decoded_cuboids.trim();
            self.shards.forget_old();
            for shard in self.shards.live() {
                if !shard.state().queued.is_empty() && shard.state().damage.is_none() {
                    // A failure marks the replica as damaged, which is how it is reported.
                    shard.fold().await.ok();
                }
            }
            // A failure stops the log, and every later write reports it.
            self.checkpoint(tuning.checkpoint_bytes).await.ok();
        }
    }

    /// Checkpoints each replica that would free something by it, or has more log than this.
    async fn checkpoint(&self, log_bytes: u64) -> Result<()> {
        let checkpoints = self.groups.with(move |node, shards| {
            for shard in shards.live() {
                let status = node.status(shard.store.shard);
                let is_long = status.is_some_and(|status| status.log_bytes > log_bytes);
                if shard.state().wants_checkpoint(is_long) {
                    shard.checkpoint(node)?;
                }
            }
            Ok(())
        });
        checkpoints.await
    }

    /// Reads each file once, slowly, to find damage while peers still have good copies.
    async fn scrub(self: Arc<Self>) {
        let host = &self.context.host;
        let mut verified = BTreeSet::new();
        loop {
            host.sleep(self.context.tuning.retention).await;
            let mut present = BTreeSet::new();
            for shard in self.shards.live() {
                let pieces = shard.state().history.latest().to_vec();
                for piece in pieces {
                    let Some(file) = piece.file.clone() else { continue };
                    if !verified.contains(&file) {
                        let shard = shard.clone();
                        host.offload(move || shard.verify(&[piece])).await.ok();
                        host.sleep(self.context.tuning.heartbeat).await;
                    }
                    present.insert(file);
                }
            }
            verified = present;
        }
    }
}
