//! What can be learned by watching the wire and the disks: for the audit, and to count how often
//! runs reach the situations that they are meant to.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use pcube_protocol::node::{Call, Design, Heartbeat, NodeId, Read, ShardAt, ShardId};

use super::{
    executor::Life,
    world::{Trap, World},
};

/// A copy that was last heard of this recently is counted as still going on.
const OVERLAP: Duration = Duration::from_millis(100);

#[derive(Default)]
pub struct Watch {
    /// For each shard, the latest state that a query has asked for.
    pub heads: BTreeMap<ShardId, ShardAt>,
    /// For [`Bug::SkipEnvelopeUpdate`](super::Bug), the encoded envelopes of staged segments.
    pub envelopes: Vec<Vec<u8>>,
    pub design: Option<Arc<Design>>,
    pub heartbeats: BTreeMap<NodeId, Heartbeat>,
    /// When each shard was last asked for its part of a split or merge.
    copied: BTreeMap<ShardId, Duration>,
    /// When a part of each shard's snapshot was last written.
    snapshot_written: BTreeMap<ShardId, Duration>,
}

impl World {
    pub fn see_call(&self, call: &Call, caller: &Life) {
        match call {
            Call::Heartbeat(beat) => {
                _ = self.state().watch.heartbeats.insert(beat.node, beat.clone())
            }
            Call::Refine(round) => round.shards.iter().for_each(|(at, _)| self.see_query(at)),
            Call::Stage(stage) => {
                self.state().watch.design = Some(stage.design.clone());
                self.note_if_copied(
                    stage.at.shard,
                    "write staged on a shard as it split or merged",
                );
            }
            Call::Open { at, read: Read::Segments { follow: true } | Read::Since(_), .. } => {
                self.state().watch.copied.insert(at.shard, self.executor.now());
                self.spring(Trap::Copying, caller);
            }
            _ => {}
        }
    }

    fn see_query(&self, at: &ShardAt) {
        self.note_if_copied(at.shard, "query on a shard as it split or merged");
        let mut state = self.state();
        let latest = state.watch.heads.entry(at.shard).or_insert_with(|| at.clone());
        if at.head.writes > latest.head.writes {
            *latest = at.clone();
        }
    }

    fn note_if_copied(&self, shard: ShardId, what: &'static str) {
        if self.is_recent(|watch| watch.copied.get(&shard)) {
            self.note(what);
        }
    }

    pub fn see_snapshot_chunk(&self, shard: ShardId) {
        self.state().watch.snapshot_written.insert(shard, self.executor.now());
    }

    pub fn see_truncation(&self, shard: ShardId) {
        // The receiver drops its own log at the instant of the last chunk, which is no race.
        let now = self.executor.now();
        if self.is_recent(|watch| watch.snapshot_written.get(&shard).filter(|at| **at < now)) {
            self.note("log truncated while a snapshot travelled");
        }
    }

    fn is_recent(&self, when: impl Fn(&Watch) -> Option<&Duration>) -> bool {
        let when = when(&self.state().watch).copied();
        when.is_some_and(|when| self.executor.now() < when + OVERLAP)
    }
}
