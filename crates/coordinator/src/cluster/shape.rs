//! Keeping shards near their size, and their envelopes tight.

use std::{collections::BTreeMap, sync::Arc};

use pcube_model::{ErrorCode, Result};
use pcube_protocol::node::ShardId;

use crate::{
    Coordinator,
    catalog::{Command, Shard, Table},
    liveness::Heartbeats,
    write::Cut,
};

/// Each new shard takes a pass over the old one, so a huge one is split in stages.
const MAX_PARTS: u64 = 4;

/// Neighbours merge when each is this many times smaller than a shard aims to be.
const TINY: u64 = 8;

/// What earlier rounds saw.
#[derive(Default)]
struct Seen {
    /// How many writes each shard had a round ago.
    writes: BTreeMap<ShardId, u64>,
    /// The size at which a shard could not be split. It is tried again at twice that.
    indivisible: BTreeMap<ShardId, u64>,
}

impl Coordinator {
    pub(crate) async fn keep_shards_in_shape(self: Arc<Self>) {
        let mut seen = Seen::default();
        loop {
            self.host().sleep(5 * self.tuning().heartbeat).await;
            if !self.leads() {
                continue;
            }
            let catalog = self.ledger.latest();
            for table in catalog.by_name().into_iter().filter(|it| catalog.check_usable(it).is_ok())
            {
                match self.shape(table, &mut seen).await {
                    Err(error) if error.code != ErrorCode::Conflict => {
                        tracing::warn!(table = table.name(), "cannot tend its shards: {error}");
                    }
                    _ => {}
                }
            }
            seen.writes = catalog.shards().map(|(_, it)| (it.id, it.head.writes)).collect();
            seen.indivisible.retain(|shard, _| seen.writes.contains_key(shard));
        }
    }

    async fn shape(self: &Arc<Self>, table: &Table, seen: &mut Seen) -> Result<()> {
        for shard in &table.shards {
            let is_idle = seen.writes.get(&shard.id) == Some(&shard.head.writes);
            if is_idle && shard.measured < shard.head.writes {
                self.tighten(table, shard).await.ok();
            }
        }
        let mut table = self.ledger.latest().table(table.id)?.clone();
        while table.holds.is_empty() && self.leads() && self.resize(&table, seen).await? {
            table = self.ledger.latest().table(table.id)?.clone();
        }
        Ok(())
    }

    /// Splits one shard or merges two, and says whether any was due.
    async fn resize(self: &Arc<Self>, table: &Table, seen: &mut Seen) -> Result<bool> {
        let heartbeats = self.liveness.heartbeats();
        let sizes: Vec<_> =
            table.shards.iter().map(|shard| self.size(shard, &heartbeats)).collect();
        let limit = |at: usize| 2 * seen.indivisible.get(&table.shards[at].id).unwrap_or(&TINY);
        let known = sizes.iter().enumerate().filter_map(|(at, size)| Some(((*size)?, at)));
        if let Some((size, position)) = known.filter(|&(size, at)| size >= limit(at)).max() {
            if !self.split(table, position, (size / TINY).min(MAX_PARTS) as usize).await? {
                seen.indivisible.insert(table.shards[position].id, size);
            }
            return Ok(true);
        }
        let may_merge = table.shards.len() > table.definition.min_shards as usize;
        // A new shard may be empty only because the rows that it was cut for are on their way.
        let is_tiny =
            |at: usize| sizes[at] == Some(0) && seen.writes.contains_key(&table.shards[at].id);
        let tiny = (0..sizes.len() - 1).find(|&at| may_merge && is_tiny(at) && is_tiny(at + 1));
        let Some(first) = tiny else { return Ok(false) };
        let cut =
            Cut { router: table.router.clone(), first_keys: vec![table.shards[first].first_key] };
        self.reshape(table, first..first + 2, cut).await.map(|()| true)
    }

    /// A shard's size, in units of which it aims to have `TINY`, unless it is out of reach.
    fn size(&self, shard: &Shard, heartbeats: &Heartbeats) -> Option<u64> {
        heartbeats.leader(shard.id)?;
        let (rows, (bytes, _)) =
            (shard.envelope.rows() - shard.envelope.summarized_rows(), heartbeats.size(shard.id));
        Some((rows * TINY / self.tuning().shard_rows).max(bytes * TINY / self.tuning().shard_bytes))
    }

    /// Takes a shard's envelope afresh from its rows. Changes only ever loosen it.
    pub(crate) async fn tighten(&self, table: &Table, shard: &Shard) -> Result<()> {
        let (envelope, writes) = (self.measure(table, shard, None, None).await?, shard.head.writes);
        let tighten = Command::Tighten { table: table.id, shard: shard.id, writes, envelope };
        match self.command(&tighten).await {
            // The envelope that is there is looser, but true.
            Err(error) if error.code == ErrorCode::LimitExceeded => Ok(()),
            tightened => tightened.map(drop),
        }
    }
}
