//! A catalog that starts over from one coordinator's copy, which may lack the latest entries.
//!
//! The shards may then know of commits that the catalog does not, so that its heads and envelopes
//! would be wrong about them. Every shard of that time is therefore *stranded*: no statement uses
//! its table until it has been copied into a new shard, of which the catalog knows all.

use std::sync::Arc;

use pcube_model::Result;
use pcube_node::unavailable;
use pcube_protocol::node::{NodeId, ShardId};

use super::{Catalog, Table};

/// More ids or versions than the lost entries can have given out.
const LEAP: u64 = 1_000_000_000;

impl Catalog {
    /// Goes on without the other coordinators, and without the writes that were in flight.
    pub fn revive(&mut self, survivor: NodeId) {
        for counter in
            [&mut self.version, &mut self.last_node, &mut self.last_id, &mut self.last_session]
        {
            *counter += LEAP;
        }
        self.last_stranded = self.last_id;
        for (&id, node) in Arc::make_mut(&mut self.nodes) {
            if node.introduction.role.coordinates() {
                node.draining = id != survivor;
            }
        }
        self.sessions.clear();
        self.release_ended();
    }

    pub fn is_stranded(&self, shard: ShardId) -> bool {
        shard <= self.last_stranded
    }

    pub fn stranded(&self) -> impl Iterator<Item = ShardId> {
        self.shards().map(|(_, shard)| shard.id).filter(|&id| self.is_stranded(id))
    }

    /// Fails if one of the table's shards is stranded.
    pub fn check_usable(&self, table: &Table) -> Result<()> {
        match table.shards.iter().find(|shard| self.is_stranded(shard.id)) {
            None => Ok(()),
            Some(shard) => Err(unavailable(format!(
                "the catalog was revived, and shard {0} of {1:?} has yet to be copied. If it has \
                 no leader for good, see `pcube cluster revive {0}`",
                shard.id,
                table.name()
            ))),
        }
    }
}
