//! The shard state machine: staging, versions, merge-pack and query cursors.
//!
//! A [`Worker`] holds replicas of many shards on one log. It stages writes unseen, makes them
//! visible in the order that the catalog decided, and answers for any recent committed state. It
//! decides nothing itself but when to merge, and it knows nothing of tables or SQL.

mod cubes;
mod health;
mod merge_policy;
mod queries;
mod readers;
mod segment_disk;
mod shard;
mod shards;
mod streams;
mod upkeep;
mod worker;

pub use worker::Worker;
