//! What a replica keeps in the log besides entries. Each record is a format byte, then postcard.

use bytes::Bytes;
use pcube_format::{Stored, stored};
use pcube_model::{Error, ErrorCode, Result};

use crate::{
    Checkpoint,
    roster::{ReplicaId, Roster},
};

const FORMAT: u8 = 1;

/// The small record.
#[derive(Debug)]
pub(crate) enum State {
    Live(Position),
    /// A tombstone: no replica up to this id may run here again.
    Removed(ReplicaId),
}

stored!(enum State as ReplicaState { Live(x), Removed(x) });

/// Raft's hard state and the shape of the log.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Position {
    pub replica: ReplicaId,
    pub term: u64,
    pub vote: ReplicaId,
    pub commit: u64,
    /// The log holds the entries after this one, up to `last`.
    pub compacted: u64,
    pub last: u64,
    /// The first index and the term of each run of entries, so that looking up a term never reads
    /// a large entry. It covers `compacted` too.
    pub terms: Vec<(u64, u64)>,
}

stored!(struct Position { replica, term, vote, commit, compacted, last, terms });

impl Position {
    pub fn term_at(&self, index: u64) -> u64 {
        self.terms.iter().rfind(|(first, _)| *first <= index).map_or(0, |(_, term)| *term)
    }
}

/// The large record, which is also the head of a snapshot.
#[derive(Clone, Debug, Default)]
pub(crate) struct Saved {
    pub index: u64,
    pub term: u64,
    pub roster: Roster,
    pub checkpoint: Checkpoint,
}

stored!(struct Saved as SavedReplica { index, term, roster, checkpoint });

pub(crate) fn encode(record: &impl Stored) -> Bytes {
    postcard::to_extend(&record.to_v1(), vec![FORMAT]).expect("records have known lengths").into()
}

pub(crate) fn decode<T: Stored>(bytes: &[u8]) -> Result<T> {
    match bytes {
        [FORMAT, rest @ ..] => postcard::from_bytes(rest).map(T::from_v1).map_err(|_| damaged()),
        [format, ..] if *format > FORMAT => Err(Error::new(
            ErrorCode::Incompatible,
            format!("the log has format {format}, but this pcube reads {FORMAT}; upgrade pcube"),
        )),
        _ => Err(damaged()),
    }
}

pub(crate) fn damaged() -> Error {
    Error::new(ErrorCode::Corrupt, "a record in the Raft log is damaged")
}
