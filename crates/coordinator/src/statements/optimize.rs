//! `OPTIMIZE`: merge-pack now, and free what is no longer needed.

use futures::{StreamExt, TryStreamExt, future::join_all, stream};
use pcube_model::{Error, ErrorCode, Result};
use pcube_protocol::node::Call;

use super::Execution;
use crate::{
    catalog::{Shard, Table},
    write::Written,
};

/// Enough to keep every worker's merges busy.
const SHARDS_AT_ONCE: usize = 8;

impl Execution<'_> {
    pub(super) async fn optimize(&self, name: &str) -> Result<Written> {
        let (coordinator, table) = (self.coordinator, self.catalog.named(name)?);
        coordinator.hear_own_worker().await?;
        let shards = stream::iter(&table.shards).map(|shard| self.optimize_shard(table, shard));
        shards.buffer_unordered(SHARDS_AT_ONCE).try_collect::<()>().await?;
        coordinator.ledger.checkpoint(0).await?;
        Ok(self.unchanged())
    }

    async fn optimize_shard(&self, table: &Table, shard: &Shard) -> Result<()> {
        if self.cancel.is_cancelled() {
            return Err(Error::new(ErrorCode::Cancelled, "OPTIMIZE was cancelled part of the way"));
        }
        // A shard that has been split or merged since was packed thereby.
        let current = || self.coordinator.current(table, shard).ok();
        let Some(shard) = current() else { return Ok(()) };
        let call = Call::Optimize { at: shard.at(), design: table.design().clone() };
        let replicas = self.coordinator.liveness.replicas(&shard).into_iter();
        let results =
            join_all(replicas.map(|node| self.coordinator.call(node, call.clone()))).await;
        // A replica that is down will merge by itself when it is back.
        let optimized = results.into_iter().reduce(Result::or).transpose();
        let Some(shard) = current() else { return Ok(()) };
        optimized?;
        match self.coordinator.tighten(table, &shard).await {
            Err(_) if current().is_none() => Ok(()),
            tightened => tightened,
        }
    }
}
