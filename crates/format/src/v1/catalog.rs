//! The catalog's log entries, each a [`Command`], and its checkpoints.

use std::{collections::BTreeMap, ops::Range};

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{
    envelope::Envelope,
    ids::{NodeId, SessionId, ShardId, TableId},
    node::Introduction,
    shard::{Head, TxnId},
    table::{Definition, Router},
    value::Error,
};

#[derive(Serialize, Deserialize)]
pub enum Command {
    Join(Introduction),
    Drain(NodeId),
    Forget(NodeId),
    OpenSession(NodeId),
    CloseSession(SessionId),
    Step { txn: TxnId, finished: Finished, action: Action },
    Place { table: TableId, shard: ShardId, replicas: Vec<NodeId> },
    Tighten { table: TableId, shard: ShardId, writes: u64, envelope: Envelope },
}

#[derive(Serialize, Deserialize)]
pub enum Action {
    Release,
    Draft {
        definition: Definition,
        router: Option<Router>,
        shards: Vec<NewShard>,
    },
    Hold(TableId),
    Lock(TableId),
    Commit {
        keys: Vec<(Key, u64)>,
        effects: Vec<(TableId, Effect)>,
    },
    /// Later than release 9e1715d.
    Fragment {
        number: u32,
        bytes: Bytes,
    },
    /// Later than release 9e1715d.
    Assemble(Range<u32>),
}

#[derive(Serialize, Deserialize)]
pub struct NewShard {
    pub first_key: u64,
    pub replicas: Vec<NodeId>,
}

/// What a commit does to one table.
#[derive(Serialize, Deserialize)]
pub enum Effect {
    Expect(u64),
    Write(ShardWrite),
    Publish,
    Reshape {
        draft: TableId,
        old: Vec<ShardId>,
    },
    Define(Definition),
    Drop,
    /// Later than release 9e1715d.
    Revive {
        draft: TableId,
        old: ShardId,
    },
}

/// What a write has staged on one shard.
#[derive(Serialize, Deserialize)]
pub struct ShardWrite {
    pub shard: ShardId,
    pub index: u64,
    pub logged: u64,
    pub removed: Envelope,
    pub added: Envelope,
}

/// The catalog. In a checkpoint, a list of [`Extension`] follows it, unless 9e1715d wrote it.
#[derive(Serialize, Deserialize)]
pub struct Catalog {
    pub index: u64,
    pub version: u64,
    pub last_node: NodeId,
    pub last_id: u64,
    pub last_session: SessionId,
    pub nodes: BTreeMap<NodeId, Enrolled>,
    pub tables: BTreeMap<TableId, Table>,
    pub sessions: BTreeMap<SessionId, Session>,
    pub keys: Keys,
}

/// A node of the cluster.
#[derive(Serialize, Deserialize)]
pub struct Enrolled {
    pub introduction: Introduction,
    pub draining: bool,
}

/// A field of the catalog that a checkpoint may lack.
#[derive(Serialize, Deserialize)]
pub enum Extension {
    /// Later than release 9e1715d.
    Fragments(Fragments),
    /// Later than release 9e1715d.
    LastStranded(ShardId),
}

/// The fragments of the writes in flight, by write and number.
#[derive(Serialize, Deserialize)]
pub struct Fragments(pub BTreeMap<(TxnId, u32), Bytes>);

#[derive(Serialize, Deserialize)]
pub struct Table {
    pub id: TableId,
    pub definition: Definition,
    pub router: Option<Router>,
    pub shards: Vec<Shard>,
    pub changed: u64,
    pub draft: Option<TxnId>,
    pub lock: Option<TxnId>,
    pub holds: Vec<TxnId>,
}

#[derive(Serialize, Deserialize)]
pub struct Shard {
    pub id: ShardId,
    pub first_key: u64,
    pub replicas: Vec<NodeId>,
    pub has_moved: bool,
    pub head: Head,
    pub envelope: Envelope,
    pub measured: u64,
}

#[derive(Serialize, Deserialize)]
pub struct Session {
    pub node: NodeId,
    pub finished: Finished,
    pub decided: BTreeMap<u64, Verdict>,
}

/// The writes that a coordinator is finished with.
#[derive(Serialize, Deserialize)]
pub struct Finished {
    pub below: u64,
    pub except: Vec<u64>,
}

/// What the catalog made of a command.
#[derive(Serialize, Deserialize)]
pub enum Verdict {
    Done(u64),
    Wait,
    Refused(Error),
}

/// The keys of the latest writes, oldest first.
#[derive(Serialize, Deserialize)]
pub struct Keys {
    pub capacity: usize,
    pub keys: Vec<(Key, Receipt)>,
}

/// A write's key and content, both hashed.
#[derive(Serialize, Deserialize)]
pub struct Key {
    pub name: u128,
    pub content: u128,
}

/// What a write did.
#[derive(Serialize, Deserialize)]
pub struct Receipt {
    pub rows: u64,
    pub version: u64,
}
