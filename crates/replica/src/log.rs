//! The log that all of a node's groups share, behind a trait so that a simulator can watch it.

use std::{fmt::Display, ops::Range};

use bytes::Bytes;
use pcube_model::{Error, ErrorCode, Result};
pub use raft::eraftpb::Entry;

use crate::GroupId;

/// Entries and two opaque records for each group.
pub trait Log: Send + Sync {
    /// The latest records of every group, in rising order.
    fn groups(&self) -> Result<Vec<StoredGroup>>;

    /// The first entries of `range`: at least one, and no more once they pass `max_bytes`.
    fn entries(&self, group: GroupId, range: Range<u64>, max_bytes: u64) -> Result<Vec<Entry>>;

    /// Makes changes in order, each atomically. A crash keeps some first part of all changes
    /// made, and at least those up to the last successful `sync`.
    fn write(&self, changes: &[Change], sync: bool) -> Result<()>;

    /// Frees the space of dropped entries if that pays, given about how much is still needed.
    fn purge(&self, live_bytes: u64) -> Result<()>;
}

/// The error for a log that has lost something that was synced.
pub(crate) fn not_whole(evidence: impl Display) -> Error {
    let message = format!(
        "{evidence}, so acknowledged writes may be missing; put back the log's files as they \
         were, restore a backup, or in a cluster empty this node's data folder so that it is \
         rebuilt from its peers"
    );
    Error::new(ErrorCode::Corrupt, message)
}

/// What a [`Log`] holds for a group, besides entries.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct StoredGroup {
    /// The group.
    pub group: GroupId,
    /// The last [`Change::state`].
    pub state: Bytes,
    /// The last [`Change::checkpoint`].
    pub checkpoint: Option<Bytes>,
    /// The first entry held. Reopening may bring back dropped entries, which must be dropped again
    /// before any are added.
    pub first_index: Option<u64>,
}

/// A change to one group's log. Its parts take effect in the order listed.
#[derive(Clone, Debug, Default)]
pub struct Change {
    /// The group.
    pub group: GroupId,
    /// Drops all entries and records.
    pub clear: bool,
    /// Drops the entries before this index.
    pub drop_before: Option<u64>,
    /// Consecutive entries, which replace any at or after the first one's index.
    pub entries: Vec<Entry>,
    /// Replaces the small record.
    pub state: Bytes,
    /// Replaces the large record.
    pub checkpoint: Option<Bytes>,
}
