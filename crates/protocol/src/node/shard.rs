//! Writing to shards and reading from them. Logs hold some of these types: add variants last.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use pcube_exec::Effort;
use pcube_model::{Batch, Expr, Layout, Scan, Summarize};
use serde::{Deserialize, Serialize};

/// Names a node. A node that lost its disk comes back under a new id.
pub type NodeId = u64;

/// Names a shard and its Raft group. Ids are never reused.
pub type ShardId = u64;

/// Names one statement's cursors on a worker.
pub type ReaderId = u64;

/// Names one attempt at a write.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct TxnId {
    /// The coordinator's session in the catalog.
    pub session: u64,
    /// Counts within the session.
    pub number: u64,
}

/// The catalog's decision that a write staged on a shard takes effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Commit {
    /// The write.
    pub txn: TxnId,
    /// The index in the shard's log by which all of it is staged.
    pub index: u64,
}

/// A committed state of one shard.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Head {
    /// How many writes the shard has committed.
    pub writes: u64,
    /// The last of them, oldest first. The shard's own log records all earlier ones.
    pub recent: Vec<Commit>,
}

/// A shard, in the state that a statement has pinned.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ShardAt {
    /// The shard.
    pub shard: ShardId,
    /// Its state.
    pub head: Head,
}

/// How a table's segments are made.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Design {
    /// Rises with every change. The highest wins.
    pub revision: u64,
    /// Segments made under an earlier revision than this are rewritten in the background.
    pub repack_below: u64,
    /// The columns and their arrangement.
    pub layout: Layout,
}

/// A slice of an encoded segment.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Chunk {
    /// Where `bytes` lie in the segment.
    pub offset: u64,
    /// The segment's length.
    pub total: u64,
    /// The slice.
    pub bytes: Bytes,
    /// Which of the segment's rows are deleted, if any. Only its last chunk says.
    pub deletions: Bytes,
}

/// One step of a write.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Part {
    /// Add the rows of the segment that this is a slice of.
    Add(Chunk),
    /// Remove the rows that match, or all.
    Delete(Option<Expr>),
    /// Remove the rows and cells that this replaces. Other parts add the new cells.
    Summarize(Summarize),
}

/// A part of a write, to be held unseen until the catalog decides. It is a shard's only log entry.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Stage {
    /// The shard, and the commits that its log records hereby.
    pub at: ShardAt,
    /// The design that the part was made under.
    pub design: Arc<Design>,
    /// The write.
    pub txn: TxnId,
    /// The part's place in the write. A repeat has no effect.
    pub position: u32,
    /// The part.
    pub part: Part,
}

/// One round of a query, for all the shards that one worker serves.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Refine {
    /// The query. Its cursors open on first use.
    pub reader: ReaderId,
    /// Its coordinator, and its id there, for the log.
    pub statement: (NodeId, u64),
    /// What to compute.
    pub scan: Arc<Scan>,
    /// How far to get on each shard.
    pub shards: Vec<(ShardAt, Effort)>,
    /// When to answer regardless.
    pub time: Option<Duration>,
}

/// What to stream from a shard.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Read {
    /// The rows that match.
    Rows {
        /// The columns to give.
        layout: Layout,
        /// Which rows; all without one.
        filter: Option<Expr>,
    },
    /// The segments, as the parts of a write that would add them.
    Segments {
        /// Whether to remember later writes, for [`Read::Since`], while the reader lives.
        follow: bool,
    },
    /// One batch of about `rows` rows from all over the shard.
    Sample {
        /// The columns to give.
        layout: Layout,
        /// How many rows.
        rows: usize,
    },
    /// The parts of every write after this many. Later writes are remembered in turn.
    Since(u64),
    /// The rows that match, passing over those that were summarized.
    WholeRows {
        /// The columns to give.
        layout: Layout,
        /// Which rows; all without one.
        filter: Option<Expr>,
    },
    /// Summarized cells, as the parts of a write that would add them.
    Cells(Excerpt),
}

/// What to read of a shard's summarized cells.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Excerpt {
    /// Only the headers of their blocks.
    Headers,
    /// Those that this would replace.
    AbsorbedBy(Summarize),
    /// All of them.
    All,
}

/// One item of a [`Read`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Item {
    /// Some rows.
    Rows(Batch),
    /// A part of a write.
    Part(Part),
}
