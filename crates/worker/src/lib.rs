//! The shard state machine: staging, versions, merge-pack and query cursors.
