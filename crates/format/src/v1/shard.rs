//! A shard's log entries, each a [`Stage`], and its checkpoints, each a [`SavedShard`].

use std::collections::BTreeMap;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{
    expr::Expr,
    ids::ShardId,
    table::{Design, Summarize},
};

/// A part of a write, to be held unseen until the catalog decides.
#[derive(Serialize, Deserialize)]
pub struct Stage {
    pub at: ShardAt,
    pub design: Design,
    pub txn: TxnId,
    pub position: u32,
    pub part: Part,
}

/// One step of a write.
#[derive(Serialize, Deserialize)]
pub enum Part {
    Add(Chunk),
    Delete(Option<Expr>),
    Summarize(Summarize),
}

/// A slice of an encoded segment.
#[derive(Serialize, Deserialize)]
pub struct Chunk {
    pub offset: u64,
    pub total: u64,
    pub bytes: Bytes,
    pub deletions: Bytes,
}

/// A shard, in the state that a statement has pinned.
#[derive(Serialize, Deserialize)]
pub struct ShardAt {
    pub shard: ShardId,
    pub head: Head,
}

/// A committed state of one shard.
#[derive(Serialize, Deserialize)]
pub struct Head {
    pub writes: u64,
    pub recent: Vec<Commit>,
}

/// The catalog's decision that a write staged on a shard takes effect.
#[derive(Serialize, Deserialize)]
pub struct Commit {
    pub txn: TxnId,
    pub index: u64,
}

/// Names one attempt at a write.
#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct TxnId {
    pub session: u64,
    pub number: u64,
}

/// A replica of a shard. Small segments are inside it, and large ones are its files.
#[derive(Serialize, Deserialize)]
pub struct SavedShard {
    pub design: Design,
    pub writes: u64,
    pub pieces: Vec<SavedPiece>,
    pub queued: Vec<Vec<SavedChange>>,
    pub staged: Vec<SavedWrite>,
}

/// A write that is staged.
#[derive(Serialize, Deserialize)]
pub struct SavedWrite {
    pub txn: TxnId,
    pub whole: Vec<(u32, SavedChange)>,
    pub partial: BTreeMap<u32, Assembly>,
}

/// One part of a write.
#[derive(Serialize, Deserialize)]
pub enum SavedChange {
    Add(SavedPiece),
    Delete(Option<Expr>),
    Summarize(Summarize),
}

/// A segment, and which of its rows are deleted.
#[derive(Serialize, Deserialize)]
pub struct SavedPiece {
    pub run: u64,
    pub revision: u64,
    pub source: Source,
    pub deletions: Bytes,
}

/// A segment's bytes, or its position among the checkpoint's files.
#[derive(Serialize, Deserialize)]
pub enum Source {
    Inline(Bytes),
    File(usize),
}

/// The slices of a segment that have arrived so far.
#[derive(Serialize, Deserialize)]
pub struct Assembly(pub Vec<u8>);
