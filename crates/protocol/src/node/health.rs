//! Joining a cluster, and staying known to it.

use std::{collections::BTreeMap, sync::Arc};

use serde::{Deserialize, Serialize};

use super::{Design, Head, NodeId, ShardId, TxnId};

/// What a node does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Role {
    /// It is a whole database, with no peers.
    Standalone,
    /// It holds the catalog and serves clients.
    Coordinator,
    /// It holds shards.
    Worker,
}

impl Role {
    /// Whether it holds the catalog.
    pub fn coordinates(self) -> bool {
        self != Self::Worker
    }

    /// Whether it holds shards.
    pub fn works(self) -> bool {
        self != Self::Coordinator
    }
}

/// A node, in its own words.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Introduction {
    /// Drawn when its data folder was made, so that joining twice gives one id.
    pub nonce: u64,
    /// What it does.
    pub role: Role,
    /// Where its peers reach it.
    pub address: String,
    /// The nodes that may fail with it share this.
    pub zone: Option<String>,
}

/// A worker's or coordinator's regular word to every coordinator.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Heartbeat {
    /// The sender.
    pub node: NodeId,
    /// Its present address and zone.
    pub introduction: Introduction,
    /// The replicas that it holds.
    pub replicas: BTreeMap<ShardId, ReplicaHealth>,
}

/// The state of one replica.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ReplicaHealth {
    /// How many committed writes it knows of.
    pub writes: u64,
    /// The revision of the design that it knows.
    pub revision: u64,
    /// The writes that it holds undecided.
    pub staged: Vec<TxnId>,
    /// The size of its segments.
    pub bytes: u64,
    /// How many segments it has.
    pub segments: u64,
    /// Whether its data is corrupt.
    pub damaged: bool,
    /// Its group, if it leads it.
    pub leading: Option<Membership>,
}

/// A Raft group, as its leader sees it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Membership {
    /// Of two leaders, the one with the later term is right.
    pub term: u64,
    /// The nodes that vote, in rising order.
    pub voters: Vec<NodeId>,
    /// The voters that it has or is moving to, in rising order.
    pub target: Vec<NodeId>,
    /// Whether no change is under way.
    pub settled: bool,
    /// How many log entries each member lacks.
    pub lag: Vec<(NodeId, u64)>,
}

/// A coordinator's answer to a heartbeat. All but the addresses stays true, however stale.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct News {
    /// The position in the catalog's log that this reflects.
    pub index: u64,
    /// Every node.
    pub nodes: BTreeMap<NodeId, Introduction>,
    /// What the sender's replicas have yet to learn.
    pub shards: BTreeMap<ShardId, ShardNews>,
}

/// What became of a shard.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum ShardNews {
    /// It was dropped, split or merged.
    Gone,
    /// It lives on.
    Changed {
        /// Its committed state.
        head: Head,
        /// Its table's design.
        design: Arc<Design>,
        /// Staged writes that will never commit, unless `head` includes them.
        ended: Vec<TxnId>,
        /// Where the catalog has it, if not on this node.
        elsewhere: Option<Vec<NodeId>>,
    },
}
