//! The cluster's health, as one coordinator sees it.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// The nodes and shards of a cluster.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ClusterStatus {
    /// The cluster's id.
    pub cluster: u64,
    /// The latest committed version.
    pub version: u64,
    /// The node that leads the catalog.
    pub leader: Option<u64>,
    /// Every node, in order of id.
    pub nodes: Vec<NodeStatus>,
    /// Every shard, by table and then by key.
    pub shards: Vec<ShardStatus>,
}

/// One process of a cluster.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct NodeStatus {
    /// Its id, which is never used again.
    pub id: u64,
    /// Where its peers reach it. An embedded node has no address.
    pub address: String,
    /// The zone that it was started in, if any.
    pub zone: Option<String>,
    /// Whether it is a coordinator.
    pub coordinator: bool,
    /// Whether it is in the catalog's group, which a coordinator leaves when it is drained.
    pub holds_catalog: bool,
    /// Whether it holds shards.
    pub worker: bool,
    /// Whether it has answered lately.
    pub up: bool,
    /// Whether it is being emptied.
    pub draining: bool,
}

/// One shard of a table.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ShardStatus {
    /// Its id.
    pub id: u64,
    /// Its table's name.
    pub table: String,
    /// The first routing key that it owns.
    pub first_key: u64,
    /// The last routing key that it owns.
    pub last_key: u64,
    /// How many rows it has.
    pub rows: u64,
    /// The size of one replica's segments.
    pub bytes: u64,
    /// How many segments one replica has. Merge-pack brings it down.
    pub segments: u64,
    /// The node that leads it.
    pub leader: Option<u64>,
    /// Its copies.
    pub replicas: Vec<ReplicaStatus>,
}

/// One copy of a shard.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ReplicaStatus {
    /// The node that holds it.
    pub node: u64,
    /// Whether it votes, or is still being filled.
    pub voter: bool,
    /// How many log entries it is behind, unless it is out of reach.
    pub lag: Option<u64>,
}

/// A statement that is running.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RunningQuery {
    /// The id under which it is logged and can be cancelled.
    pub id: u64,
    /// Its text.
    pub sql: String,
    /// How long it has run.
    pub elapsed: Duration,
}
