//! What a replica of any Raft group keeps beside its log.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::ids::{NodeId, ReplicaId};

/// A replica's place in its log, or a tombstone for replicas up to an id.
#[derive(Serialize, Deserialize)]
pub enum ReplicaState {
    Live(Position),
    Removed(ReplicaId),
}

/// Raft's hard state and the shape of the log.
#[derive(Serialize, Deserialize)]
pub struct Position {
    pub replica: ReplicaId,
    pub term: u64,
    pub vote: ReplicaId,
    pub commit: u64,
    pub compacted: u64,
    pub last: u64,
    pub terms: Vec<(u64, u64)>,
}

/// A replica's latest checkpoint, which is also the head of a snapshot.
#[derive(Serialize, Deserialize)]
pub struct SavedReplica {
    pub index: u64,
    pub term: u64,
    pub roster: Roster,
    pub checkpoint: Checkpoint,
}

/// A state machine as of some log index.
#[derive(Serialize, Deserialize)]
pub struct Checkpoint {
    pub state: Bytes,
    pub files: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub struct Roster {
    pub members: BTreeMap<ReplicaId, Member>,
    pub target: BTreeSet<NodeId>,
    pub last_id: ReplicaId,
}

#[derive(Serialize, Deserialize)]
pub struct Member {
    pub node: NodeId,
    pub role: MemberRole,
}

#[derive(Serialize, Deserialize)]
pub enum MemberRole {
    Learner,
    Voter,
    Incoming,
    Outgoing,
}
