//! The words a [`Node`](crate::Node) shares with the state machines above it.

use bytes::Bytes;
use pcube_format::stored;
use serde::{Deserialize, Serialize};

/// Names a node. A node that lost its disk must come back under a new id.
pub type NodeId = u64;

/// Names a Raft group. Ids are never reused.
pub type GroupId = u64;

/// The largest proposal. It keeps every [`Packet`](crate::Packet) under 8 MiB.
pub const MAX_ENTRY_BYTES: usize = 7 << 20;

/// Matches a proposal or read with the event that ends it. Exactly one event carries each ticket.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ticket(pub(crate) u64);

/// A state machine as of some log index. It replaces the log up to there, and serves as the
/// snapshot for replicas that are new or far behind.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Checkpoint {
    /// The machine's own encoding. It must refer to files **by position** in `files`, because
    /// they get other names on other nodes.
    pub state: Bytes,
    /// Immutable files on the node's [`Disk`](crate::Disk), named by
    /// [`group_file`](crate::group_file).
    pub files: Vec<String>,
}

stored!(struct Checkpoint { state, files });

/// Something a group's state machine must act on, in order, before it next calls the node.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// Replace the machine, if there is one. This is every replica's first event: after opening,
    /// after creation, or when another node's snapshot has arrived. A repair may go back in the log.
    Restore {
        /// The last log index that the checkpoint reflects.
        index: u64,
        /// The state to start from.
        checkpoint: Checkpoint,
    },
    /// Apply a committed entry. After a restore, every later index comes once, in order.
    Apply {
        /// Its place in the log.
        index: u64,
        /// What was proposed. Empty for Raft's own entries, which only advance the index.
        data: Bytes,
        /// Set on the node that proposed it, unless the proposal was abandoned.
        ticket: Option<Ticket>,
    },
    /// The machine now reflects everything committed before this read was asked for.
    Readable(Ticket),
    /// Leadership or the replica was lost, or a read timed out. A proposal may still commit.
    Abandoned(Ticket),
    /// The leader is now this node, or unknown.
    Leader(Option<NodeId>),
    /// Call [`Node::checkpoint`](crate::Node::checkpoint) soon: the log is long, or a new replica
    /// waits. It is repeated until that happens.
    CheckpointWanted,
    /// Drop the machine: this node no longer holds a replica. The node removes its files.
    Removed,
}

/// Why a request was not taken. Nothing changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Refusal {
    /// This node holds no replica of the group.
    NoReplica,
    /// Only the leader takes this. Here is the leader, if it is known.
    NotLeader(Option<NodeId>),
    /// Too much is in flight, or leadership or membership is changing. Try again shortly.
    Busy,
    /// The proposal is over [`MAX_ENTRY_BYTES`], or the list of members is empty.
    Invalid,
}

/// One replica's view of its group.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Status {
    /// The node that leads, if known.
    pub leader: Option<NodeId>,
    /// The Raft term. Of two reports, believe the one with the later term.
    pub term: u64,
    /// The last index handed to the state machine.
    pub applied: u64,
    /// The index of the last checkpoint.
    pub checkpointed: u64,
    /// The bytes proposed since that checkpoint.
    pub log_bytes: u64,
    /// The nodes that vote, in rising order.
    pub voters: Vec<NodeId>,
    /// The nodes that are catching up or leaving, in rising order.
    pub learners: Vec<NodeId>,
    /// The voters that the group has, or is moving to, in rising order.
    pub target: Vec<NodeId>,
    /// Whether the members are exactly the target, with no change under way.
    pub settled: bool,
    /// On the leader, how many entries each member lacks.
    pub lag: Vec<(NodeId, u64)>,
}
