//! The catalog state machine, fan-out and merge, commits and placement.
//!
//! [`Node`] is a running pcube process: a whole database, or one coordinator or worker of a
//! cluster. It is a thin shell of threads and files around a [`Member`], which has neither and so
//! runs just as well in a simulator.
//!
//! A [`Coordinator`] pins one version of the catalog for each statement. A query asks the shards
//! for ever tighter reports on that version. A write is staged on its shards, unseen, and then
//! takes effect through one entry in the catalog's log, or not at all.

mod backup;
mod catalog;
mod cluster;
mod coordinator;
mod insert_queue;
mod leases;
mod ledger;
mod liveness;
mod node;
mod query;
mod reader;
mod regions;
mod running;
mod service;
mod statements;
mod usage;
mod versions;
mod write;
mod writer;

pub use backup::{Backup, Restore};
pub use coordinator::Coordinator;
pub use node::{Config, Member, Node, Stores, Survivor};
pub use pcube_node::{Storage, Tuning};
pub use pcube_protocol::node::Role;
pub use reader::Rows;
pub use write::Loading;
