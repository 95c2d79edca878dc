//! A cluster in one process, whose nodes can be cut off, stopped and wiped.

use std::{collections::BTreeMap, fs, path::PathBuf, sync::Arc, time::Duration};

use futures::future::{BoxFuture, pending};
use parking_lot::Mutex;
use pcube_coordinator::{Config, Node, Role, Tuning};
use pcube_model::Result;
use pcube_node::{decode, encode, unavailable};
use pcube_protocol::{
    ClusterStatus, Database,
    node::{Request, Response, Service, Transport},
};
use tempfile::TempDir;

use crate::harness::{eventually, unsplit};

/// The nodes that listen. One without a service takes calls and never answers.
#[derive(Default)]
struct Switch(Mutex<BTreeMap<String, Option<Arc<dyn Service>>>>);

struct Cable {
    switch: Arc<Switch>,
    from: String,
}

impl Transport for Cable {
    fn call(&self, address: &str, request: Request) -> BoxFuture<'static, Result<Response>> {
        let ports = self.switch.0.lock();
        let (from, to) = (ports.get(&self.from).cloned(), ports.get(address).cloned());
        Box::pin(async move {
            let Some(service) = from.and(to).ok_or_else(|| unavailable("connection refused"))?
            else {
                return pending().await;
            };
            let response = service.handle(decode(&encode(&request)?)?).await?;
            decode(&encode(&response)?)
        })
    }
}

/// Coordinators are named `c1`, `c2` and so on, and workers `w1`, `w2` and so on.
pub struct Cluster {
    nodes: BTreeMap<String, Node>,
    switch: Arc<Switch>,
    peers: Vec<String>,
    folder: TempDir,
}

impl Cluster {
    pub fn new(coordinators: usize, workers: usize) -> Self {
        let peers: Vec<_> = (1..=coordinators).map(|number| format!("c{number}")).collect();
        let (nodes, switch, folder) =
            (BTreeMap::new(), Arc::default(), tempfile::tempdir().unwrap());
        let mut cluster = Self { nodes, switch, peers: peers.clone(), folder };
        let workers = (1..=workers).map(|number| format!("w{number}"));
        peers.into_iter().chain(workers).for_each(|name| cluster.start(&name));
        let count = cluster.nodes.len();
        cluster.await_status("all have joined", |status| status.nodes.len() == count);
        cluster
    }

    pub fn start(&mut self, name: &str) {
        let config = Config {
            role: if name.starts_with('c') { Role::Coordinator } else { Role::Worker },
            address: name.into(),
            peers: self.peers.clone(),
            tuning: Tuning {
                heartbeat: Duration::from_millis(60),
                dead_after: Duration::from_secs(3),
                ..unsplit()
            },
            ..Config::standalone(self.data(name))
        };
        let cable = Arc::new(Cable { switch: self.switch.clone(), from: name.into() });
        let node = Node::open(config, Some(cable)).unwrap();
        self.switch.0.lock().insert(name.into(), Some(node.service()));
        self.nodes.insert(name.into(), node);
    }

    /// Stops a node with no word to its peers.
    pub fn kill(&mut self, name: &str) {
        self.switch.0.lock().remove(name);
        self.nodes.remove(name);
    }

    /// Leaves a node's heartbeats going, and calls to it unanswered.
    pub fn hang(&self, name: &str) {
        self.switch.0.lock().insert(name.into(), None);
    }

    pub fn wipe(&mut self, name: &str) {
        self.kill(name);
        fs::remove_dir_all(self.data(name)).unwrap();
    }

    pub fn data(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn node(&self, name: &str) -> &Node {
        &self.nodes[name]
    }

    pub fn id(&self, name: &str) -> u64 {
        eventually("it joined", || self.node(name).id().is_some());
        self.node(name).id().unwrap()
    }

    /// Some coordinator.
    pub fn any(&self) -> &Node {
        self.nodes.values().next().unwrap()
    }

    #[track_caller]
    pub fn await_status(&self, what: &str, holds: impl Fn(&ClusterStatus) -> bool) {
        eventually(what, || self.any().status().is_ok_and(|status| holds(&status)));
    }

    /// Waits until every shard has `count` replicas that vote and lack nothing.
    #[track_caller]
    pub fn await_replicas(&self, count: usize) {
        self.await_status("every shard is fully replicated", |status| {
            status.shards.iter().all(|shard| {
                shard.replicas.len() == count
                    && shard.replicas.iter().all(|it| it.voter && it.lag == Some(0))
            })
        });
    }
}

impl Drop for Cluster {
    /// A node that is cut off waits a moment to hand over, so they all wait at once.
    fn drop(&mut self) {
        self.switch.0.lock().clear();
        std::thread::scope(|scope| {
            self.nodes.values().for_each(|node| _ = scope.spawn(|| node.shutdown()))
        });
    }
}
