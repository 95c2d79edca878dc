//! Many Raft groups on one node, over any state machine and any transport.
//!
//! A [`Node`] has no thread, socket or clock. Its owner feeds it ticks, packets and requests, then
//! calls [`Node::flush`], which makes all groups durable with one fsync and hands back packets to
//! send and [`Event`]s for the state machines. The same seed and inputs give the same outputs.
//!
//! An entry is applied only once a majority of voters have it on disk. Packets may be lost,
//! repeated, delayed or reordered, but not forged: the transport must authenticate peers.
//!
//! ```
//! # use std::sync::Arc;
//! # use pcube_replica::*;
//! let folder = tempfile::tempdir().expect("a folder");
//! let log = Arc::new(EngineLog::open(&folder.path().join("log"))?);
//! let disk = Arc::new(FileDisk::open(&folder.path().join("files"))?);
//! let mut node = Node::open(Config::new(7, 42), log, disk)?;
//! node.create(1, &[7], Checkpoint::default());
//! let ticket = node.propose(1, "hello".into()).expect("a sole voter leads at once");
//!
//! let events = node.flush(&mut |_packet| {})?;
//! let applied = Event::Apply { index: 3, data: "hello".into(), ticket: Some(ticket) };
//! assert!(events.contains(&(1, applied)));
//! # Ok::<(), pcube_model::Error>(())
//! ```

mod config;
mod disk;
mod engine;
mod event;
mod group;
mod log;
mod mapping;
mod memory;
mod node;
mod outbox;
mod packet;
mod record;
mod recovery;
mod roster;
mod store;

pub use config::{Config, TICK};
pub use disk::{Chunks, Disk, FileDisk, file_group, group_file};
pub use engine::{EngineLog, MemoryFolder};
pub use event::{Checkpoint, Event, GroupId, MAX_ENTRY_BYTES, NodeId, Refusal, Status, Ticket};
pub use log::{Change, Entry, Log, StoredGroup};
pub use memory::{Fault, MemoryDisk};
pub use node::Node;
pub use packet::Packet;
