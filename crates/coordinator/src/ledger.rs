//! The catalog's Raft group: reading its latest state, and adding to its log.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use parking_lot::Mutex;
use pcube_model::{Error, ErrorCode, Result};
use pcube_node::{Context, Groups, Machines, Miss, Storage, from_record};
use pcube_protocol::node::{NodeId, Response, Signal, Verdict};
use pcube_replica::{Checkpoint, GroupId, Node, Refusal, Status};

use crate::catalog::Catalog;

pub const GROUP: GroupId = 0;

/// The pause before asking again for a leader.
pub const RETRY: Duration = Duration::from_millis(25);

pub struct Ledger {
    pub groups: Groups<Machine>,
    shown: Arc<Shown>,
}

/// What the Raft task shows to every other.
#[derive(Default)]
struct Shown {
    state: Mutex<Published>,
    changed: Signal,
}

/// The catalog as this node knows it.
#[derive(Clone, Default)]
pub struct Published {
    pub catalog: Arc<Catalog>,
    leader: Option<NodeId>,
    /// Whether this is the only voter, so that no other node can know of a later state.
    pub is_current: bool,
}

pub struct Machine {
    context: Arc<Context>,
    catalog: Arc<Catalog>,
    shown: Arc<Shown>,
}

impl Ledger {
    pub fn open(context: &Arc<Context>, storage: Storage) -> Result<Self> {
        let shown = Arc::<Shown>::default();
        let (catalog, context) = (Arc::default(), context.clone());
        let machine = Machine { context: context.clone(), catalog, shown: shown.clone() };
        Ok(Self { groups: Groups::open(&context, storage, machine)?, shown })
    }

    /// Starts the catalog of a new cluster in `storage`, unless that has been done.
    pub fn found(context: &Context, storage: &Storage) -> Result<()> {
        let me = context.identity.node;
        let config = pcube_replica::Config::new(me, context.host.random());
        let mut node = Node::open(config, storage.log.clone(), storage.disk.clone())?;
        let catalog = Catalog::founded_by(context.introduction.clone(), context.tuning.keys);
        node.create(GROUP, &[me], catalog.save()?);
        while node.has_work() {
            node.flush(&mut |_| {})?;
        }
        Ok(())
    }

    /// The latest state that this node has applied, which may be stale.
    pub fn latest(&self) -> Arc<Catalog> {
        self.shown.state.lock().catalog.clone()
    }

    pub fn published(&self) -> Published {
        self.shown.state.lock().clone()
    }

    pub fn leader(&self) -> Option<NodeId> {
        self.shown.state.lock().leader
    }

    pub async fn status(&self) -> Result<Option<Status>> {
        self.groups.with(|node, _| Ok(node.status(GROUP))).await
    }

    /// Waits for a state that passes `test`.
    pub async fn when(&self, test: impl Fn(&Catalog) -> bool) -> Arc<Catalog> {
        self.shown.changed.until(|| Some(self.latest()).filter(|catalog| test(catalog))).await
    }

    /// Logs an encoded command, if this node leads.
    pub async fn propose(&self, command: Bytes) -> Result<Response> {
        match self.groups.propose(GROUP, command).await {
            Ok((index, verdict)) => Ok(Response::Decided { index, verdict }),
            Err(Miss::Refused(Refusal::NotLeader(leader))) => Ok(Response::Redirect(leader)),
            Err(Miss::Refused(_)) => Ok(Response::Redirect(None)),
            Err(Miss::Abandoned) => {
                Err(Error::new(ErrorCode::OutcomeUnknown, "the catalog's leader changed"))
            }
            Err(Miss::Stopped(error)) => Err(error),
            Err(Miss::Failed(error)) => Err(Error::new(ErrorCode::OutcomeUnknown, error.message)),
        }
    }

    /// Replaces the log by a checkpoint, if it is longer than `log_bytes`.
    pub async fn checkpoint(&self, log_bytes: u64) -> Result<()> {
        let checkpoint = move |node: &mut Node, machine: &mut Machine| match node.status(GROUP) {
            Some(status) if status.log_bytes > log_bytes => machine.checkpoint(GROUP, node),
            _ => Ok(()),
        };
        self.groups.with(checkpoint).await
    }
}

impl Machines for Machine {
    type Reply = Verdict;

    fn restore(&mut self, _: GroupId, index: u64, checkpoint: Checkpoint) -> Result<()> {
        self.catalog = Arc::new(Catalog::load(index, &checkpoint.state)?);
        Ok(())
    }

    fn apply(&mut self, _: GroupId, index: u64, data: &[u8]) -> Result<Verdict> {
        let command = (!data.is_empty()).then(|| from_record(data)).transpose()?;
        let catalog = Arc::make_mut(&mut self.catalog);
        catalog.index = index;
        Ok(command.map_or(Verdict::Wait, |command| catalog.apply(command)))
    }

    fn checkpoint(&mut self, group: GroupId, node: &mut Node) -> Result<()> {
        let checkpoint = self.catalog.save()?;
        self.context.host.failpoint("catalog::checkpoint");
        match node.checkpoint(group, self.catalog.index, checkpoint) {
            Err(error) if error.code == ErrorCode::Conflict => Ok(()),
            taken => taken,
        }
    }

    /// A drained coordinator keeps its last catalog, which stays true of its time.
    fn remove(&mut self, _: GroupId) {}

    fn publish(&mut self, node: &Node) {
        let (leader, is_current) = (node.leader(GROUP), node.is_current(GROUP));
        let published = Published { catalog: self.catalog.clone(), leader, is_current };
        let before = std::mem::replace(&mut *self.shown.state.lock(), published).catalog;
        if !Arc::ptr_eq(&before.nodes, &self.catalog.nodes) {
            for (&id, node) in self.catalog.nodes.iter() {
                self.context.learn_address(id, &node.introduction.address);
            }
        }
        if before.index != self.catalog.index {
            self.shown.changed.raise();
        }
    }
}
