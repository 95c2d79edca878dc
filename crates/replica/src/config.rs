//! A node's identity, timing and sizes.

use std::time::Duration;

use crate::NodeId;

/// How often to call [`Node::tick`](crate::Node::tick). Skip missed ticks: a burst of them looks
/// like silence from the leader. Safety never depends on timing.
pub const TICK: Duration = Duration::from_millis(100);

pub(crate) const HEARTBEAT_TICKS: usize = 2;

/// A follower stands for election after a silence in this range.
pub(crate) const ELECTION_TICKS: std::ops::Range<usize> = 8..15;

/// How long anything waits for a peer or a leader before giving up: two slow elections.
pub(crate) const PATIENCE_TICKS: u64 = 30;

/// How a node is set up.
#[derive(Clone, Copy, Debug)]
pub struct Config {
    /// This node.
    pub node: NodeId,
    /// Decides election timing and tells this run's requests and files from earlier runs', so it
    /// must differ each time the node opens.
    pub seed: u64,
    /// Ask for a checkpoint after this many entries.
    pub checkpoint_entries: u64,
    /// Ask for a checkpoint after this many bytes.
    pub checkpoint_bytes: u64,
    /// How much log a leader keeps, per group, to spare a live follower a snapshot.
    pub catch_up_bytes: u64,
    /// The size of a snapshot's chunks.
    pub chunk_bytes: usize,
}

impl Config {
    /// The sizes used in production.
    pub fn new(node: NodeId, seed: u64) -> Self {
        Self {
            node,
            seed,
            checkpoint_entries: 8192,
            checkpoint_bytes: 32 << 20,
            catch_up_bytes: 512 << 20,
            chunk_bytes: 1 << 20,
        }
    }
}
