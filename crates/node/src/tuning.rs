//! Sizes and times. None of them bears on safety, so tests shrink them freely.

use std::time::Duration;

use pcube_replica::{Config, NodeId};

/// A node's sizes and times.
#[derive(Clone, Debug)]
pub struct Tuning {
    /// The rows that a shard aims at. It splits at twice this.
    pub shard_rows: u64,
    /// The bytes that a shard aims at. It splits at twice this.
    pub shard_bytes: u64,
    /// A load holds this much in memory before it starts to stage.
    pub small_load_bytes: usize,
    /// The most that a load holds in memory, not counting what it is encoding.
    pub load_buffer_bytes: usize,
    /// The most of a segment that one log entry holds.
    pub chunk_bytes: usize,
    /// The most of a write's commit that one entry of the catalog's log holds.
    pub fragment_bytes: usize,
    /// A shard sends about this much of a long list of plain rows at a time.
    pub page_bytes: usize,
    /// Smaller segments live in memory and in the log, with no file of their own.
    pub inline_bytes: usize,
    /// Smaller runs of segments are merged without waiting for larger merges.
    pub small_run_rows: u64,
    /// Writers wait while a shard has more runs of segments than this.
    pub max_runs: usize,
    /// A replica checkpoints once its log holds this much.
    pub checkpoint_bytes: u64,
    /// How much log a leader keeps to spare a slow follower a snapshot.
    pub catch_up_bytes: u64,
    /// How many of the latest write keys are remembered.
    pub keys: usize,
    /// The most statements that a coordinator runs at once.
    pub max_statements: usize,
    /// The most queries among them.
    pub max_queries: usize,
    /// How long a shard can answer for a state after a newer one commits.
    pub retention: Duration,
    /// How long an unused query cursor lives. A stream outlives its coordinator by ten times this.
    pub cursor_life: Duration,
    /// The time between heartbeats, and between rounds of background work.
    pub heartbeat: Duration,
    /// A node that is silent for this long is not waited for.
    pub suspect_after: Duration,
    /// A node that is silent for this long has its replicas rebuilt and its writes aborted.
    pub dead_after: Duration,
    /// How long a statement waits for a leader.
    pub patience: Duration,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            shard_rows: 4 << 20,
            shard_bytes: 128 << 20,
            small_load_bytes: 16 << 20,
            load_buffer_bytes: 512 << 20,
            chunk_bytes: 2 << 20,
            fragment_bytes: 4 << 20,
            page_bytes: 1 << 20,
            inline_bytes: 128 << 10,
            small_run_rows: 64 << 10,
            max_runs: 256,
            checkpoint_bytes: 4 << 20,
            catch_up_bytes: 512 << 20,
            keys: 250_000,
            max_statements: 1024,
            max_queries: 256,
            retention: Duration::from_secs(10),
            cursor_life: Duration::from_secs(60),
            heartbeat: Duration::from_millis(400),
            suspect_after: Duration::from_millis(1300),
            dead_after: Duration::from_secs(30),
            patience: Duration::from_secs(10),
        }
    }
}

impl Tuning {
    pub(crate) fn raft(&self, node: NodeId, seed: u64) -> Config {
        Config {
            // Replicas checkpoint by themselves at leisure; this catches a burst.
            checkpoint_bytes: 8 * self.checkpoint_bytes,
            catch_up_bytes: self.catch_up_bytes,
            chunk_bytes: self.chunk_bytes,
            ..Config::new(node, seed)
        }
    }
}
