//! Looking after the cluster: who is up, and where shards and the catalog should be.
//!
//! Every node sends its heartbeat to every coordinator, so a new leader of the catalog knows at
//! once what the old one knew. Only the leader acts. Nothing here bears on safety: a wrong guess
//! about a node costs time, or a copy that was not needed.

mod housekeeping;
mod members;
mod placement;
mod shape;
mod status;
