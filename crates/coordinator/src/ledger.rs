//! The catalog's Raft group: reading its latest state, and adding to its log.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use parking_lot::Mutex;
use pcube_model::{Error, ErrorCode, Result};
use pcube_protocol::node::{Call, NodeId, Response, Signal, Verdict};
use pcube_replica::{Checkpoint, GroupId, MAX_ENTRY_BYTES, Node, Refusal, Status};
use pcube_worker::node::{Context, Groups, Machines, Miss, Storage, decode, encode, unavailable};

use crate::{
    Coordinator,
    catalog::{Catalog, Command},
};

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

#[derive(Clone, Default)]
struct Published {
    catalog: Arc<Catalog>,
    leader: Option<NodeId>,
    /// Whether this is the only voter, so that no other node can know of a later state.
    is_current: bool,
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

impl Coordinator {
    /// A state of the catalog that shows every write acknowledged before the call.
    pub(crate) async fn pin(&self) -> Result<Arc<Catalog>> {
        let Published { catalog, is_current, .. } = self.ledger.shown.state.lock().clone();
        if is_current {
            return Ok(catalog);
        }
        let read = async {
            loop {
                match self.ledger.groups.read(GROUP).await {
                    Ok(()) => return Ok(self.ledger.latest()),
                    Err(Miss::Stopped(error) | Miss::Failed(error)) => {
                        return Err(unavailable(error.message));
                    }
                    Err(Miss::Refused(Refusal::NoReplica)) if self.is_draining() => {
                        return Err(unavailable("this coordinator was drained; use another"));
                    }
                    Err(_) => self.host().sleep(RETRY).await,
                }
            }
        };
        self.host().timeout(self.tuning().patience, read).await.ok_or_else(no_leader)?
    }

    fn is_draining(&self) -> bool {
        self.ledger.latest().nodes.get(&self.id()).is_some_and(|node| node.draining)
    }

    /// Has the catalog carry out a command, and gives the version or id that came of it.
    ///
    /// Afterwards the local catalog shows the effect, unless this node is cut off.
    pub(crate) async fn command(&self, command: &Command) -> Result<u64> {
        self.submit(command, false).await
    }

    /// As [`command`](Self::command). If it commits a write, a failure says whether it may have.
    pub(crate) async fn submit(&self, command: &Command, is_commit: bool) -> Result<u64> {
        let (entry, tuning) = (encode(command)?, self.tuning());
        if entry.len() > MAX_ENTRY_BYTES {
            let message = "the command is too long for the catalog's log";
            return Err(Error::new(ErrorCode::LimitExceeded, message));
        }
        let (started, mut in_doubt) = (self.host().now(), false);
        let failure = loop {
            let (index, verdict) = match self.decide(&entry, &mut in_doubt).await {
                Ok(decided) => decided,
                Err(error) => break error,
            };
            let applied = self.ledger.when(|catalog| catalog.index >= index);
            let applied = self.host().timeout(tuning.suspect_after, applied).await;
            match verdict {
                Verdict::Done(value) => return Ok(value),
                // While its session lives, the catalog gives each copy of a commit the same answer.
                Verdict::Refused(error) => match (command, applied) {
                    (Command::Step { txn, .. }, Some(catalog))
                        if catalog.sessions.contains_key(&txn.session) =>
                    {
                        return Err(error);
                    }
                    _ => break error,
                },
                Verdict::Wait if self.context.since(started) > 2 * tuning.dead_after => {
                    break unavailable("another write has held the table for too long; try again");
                }
                Verdict::Wait => self.wait_for_unlock(index).await,
            }
        };
        Err(explain(failure, is_commit && in_doubt))
    }

    /// Gets `entry` logged at least once. Sets `in_doubt` if a copy may be logged unseen.
    async fn decide(&self, entry: &Bytes, in_doubt: &mut bool) -> Result<(u64, Verdict)> {
        let (started, patience) = (self.host().now(), self.tuning().patience);
        while self.context.since(started) < patience {
            let remote = self.ledger.leader().filter(|&leader| leader != self.id());
            *in_doubt |= remote.is_some();
            let asked = async {
                match remote {
                    Some(leader) => self.call(leader, Call::Propose(entry.clone())).await,
                    None => self.ledger.propose(entry.clone()).await,
                }
            };
            match self.host().timeout(patience / 4, asked).await {
                Some(Ok(Response::Decided { index, verdict })) => return Ok((index, verdict)),
                Some(Ok(_)) => {}
                Some(Err(error)) if remote.is_none() && self.ledger.groups.failure().is_some() => {
                    *in_doubt |= error.code == ErrorCode::OutcomeUnknown;
                    return Err(error);
                }
                Some(Err(_)) | None => *in_doubt = true,
            }
            self.host().sleep(RETRY).await;
        }
        Err(no_leader())
    }

    /// Waits until some lock that was held at `index` is let go, or for a moment.
    async fn wait_for_unlock(&self, index: u64) {
        let locks = |catalog: &Catalog| -> Vec<_> {
            catalog.tables.values().filter_map(|table| table.lock).collect()
        };
        let held = locks(&self.ledger.latest());
        let freed = self
            .ledger
            .when(|catalog| catalog.index >= index && (held.is_empty() || locks(catalog) != held));
        self.host().timeout(self.tuning().heartbeat, freed).await;
    }
}

/// Only a commit's fate is worth doubting: any other command changes no rows.
fn explain(failure: Error, may_have_committed: bool) -> Error {
    if may_have_committed {
        let message = format!(
            "the write may or may not have committed, since {failure}. Check for its rows, or \
             repeat it if it has a key"
        );
        Error::new(ErrorCode::OutcomeUnknown, message)
    } else if failure.code == ErrorCode::OutcomeUnknown {
        Error::new(ErrorCode::Io, failure.message)
    } else {
        failure
    }
}

fn no_leader() -> Error {
    unavailable("the catalog has no leader; a majority of the coordinators must be up and in touch")
}

impl Machines for Machine {
    type Reply = Verdict;

    fn restore(&mut self, _: GroupId, index: u64, checkpoint: Checkpoint) -> Result<()> {
        self.catalog = Arc::new(Catalog::load(index, &checkpoint.state)?);
        Ok(())
    }

    fn apply(&mut self, _: GroupId, index: u64, data: &[u8]) -> Result<Verdict> {
        let command = (!data.is_empty()).then(|| decode(data)).transpose()?;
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
