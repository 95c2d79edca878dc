//! The one RPC between nodes. Every call may safely be lost, delayed or repeated.

use std::sync::Arc;

use bytes::Bytes;
use pcube_bounds::Envelope;
use pcube_exec::Report;
use pcube_model::{Error, Expr, Recipe, Result};
use serde::{Deserialize, Serialize};

use super::{
    CubeAnswer, CubeQuestion, Design, Heartbeat, Introduction, Item, News, NodeId, Read, ReaderId,
    Refine, ShardAt, ShardId, Stage,
};

/// A call, and whom it is meant for.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Request {
    /// The sender's cluster, once it has one. A node of another cluster refuses.
    pub cluster: Option<u64>,
    /// The node that should be at the address, if it matters. Any other refuses.
    pub to: Option<NodeId>,
    /// What is asked.
    pub call: Call,
}

impl Request {
    /// Whether it shows that nodes are alive, and so must not queue behind large messages.
    pub fn is_raft(&self) -> bool {
        matches!(self.call, Call::Raft { .. } | Call::Heartbeat(_))
    }
}

/// What one node asks of another.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[expect(missing_docs, reason = "each variant's line explains its fields")]
pub enum Call {
    /// Encoded Raft packets, from the node at `address`.
    Raft { from: NodeId, address: String, packets: Vec<Bytes> },
    /// Asks a coordinator whether its cluster exists yet.
    Hello,
    /// Asks a coordinator for an id.
    Join(Introduction),
    /// Tells a coordinator that the sender lives.
    Heartbeat(Heartbeat),
    /// Asks the catalog's leader to log an encoded command.
    Propose(Bytes),
    /// Starts a replica of a new shard.
    Create { shard: ShardId, voters: Vec<NodeId>, design: Arc<Design> },
    /// Asks a shard's leader to log a part of a write.
    Stage(Stage),
    /// Asks for the envelope of the rows that match, or of all.
    /// With a recipe, it is of those that summarizing by it would replace.
    Measure { at: ShardAt, design: Arc<Design>, filter: Option<Expr>, recipe: Option<Arc<Recipe>> },
    /// Asks for a round of a query.
    Refine(Refine),
    /// Starts a stream, in place of the reader's last one from that shard.
    Open { reader: ReaderId, at: ShardAt, read: Read },
    /// Asks for the item at `position` of a stream, which only moves forward.
    Next { reader: ReaderId, shard: ShardId, position: u64 },
    /// Stops a reader's work and frees its cursors and streams.
    Close(ReaderId),
    /// Asks a replica to merge-pack now, and to free what it no longer needs.
    Optimize { at: ShardAt, design: Arc<Design> },
    /// Asks a shard's leader to move it to these nodes.
    Reconfigure { shard: ShardId, voters: Vec<NodeId> },
    /// Asks a shard's leader to hand over.
    TransferLeader { shard: ShardId, to: NodeId },
    /// Asks a damaged replica to fetch its leader's files.
    Rebuild(ShardId),
    /// Asks about a shard's cuboids.
    Cubes { at: ShardAt, question: CubeQuestion },
    /// Says that these readers' streams are still wanted, though none of them may be due yet.
    Renew(Vec<ReaderId>),
}

/// The answer to a [`Call`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[expect(missing_docs, reason = "each variant's line explains its fields")]
pub enum Response {
    /// It is done.
    Done,
    /// Nothing was done. Ask the leader, which is named if known, or ask again shortly.
    Redirect(Option<NodeId>),
    /// The answering node's nonce, and whether it belongs to a cluster.
    Hello { nonce: u64, member: bool },
    /// The new node's cluster and id.
    Joined { cluster: u64, node: NodeId },
    /// The answer to a heartbeat.
    News(News),
    /// The command's place in the catalog's log, and what came of it.
    Decided { index: u64, verdict: Verdict },
    /// The part's place in the shard's log.
    Staged(u64),
    /// The envelope that was asked for.
    Measured(Envelope),
    /// A report for each shard, in the order asked.
    Reports(Vec<Result<Report>>),
    /// A stream's next item, unless it has ended.
    Item(Option<Item>),
    /// What was asked about the cuboids.
    Cubes(CubeAnswer),
}

impl Response {
    /// The error for an answer that does not fit its call.
    pub fn unexpected(&self) -> Error {
        Error::internal("a node answered another question than was asked")
    }
}

/// What the catalog made of a command.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Verdict {
    /// It took effect, giving this version or id.
    Done(u64),
    /// Another write holds the table. Nothing was decided; ask again once it lets go.
    Wait,
    /// It will never take effect.
    Refused(Error),
}
