//! All of a worker's replicas, as the state machines of its Raft groups.

use std::{collections::BTreeMap, ops::Deref, sync::Arc};

use parking_lot::RwLock;
use pcube_model::Result;
use pcube_node::{Context, Machines, from_record, unavailable};
use pcube_protocol::node::{ShardId, Signal};
use pcube_replica::{Checkpoint, Disk, Node};

use crate::shard::{Shard, Store};

pub struct Shards {
    context: Arc<Context>,
    disk: Arc<dyn Disk>,
    replicas: RwLock<BTreeMap<ShardId, Arc<Shard>>>,
    /// Raised when a replica may have background work.
    pub changed: Signal,
}

impl Shards {
    pub fn new(context: Arc<Context>, disk: Arc<dyn Disk>) -> Arc<Self> {
        Arc::new(Self { context, disk, replicas: RwLock::default(), changed: Signal::default() })
    }

    /// A replica, even one that was retired a moment ago.
    pub fn get(&self, shard: ShardId) -> Result<Arc<Shard>> {
        self.replicas.read().get(&shard).cloned().ok_or_else(|| {
            unavailable(format!("node {} does not hold shard {shard}", self.context.identity.node))
        })
    }

    pub fn live(&self) -> Vec<Arc<Shard>> {
        let mut shards: Vec<_> = self.replicas.read().values().cloned().collect();
        shards.retain(|shard| shard.state().retired.is_none());
        shards
    }

    /// Frees the states and the replicas that no query should still want.
    pub fn forget_old(&self) {
        let time = self.context.host.now().saturating_sub(self.context.tuning.retention);
        let is_old = |shard: &Arc<Shard>| shard.state().retired.is_some_and(|since| since < time);
        let shards: Vec<_> = self.replicas.read().values().cloned().collect();
        shards.iter().for_each(|shard| shard.state().history.forget_before(time));
        if shards.iter().any(is_old) {
            self.replicas.write().retain(|_, shard| !is_old(shard));
        }
    }
}

/// The replicas, as the Raft task holds them.
pub struct ShardMachines(pub Arc<Shards>);

impl Deref for ShardMachines {
    type Target = Shards;

    fn deref(&self) -> &Shards {
        &self.0
    }
}

impl Machines for ShardMachines {
    type Reply = Result<()>;

    fn restore(&mut self, shard: ShardId, index: u64, checkpoint: Checkpoint) -> Result<()> {
        let store = Store { shard, context: self.context.clone(), disk: self.disk.clone() };
        let replica = Arc::new(Shard::restore(store, index, &checkpoint)?);
        let replaced = self.replicas.write().insert(shard, replica);
        replaced.inspect(|replaced| replaced.retire());
        Ok(())
    }

    fn apply(&mut self, shard: ShardId, index: u64, data: &[u8]) -> Result<Result<()>> {
        let entry = (!data.is_empty()).then(|| from_record(data)).transpose()?;
        let staged = self.get(shard)?.apply(index, entry);
        self.changed.raise();
        Ok(staged)
    }

    fn checkpoint(&mut self, shard: ShardId, node: &mut Node) -> Result<()> {
        self.get(shard).map_or(Ok(()), |shard| shard.checkpoint(node))
    }

    fn remove(&mut self, shard: ShardId) {
        self.get(shard).iter().for_each(|shard| shard.retire());
    }

    fn publish(&mut self, _: &Node) {}
}
