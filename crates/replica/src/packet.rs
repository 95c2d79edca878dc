//! What nodes send each other.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{GroupId, NodeId, roster::ReplicaId};

/// Messages of any number of groups from one node to another. It encodes to under 8 MiB.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Packet {
    /// The sender.
    pub from: NodeId,
    /// The receiver. Any other node ignores the packet.
    pub to: NodeId,
    pub(crate) letters: Vec<Letter>,
}

impl Packet {
    /// About how large it is when encoded.
    pub fn bytes(&self) -> usize {
        self.letters.iter().map(Letter::bytes).sum()
    }
}

/// One message between two replicas.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Letter {
    pub group: GroupId,
    pub from: ReplicaId,
    pub to: ReplicaId,
    pub body: Body,
}

impl Letter {
    pub fn bytes(&self) -> usize {
        let payload = match &self.body {
            Body::Raft(bytes) | Body::Chunk(Chunk { bytes, .. }) => bytes.len(),
            _ => 0,
        };
        payload + 80
    }

    pub fn reply(&self, body: Body) -> Self {
        Self { group: self.group, from: self.to, to: self.from, body }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Body {
    /// A Raft message, as protobuf.
    Raft(Bytes),
    /// Asks the leader for an index that a linearizable read may use.
    Read { round: u64 },
    /// The leader's answer.
    ReadAt { round: u64, index: u64 },
    /// A piece of a snapshot.
    Chunk(Chunk),
    /// The receiver has the chunks up to `number`.
    Stored { transfer: u64, number: u64 },
    /// The receiver knows nothing of that snapshot.
    Declined { transfer: u64 },
    /// From a replica that hears no leader, in case it was removed.
    Probe,
    /// The group has removed the receiver.
    Expelled,
    /// The replica that was addressed no longer exists.
    Gone,
    /// Asks the leader for a checkpoint of this index or later, to replace a damaged one.
    CopyWanted { index: u64 },
}

/// A snapshot travels as parts: its head, then each file.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Chunk {
    pub term: u64,
    pub transfer: u64,
    pub number: u64,
    pub part: usize,
    pub bytes: Bytes,
    pub is_last: bool,
}
