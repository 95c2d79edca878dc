//! The entries of the catalog's log. Each may safely be repeated. New variants go last.

use std::{ops::Range, sync::Arc};

use bytes::Bytes;
use pcube_bounds::Envelope;
use pcube_format::stored;
use pcube_protocol::node::{Introduction, NodeId, ShardId, TxnId};
use pcube_segment::Router;

use super::{Definition, Finished, Key, SessionId, TableId};

pub enum Command {
    /// Gives a node its id, or notes its new address. Whoever had that address is drained.
    Join(Introduction),
    Drain(NodeId),
    /// Removes a drained node that holds nothing.
    Forget(NodeId),
    /// Gives a coordinator a new session, in place of any that it had.
    OpenSession(NodeId),
    CloseSession(SessionId),
    /// A step of a write.
    Step {
        txn: TxnId,
        finished: Finished,
        action: Action,
    },
    /// Notes where a shard has moved.
    Place {
        table: TableId,
        shard: ShardId,
        replicas: Vec<NodeId>,
    },
    /// Replaces a shard's envelope, if it still has this many writes.
    Tighten {
        table: TableId,
        shard: ShardId,
        writes: u64,
        envelope: Envelope,
    },
}

stored!(enum Command {
    Join(x), Drain(x), Forget(x), OpenSession(x), CloseSession(x), Step { txn, finished, action },
    Place { table, shard, replicas }, Tighten { table, shard, writes, envelope },
});

pub enum Action {
    /// Does nothing but deliver `finished`.
    Release,
    /// Makes a table that nobody sees, and gives its id.
    Draft { definition: Arc<Definition>, router: Option<Arc<Router>>, shards: Vec<NewShard> },
    /// Keeps the table's shards from splitting or merging until the write ends.
    Hold(TableId),
    /// Keeps other writes from committing to the table until this one ends.
    Lock(TableId),
    /// Ends the write: all of its effects take place, as one new version, or none does.
    Commit { keys: Vec<(Key, u64)>, effects: Vec<(TableId, Effect)> },
    /// Keeps a slice of an encoded action that is too long for one entry, until the write ends.
    Fragment { number: u32, bytes: Bytes },
    /// Does the action that these fragments make up.
    Assemble(Range<u32>),
}

stored!(enum Action {
    Release, Draft { definition, router, shards }, Hold(x), Lock(x), Commit { keys, effects },
    Fragment { number, bytes }, Assemble(x),
});

pub struct NewShard {
    pub first_key: u64,
    pub replicas: Vec<NodeId>,
}

stored!(struct NewShard { first_key, replicas });

/// What a commit does to one table.
pub enum Effect {
    /// Refuses the commit unless the table was last changed by this version.
    Expect(u64),
    Write(ShardWrite),
    /// Lets a draft be seen.
    Publish,
    /// Puts a draft's shards in place of these neighbours, which hold the same rows and keys.
    Reshape {
        draft: TableId,
        old: Vec<ShardId>,
    },
    /// Replaces the definition by its next revision.
    Define(Arc<Definition>),
    Drop,
    /// Puts a draft's shard in place of a lost one, whatever rows that had.
    Revive {
        draft: TableId,
        old: ShardId,
    },
}

stored!(enum Effect {
    Expect(x), Write(x), Publish, Reshape { draft, old }, Define(x), Drop, Revive { draft, old },
});

/// What a write has staged on one shard.
pub struct ShardWrite {
    pub shard: ShardId,
    /// The index in the shard's log by which all of it is staged.
    pub index: u64,
    /// How many commits the shard's log is known to record.
    pub logged: u64,
    pub removed: Envelope,
    pub added: Envelope,
}

stored!(struct ShardWrite { shard, index, logged, removed, added });
