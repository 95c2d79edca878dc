//! A running node: the thin shell of threads and files around a [`Member`].

mod database;
mod folder;
mod heartbeat;
mod join;
mod member;
mod parts;
mod survivor;
mod threads;

use std::{path::PathBuf, sync::Arc};

use folder::Folder;
pub use member::{Member, Stores};
use pcube_model::{Error, Result};
use pcube_node::Tuning;
use pcube_protocol::node::{NodeId, Role, Service, Transport};
pub use survivor::Survivor;
use threads::{Threads, block_on};

/// How to start a node.
#[derive(Clone, Debug)]
pub struct Config {
    /// Its data folder, which is made if need be.
    pub data: PathBuf,
    /// What it does.
    pub role: Role,
    /// Where its peers reach it.
    pub address: String,
    /// Coordinators' addresses. A new cluster's coordinators must all list each other.
    pub peers: Vec<String>,
    /// Shared by the workers that may fail together.
    pub zone: Option<String>,
    /// Its sizes and times.
    pub tuning: Tuning,
}

impl Config {
    /// A whole database in one process.
    pub fn standalone(data: impl Into<PathBuf>) -> Self {
        Self {
            data: data.into(),
            role: Role::Standalone,
            address: String::new(),
            peers: Vec::new(),
            zone: None,
            tuning: Tuning::default(),
        }
    }
}

/// A pcube node. Unless it is a worker, it is a [`Database`](pcube_protocol::Database).
///
/// Dropping it hands over its leaderships and closes its files.
///
/// ```
/// use pcube_coordinator::{Config, Node};
/// use pcube_protocol::{Cancel, Database, Request, Session};
///
/// let folder = tempfile::tempdir()?;
/// let database = Node::open(Config::standalone(folder.path()), None)?;
/// for sql in ["CREATE TABLE t (n INTEGER)", "INSERT INTO t VALUES (1), (2)"] {
///     database.execute(&Request::new(sql), &mut Session::default(), &Cancel::default(), None)?;
/// }
/// assert_eq!(database.tables()?[0].rows, 2);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Node {
    member: Arc<Member>,
    _threads: Threads,
    /// Last, so that the folder stays locked until all else has stopped.
    _folder: Folder,
}

impl Node {
    /// Opens the data folder. A node that is new to its cluster joins in the background.
    pub fn open(config: Config, transport: Option<Arc<dyn Transport>>) -> Result<Self> {
        let folder = Folder::lock(&config.data)?;
        let (stores, threads) = (folder.stores(config.role)?, Threads::start()?);
        let member = Member::start(&config, threads.host(), transport, stores)?;
        Ok(Self { member, _threads: threads, _folder: folder })
    }

    /// What its peers call.
    pub fn service(&self) -> Arc<dyn Service> {
        self.member.service()
    }

    /// Its id, once it has joined.
    pub fn id(&self) -> Option<NodeId> {
        self.member.id()
    }

    /// Its cluster's id, once it has joined.
    pub fn cluster(&self) -> Option<u64> {
        self.member.cluster()
    }

    /// Why it cannot go on, if its disk has failed or its cluster refuses it.
    pub fn failure(&self) -> Option<Error> {
        self.member.failure()
    }

    /// Hands over its leaderships and closes its files. Peers should be served until this returns.
    pub fn shutdown(&self) {
        block_on(self.member.shutdown());
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.shutdown();
    }
}
