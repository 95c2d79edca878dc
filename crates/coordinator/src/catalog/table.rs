//! A table, and the shards that cover its key space.

use std::{ops::RangeInclusive, sync::Arc};

use pcube_bounds::Envelope;
use pcube_format::stored;
use pcube_model::{Layout, Policy, Schema};
use pcube_protocol::node::{Call, Design, Head, NodeId, ShardAt, ShardId, TxnId};
use pcube_segment::Router;

pub type TableId = u64;

/// What a table's owner has said about it.
#[derive(Clone)]
pub struct Definition {
    pub name: String,
    pub schema: Schema,
    pub design: Arc<Design>,
    /// The shards that it starts with, and never merges below.
    pub min_shards: u32,
    /// The copies wanted of each shard, where there are workers enough.
    pub replicas: u32,
    /// What is summarized without being asked, in order of creation.
    pub policies: Vec<Policy>,
}

stored!(struct Definition { name, schema, design, min_shards, replicas, policies });

impl Definition {
    pub fn new(name: &str, schema: Schema, dimensions: Vec<usize>, leaf_rows: Option<u32>) -> Self {
        let leaf_rows = leaf_rows.unwrap_or(Layout::DEFAULT_LEAF_ROWS);
        let layout = Layout::new(schema.types(), dimensions, leaf_rows);
        let design = Arc::new(Design { revision: 0, repack_below: 0, layout });
        Self {
            name: name.to_owned(),
            schema,
            design,
            min_shards: 1,
            replicas: 3,
            policies: Vec::new(),
        }
    }

    /// The design of the next revision, to be edited.
    pub fn revise(&mut self) -> &mut Design {
        let design = Arc::make_mut(&mut self.design);
        design.revision += 1;
        design
    }
}

#[derive(Clone)]
pub struct Table {
    pub id: TableId,
    pub definition: Arc<Definition>,
    /// Gives each row its key. Fixed when the table is first cut.
    pub router: Option<Arc<Router>>,
    /// In order of key. Each runs up to the next, so all keys are covered once.
    pub shards: Vec<Arc<Shard>>,
    /// The version that last changed it.
    pub changed: u64,
    /// The write that is building it. Until that commits nobody sees it, and if it aborts, it goes.
    pub draft: Option<TxnId>,
    /// The write that alone may commit to it.
    pub lock: Option<TxnId>,
    /// Long loads, for whose sake its shards stay as they are.
    pub holds: Vec<TxnId>,
}

stored!(struct Table { id, definition, router, shards, changed, draft, lock, holds });

impl Table {
    pub fn name(&self) -> &str {
        &self.definition.name
    }

    pub fn design(&self) -> &Arc<Design> {
        &self.definition.design
    }

    pub fn layout(&self) -> &Layout {
        &self.definition.design.layout
    }

    pub fn rows(&self) -> u64 {
        self.shards.iter().map(|shard| shard.envelope.rows()).sum()
    }

    pub fn position(&self, shard: ShardId) -> Option<usize> {
        self.shards.iter().position(|held| held.id == shard)
    }

    /// The position of the shard that owns `key`.
    pub fn owner(&self, key: u64) -> usize {
        self.shards.partition_point(|shard| shard.first_key <= key).saturating_sub(1)
    }

    /// The keys of the shard at `position`.
    pub fn keys(&self, position: usize) -> RangeInclusive<u64> {
        let last = self.shards.get(position + 1).map_or(u64::MAX, |next| next.first_key - 1);
        self.shards[position].first_key..=last
    }
}

#[derive(Clone)]
pub struct Shard {
    pub id: ShardId,
    pub first_key: u64,
    /// Where to look for it. Its own Raft group has the last word, and this follows.
    pub replicas: Vec<NodeId>,
    /// Until it has, `replicas` are the voters that it was founded with.
    pub has_moved: bool,
    pub head: Head,
    /// Holds its committed rows.
    pub envelope: Arc<Envelope>,
    /// How many writes it had when the envelope was last taken from the rows.
    pub measured: u64,
}

stored!(struct Shard { id, first_key, replicas, has_moved, head, envelope, measured });

impl Shard {
    /// What starts it on one of its founders.
    pub fn creation(&self, table: &Table) -> Call {
        Call::Create {
            shard: self.id,
            voters: self.replicas.clone(),
            design: table.design().clone(),
        }
    }

    pub fn at(&self) -> ShardAt {
        ShardAt { shard: self.id, head: self.head.clone() }
    }
}
