//! The catalog: the one replicated state that says what the database holds.
//!
//! It changes only by [`Catalog::apply`], which is deterministic. A copy is cheap, and a statement
//! that holds one has pinned that version.

mod apply;
mod command;
mod fragments;
mod keys;
mod revival;
mod saved;
mod sessions;
mod table;

use std::{collections::BTreeMap, sync::Arc};

pub use command::{Action, Command, Effect, NewShard, ShardWrite};
use fragments::Fragments;
pub use keys::{Key, Keys, Receipt};
use pcube_format::stored;
use pcube_model::{Error, ErrorCode, Result};
use pcube_protocol::node::{Introduction, NodeId, ShardId, TxnId};
pub use sessions::{Finished, Session, SessionId};
pub use table::{Definition, Shard, Table, TableId};

/// The node that founds a cluster.
pub const FOUNDER: NodeId = 1;

/// Checkpoints hold its fields by position. A new one is skipped here, and saved as an extension.
#[derive(Clone, Default)]
pub struct Catalog {
    /// The last log index applied.
    pub index: u64,
    /// How many writes have committed.
    pub version: u64,
    /// The last id given to a node.
    pub last_node: NodeId,
    /// The last id given to a table or shard.
    pub last_id: u64,
    pub last_session: SessionId,
    pub nodes: Arc<BTreeMap<NodeId, Enrolled>>,
    /// Drafts too.
    pub tables: BTreeMap<TableId, Arc<Table>>,
    pub sessions: BTreeMap<SessionId, Session>,
    pub keys: Keys,
    fragments: Fragments,
    /// The last id that may have been given before the catalog was revived, or else zero.
    last_stranded: ShardId,
}

/// A node of the cluster.
#[derive(Clone)]
pub struct Enrolled {
    pub introduction: Introduction,
    /// Whether everything is to be moved off it.
    pub draining: bool,
}

stored!(struct Enrolled { introduction, draining });

impl Catalog {
    /// The catalog of a new cluster.
    pub fn founded_by(founder: Introduction, keys: usize) -> Self {
        let nodes = [(FOUNDER, Enrolled { introduction: founder, draining: false })].into();
        Self {
            last_node: FOUNDER,
            nodes: Arc::new(nodes),
            keys: Keys::new(keys),
            ..Self::default()
        }
    }

    /// The tables that statements see.
    pub fn visible(&self) -> impl Iterator<Item = &Arc<Table>> {
        self.tables.values().filter(|table| table.draft.is_none())
    }

    /// The same, in order of name.
    pub fn by_name(&self) -> Vec<&Arc<Table>> {
        let mut tables: Vec<_> = self.visible().collect();
        tables.sort_by_key(|table| table.name());
        tables
    }

    /// Every shard, drafts' too.
    pub fn shards(&self) -> impl Iterator<Item = (&Table, &Shard)> {
        self.tables.values().flat_map(|table| table.shards.iter().map(move |it| (&**table, &**it)))
    }

    pub fn find(&self, name: &str) -> Option<&Arc<Table>> {
        self.visible().find(|table| table.name() == name)
    }

    /// A table that a statement may read and write.
    pub fn named(&self, name: &str) -> Result<&Arc<Table>> {
        let table = self.existing(name)?;
        self.check_usable(table).map(|()| table)
    }

    /// A table, even if it has a stranded shard.
    pub fn existing(&self, name: &str) -> Result<&Arc<Table>> {
        self.find(name).ok_or_else(|| {
            let message = format!("there is no table {name:?}; SHOW TABLES lists those there are");
            Error::new(ErrorCode::UnknownTable, message)
        })
    }

    pub fn table(&self, id: TableId) -> Result<&Arc<Table>> {
        self.tables.get(&id).ok_or_else(dropped)
    }

    /// Whether a write has been decided or given up, so that it can no longer come to commit.
    pub fn has_ended(&self, txn: TxnId) -> bool {
        match self.sessions.get(&txn.session) {
            Some(session) => session.has_ended(txn.number),
            None => txn.session <= self.last_session,
        }
    }
}

/// The error of a write that lost a race, and changed nothing.
pub fn conflict(what: &str) -> Error {
    Error::new(ErrorCode::Conflict, format!("{what}; nothing was changed, so try again"))
}

fn dropped() -> Error {
    conflict("the table was dropped meanwhile")
}

pub fn name_taken(name: &str) -> Error {
    let message = format!("there is already a table {name:?}; drop it or choose another name");
    Error::new(ErrorCode::AlreadyExists, message)
}
