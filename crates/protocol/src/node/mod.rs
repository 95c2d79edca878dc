//! What nodes say to each other, and all that they need of the world.
//!
//! Coordinators and workers reach time, threads, chance and the network only through [`Host`] and
//! [`Transport`]. A simulator that supplies both runs a whole cluster on one thread, repeatably.

mod cubes;
mod health;
mod host;
mod message;
mod shard;

pub use cubes::{CubeAnswer, CubeQuestion};
pub use health::{Heartbeat, Introduction, Membership, News, ReplicaHealth, Role, ShardNews};
pub use host::{Host, Job, Service, Signal, Transport};
pub use message::{Call, Request, Response, Verdict};
pub use shard::{
    Chunk, Commit, Design, Excerpt, Head, Item, NodeId, Part, Read, ReaderId, Refine, ShardAt,
    ShardId, Stage, TxnId,
};
