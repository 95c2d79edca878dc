//! The task that drives a node's Raft groups. Whatever arrives during one fsync shares the next.

use std::{
    collections::BTreeMap,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, OnceLock},
};

use bytes::Bytes;
use futures::channel::oneshot;
use pcube_model::{Error, Result};
use pcube_protocol::node::Job;
use pcube_replica::{Checkpoint, Disk, Event, GroupId, Log, Node, Packet, Refusal, TICK, Ticket};
use tokio::sync::mpsc;

use crate::{Context, decode, outbox::Outbox, unavailable};

const INBOX_COMMANDS: usize = 4096;

/// Where a node's groups are kept.
#[derive(Clone)]
pub struct Storage {
    /// Their log.
    pub log: Arc<dyn Log>,
    /// Their files.
    pub disk: Arc<dyn Disk>,
}

/// The state machines of a node's groups. An error from any method stops the node.
pub trait Machines: Send + 'static {
    /// What applying an entry tells its proposer.
    type Reply: Send + 'static;

    /// Replaces a group's machine by the one in `checkpoint`.
    fn restore(&mut self, group: GroupId, index: u64, checkpoint: Checkpoint) -> Result<()>;

    /// Applies a committed entry, which may be empty.
    fn apply(&mut self, group: GroupId, index: u64, data: &[u8]) -> Result<Self::Reply>;

    /// Hands `node` a checkpoint of the group.
    fn checkpoint(&mut self, group: GroupId, node: &mut Node) -> Result<()>;

    /// Drops a group's machine.
    fn remove(&mut self, group: GroupId);

    /// Shows readers what has been applied. Nobody hears of an entry before this.
    fn publish(&mut self, node: &Node);
}

/// Why a proposal or read came to nothing.
#[derive(Clone, Debug)]
pub enum Miss {
    /// It was not taken.
    Refused(Refusal),
    /// It was taken, and leadership was lost. A proposal may yet commit.
    Abandoned,
    /// It was not taken, because the node has stopped.
    Stopped(Error),
    /// It was taken, and then the node stopped. A proposal may yet commit.
    Failed(Error),
}

type Command<M> = Box<dyn FnOnce(&mut Driver<M>) + Send>;
type Waiter<T> = oneshot::Sender<Result<T, Miss>>;

/// The handle to a node's Raft groups.
pub struct Groups<M: Machines> {
    inbox: mpsc::Sender<Command<M>>,
    failure: Arc<OnceLock<Error>>,
}

struct Driver<M: Machines> {
    node: Node,
    machines: M,
    outbox: Outbox,
    proposals: BTreeMap<Ticket, Waiter<(u64, M::Reply)>>,
    reads: BTreeMap<Ticket, Waiter<()>>,
    /// What to tell whom, once the next flush is published.
    answers: Vec<Job>,
    stop: Option<oneshot::Sender<()>>,
    failure: Option<Error>,
}

impl<M: Machines> Groups<M> {
    /// Replays the log into `machines`, as far as it is known to be committed, and drives them on.
    pub fn open(context: &Arc<Context>, storage: Storage, machines: M) -> Result<Self> {
        let config = context.tuning.raft(context.identity.node, context.host.random());
        let mut driver = Driver {
            node: Node::open(config, storage.log, storage.disk)?,
            machines,
            outbox: Outbox::new(context.clone()),
            proposals: BTreeMap::new(),
            reads: BTreeMap::new(),
            answers: Vec::new(),
            stop: None,
            failure: None,
        };
        driver.flush()?;
        while driver.node.has_work() {
            driver.flush()?;
        }
        let (inbox, commands) = mpsc::channel(INBOX_COMMANDS);
        let failure = Arc::<OnceLock<Error>>::default();
        let task = driver.run(context.clone(), commands, failure.clone());
        context.host.spawn_thread(Box::pin(task));
        Ok(Self { inbox, failure })
    }

    /// Logs `data`, and gives its index and what came of applying it.
    pub async fn propose(&self, group: GroupId, data: Bytes) -> Result<(u64, M::Reply), Miss> {
        self.ask(move |driver, waiter| match driver.node.propose(group, data) {
            Ok(ticket) => drop(driver.proposals.insert(ticket, waiter)),
            Err(refusal) => drop(waiter.send(Err(Miss::Refused(refusal)))),
        })
        .await
    }

    /// Waits until the group's machine reflects all that was committed before the call.
    pub async fn read(&self, group: GroupId) -> Result<(), Miss> {
        self.ask(move |driver, waiter| match driver.node.read(group) {
            Ok(ticket) => drop(driver.reads.insert(ticket, waiter)),
            Err(refusal) => drop(waiter.send(Err(Miss::Refused(refusal)))),
        })
        .await
    }

    /// Runs `act`, and answers once what it did is durable. An error from it stops the node.
    pub async fn with<T, F>(&self, act: F) -> Result<T>
    where
        T: Send + 'static,
        F: FnOnce(&mut Node, &mut M) -> Result<T> + Send + 'static,
    {
        let asked = self.ask(|driver, waiter| match act(&mut driver.node, &mut driver.machines) {
            Ok(value) => driver.answers.push(Box::new(|| drop(waiter.send(Ok(value))))),
            Err(error) => {
                driver.failure = Some(error.clone());
                drop(waiter.send(Err(Miss::Failed(error))));
            }
        });
        asked.await.map_err(|miss| match miss {
            Miss::Failed(error) => error,
            _ => self.stopped(),
        })
    }

    /// Hands over packets from a peer, unless too much is waiting already.
    pub fn receive(&self, packets: &[Bytes]) -> Result<()> {
        let packets: Vec<Packet> =
            packets.iter().map(|bytes| decode(bytes)).collect::<Result<_>>()?;
        let deliver = |driver: &mut Driver<M>| {
            packets.into_iter().for_each(|packet| driver.node.receive(packet));
        };
        self.inbox.try_send(Box::new(deliver)).map_err(|_| unavailable("the node is busy"))
    }

    /// The failure of the disk that stopped the groups, if one has.
    pub fn failure(&self) -> Option<&Error> {
        self.failure.get()
    }

    /// Asks peers to take over the groups that this node leads, and gives them a moment to.
    pub async fn hand_over(&self, context: &Context) -> Result<()> {
        const LOOKS: u32 = 20;
        let me = context.identity.node;
        for _ in 0..LOOKS {
            let leads = self.with(move |node, _| {
                node.hand_over();
                let mut statuses = node.groups().filter_map(|group| node.status(group));
                Ok(statuses.any(|status| status.leader == Some(me) && status.voters.len() > 1))
            });
            if !leads.await? {
                break;
            }
            context.host.sleep(TICK / 2).await;
        }
        Ok(())
    }

    /// Flushes what is pending and closes the log.
    pub async fn stop(&self) {
        let (stop, stopped) = oneshot::channel();
        if self.inbox.send(Box::new(|driver| driver.stop = Some(stop))).await.is_ok() {
            stopped.await.ok();
        }
    }

    async fn ask<T, F>(&self, command: F) -> Result<T, Miss>
    where
        T: Send + 'static,
        F: FnOnce(&mut Driver<M>, Waiter<T>) + Send + 'static,
    {
        let (waiter, answer) = oneshot::channel();
        let sent = self.inbox.send(Box::new(|driver| command(driver, waiter))).await;
        sent.map_err(|_| Miss::Stopped(self.stopped()))?;
        answer.await.unwrap_or_else(|_| Err(Miss::Failed(self.stopped())))
    }

    fn stopped(&self) -> Error {
        self.failure().cloned().unwrap_or_else(|| unavailable("the node is shutting down"))
    }
}

impl<M: Machines> Driver<M> {
    async fn run(
        mut self,
        context: Arc<Context>,
        mut inbox: mpsc::Receiver<Command<M>>,
        failure: Arc<OnceLock<Error>>,
    ) {
        let host = &context.host;
        let mut next_tick = host.now() + TICK;
        while self.stop.is_none() || self.node.has_work() {
            if !self.node.has_work() {
                match host.timeout(next_tick.saturating_sub(host.now()), inbox.recv()).await {
                    Some(Some(command)) => command(&mut self),
                    Some(None) => break,
                    None => {}
                }
            }
            for _ in 0..inbox.len() {
                inbox.try_recv().into_iter().for_each(|command| command(&mut self));
            }
            if host.now() >= next_tick {
                self.node.tick();
                next_tick = host.now() + TICK;
            }
            if let Err(cause) = self.failure.take().map_or_else(|| self.flush_or_fail(), Err) {
                let message = format!(
                    "{cause}; this node takes no more writes until that is put right and it is \
                     restarted"
                );
                tracing::error!("{message}");
                failure.get_or_init(|| Error::new(cause.code, message));
                break;
            }
        }
        let stop = self.stop.take();
        drop((inbox, self));
        drop(stop);
    }

    /// A broken invariant must stop the node as visibly as a broken disk does.
    fn flush_or_fail(&mut self) -> Result<()> {
        let flushed = catch_unwind(AssertUnwindSafe(|| self.flush()));
        flushed.unwrap_or_else(|_| Err(Error::internal("applying the log panicked")))
    }

    fn flush(&mut self) -> Result<()> {
        let events = self.node.flush(&mut |packet| self.outbox.send(&packet))?;
        for (group, event) in events {
            match event {
                Event::Restore { index, checkpoint } => {
                    self.machines.restore(group, index, checkpoint)?;
                }
                Event::Apply { index, data, ticket } => {
                    let reply = self.machines.apply(group, index, &data)?;
                    if let Some(waiter) = ticket.and_then(|ticket| self.proposals.remove(&ticket)) {
                        self.answers.push(Box::new(move || drop(waiter.send(Ok((index, reply))))));
                    }
                }
                Event::Readable(ticket) => {
                    if let Some(waiter) = self.reads.remove(&ticket) {
                        self.answers.push(Box::new(|| drop(waiter.send(Ok(())))));
                    }
                }
                Event::Abandoned(ticket) => self.abandon(ticket),
                Event::Leader(_) => {}
                Event::CheckpointWanted => self.machines.checkpoint(group, &mut self.node)?,
                Event::Removed => self.machines.remove(group),
            }
        }
        self.machines.publish(&self.node);
        self.answers.drain(..).for_each(|answer| answer());
        Ok(())
    }

    fn abandon(&mut self, ticket: Ticket) {
        if let Some(waiter) = self.proposals.remove(&ticket) {
            drop(waiter.send(Err(Miss::Abandoned)));
        }
        if let Some(waiter) = self.reads.remove(&ticket) {
            drop(waiter.send(Err(Miss::Abandoned)));
        }
    }
}
