//! Who a node is. Its `identity` file holds its [`Papers`].

use serde::{Deserialize, Serialize};

use super::ids::NodeId;

/// What a node keeps about itself.
#[derive(Serialize, Deserialize)]
pub struct Papers {
    pub role: Role,
    pub nonce: u64,
    pub identity: Option<Identity>,
}

/// A node's place in the world, fixed when it joins.
#[derive(Serialize, Deserialize)]
pub struct Identity {
    pub cluster: u64,
    pub node: NodeId,
}

/// A node, in its own words.
#[derive(Serialize, Deserialize)]
pub struct Introduction {
    pub nonce: u64,
    pub role: Role,
    pub address: String,
    pub zone: Option<String>,
}

/// What a node does.
#[derive(Serialize, Deserialize)]
pub enum Role {
    Standalone,
    Coordinator,
    Worker,
}
