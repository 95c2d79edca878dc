//! The numbers by which records name things.

pub type NodeId = u64;
pub type ReplicaId = u64;
pub type SessionId = u64;
pub type ShardId = u64;
pub type TableId = u64;
