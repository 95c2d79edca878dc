//! Putting the parts of a write in its shards' logs, where nobody sees them yet.

use std::sync::Arc;

use bytes::Bytes;
use futures::future::try_join_all;
use pcube_bounds::Envelope;
use pcube_model::{Expr, Recipe, Result, Summarize};
use pcube_node::{chunks, restore_view, unavailable};
use pcube_protocol::node::{Call, Part, Response, Stage};
use pcube_segment::Blocks;

use super::{Txn, txn::Staged};
use crate::{
    Coordinator,
    catalog::{Shard, ShardWrite, Table},
    coordinator::is_replica_failure,
    ledger::RETRY,
};

impl Txn {
    /// Stages an encoded segment, less its `deletions`. Its rows must belong in `shard`.
    pub async fn add_segment(
        &self,
        table: &Table,
        shard: &Shard,
        segment: Bytes,
        deletions: Bytes,
    ) -> Result<()> {
        let added = restore_view("a new segment", segment.clone(), &deletions)?.envelope()?;
        let position = self.next_part(table, shard, |write| write.added.add(&added));
        for chunk in chunks(segment, deletions, self.coordinator.tuning().chunk_bytes) {
            self.stage(table, shard, position, Part::Add(chunk)).await?;
        }
        Ok(())
    }

    /// Stages summarized cells, dealt out among the shards.
    pub async fn add_blocks(&self, table: &Table, blocks: Blocks) -> Result<()> {
        let ranges: Vec<_> = (0..table.shards.len()).map(|position| table.keys(position)).collect();
        for (position, segment) in blocks.deal(&ranges, self.coordinator().host().random())? {
            self.add_segment(table, &table.shards[position], segment.into(), Bytes::new()).await?;
        }
        Ok(())
    }

    /// Stages the removal of the rows that match, and counts them. This must come before anything
    /// is added, and the commit must expect `table` to be unchanged.
    pub async fn delete(&self, table: &Table, filter: Option<&Expr>) -> Result<u64> {
        self.remove(table, filter, None).await
    }

    /// As [`delete`](Self::delete) or, given a recipe, for the rows and cells that it replaces.
    pub async fn remove(
        &self,
        table: &Table,
        filter: Option<&Expr>,
        recipe: Option<&Arc<Recipe>>,
    ) -> Result<u64> {
        let shards = table.matching(filter).into_iter();
        let counts =
            try_join_all(shards.map(|shard| self.remove_from(table, shard, filter, recipe)));
        Ok(counts.await?.into_iter().sum())
    }

    async fn remove_from(
        &self,
        table: &Table,
        shard: &Shard,
        filter: Option<&Expr>,
        recipe: Option<&Arc<Recipe>>,
    ) -> Result<u64> {
        let removed = match (filter, recipe) {
            (None, None) => Envelope::clone(&shard.envelope),
            _ => self.coordinator.measure(table, shard, filter, recipe).await?,
        };
        if removed.rows() > 0 {
            let position = self.next_part(table, shard, |write| write.removed.add(&removed));
            let part = match (filter.cloned(), recipe.cloned()) {
                (filter, None) => Part::Delete(filter),
                (filter, Some(recipe)) => Part::Summarize(Summarize { filter, recipe }),
            };
            self.stage(table, shard, position, part).await?;
        }
        Ok(removed.rows())
    }

    fn next_part(
        &self,
        table: &Table,
        shard: &Shard,
        account: impl FnOnce(&mut ShardWrite),
    ) -> u32 {
        let mut staged = self.staged.lock();
        let staged = staged.entry(shard.id).or_insert_with(|| {
            let (removed, added) = Default::default();
            let write = ShardWrite { shard: shard.id, index: 0, logged: 0, removed, added };
            Staged { table: table.id, write, parts: 0 }
        });
        account(&mut staged.write);
        staged.parts += 1;
        staged.parts
    }

    /// Gets a part logged, following the shard's leader wherever it goes.
    async fn stage(&self, table: &Table, shard: &Shard, position: u32, part: Part) -> Result<()> {
        let coordinator = &self.coordinator;
        let (started, liveness) = (coordinator.host().now(), &coordinator.liveness);
        let mut failure = unavailable("it has no leader, or is too far behind with merging");
        let mut asked = Vec::new();
        loop {
            let shard = coordinator.current(table, shard)?;
            let untried = liveness.replicas(&shard).into_iter().find(|node| !asked.contains(node));
            let Some(node) = untried else {
                if coordinator.context.since(started) > coordinator.tuning().patience {
                    break;
                }
                asked.clear();
                coordinator.host().sleep(RETRY).await;
                continue;
            };
            asked.push(node);
            let design = table.design().clone();
            let stage =
                Stage { at: shard.at(), design, txn: self.id, position, part: part.clone() };
            match coordinator.call(node, Call::Stage(stage)).await {
                Ok(Response::Staged(index)) => {
                    liveness.note_leader(shard.id, node);
                    self.staged.lock().entry(shard.id).and_modify(|Staged { write, .. }| {
                        write.index = write.index.max(index);
                        write.logged = write.logged.max(shard.head.writes);
                    });
                    return Ok(());
                }
                Ok(Response::Redirect(Some(leader))) => liveness.note_leader(shard.id, leader),
                Ok(_) => {}
                Err(error) if is_replica_failure(&error) && coordinator.local(node).is_none() => {
                    failure = error;
                }
                Err(error) => return Err(error),
            }
        }
        let (id, name) = (shard.id, table.name());
        Err(unavailable(format!(
            "cannot write to shard {id} of {name:?}: {failure}. Nothing was changed"
        )))
    }
}

impl Coordinator {
    /// The envelope of a shard's rows that match.
    pub(crate) async fn measure(
        &self,
        table: &Table,
        shard: &Shard,
        filter: Option<&Expr>,
        recipe: Option<&Arc<Recipe>>,
    ) -> Result<Envelope> {
        let (design, filter) = (table.design().clone(), filter.cloned());
        match self
            .call_any(
                shard,
                Call::Measure { at: shard.at(), design, filter, recipe: recipe.cloned() },
            )
            .await?
            .1
        {
            Response::Measured(envelope) => Ok(envelope),
            other => Err(other.unexpected()),
        }
    }
}
