//! One attempt at a write. It takes effect by one entry in the catalog's log, or never.

use std::{
    collections::BTreeMap,
    mem,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU32, Ordering},
    },
};

use futures::future::{join_all, try_join_all};
use parking_lot::Mutex;
use pcube_model::Result;
use pcube_node::{to_record, unavailable};
use pcube_protocol::node::{NodeId, ShardId, TxnId};
use pcube_segment::Router;

use crate::{
    Coordinator,
    catalog::{
        Action, Command, Definition, Effect, Key, SessionId, Shard, ShardWrite, Table, TableId,
    },
    ledger::RETRY,
};

/// What a write has staged on one shard.
pub(super) struct Staged {
    pub table: TableId,
    pub write: ShardWrite,
    pub parts: u32,
}

/// A write in progress. Dropping it before it commits aborts it.
pub struct Txn {
    pub(super) coordinator: Arc<Coordinator>,
    pub(super) id: TxnId,
    pub(super) staged: Mutex<BTreeMap<ShardId, Staged>>,
    /// How many fragment numbers it has used.
    fragments: AtomicU32,
    committed: AtomicBool,
}

impl Coordinator {
    pub(crate) async fn begin(self: &Arc<Self>) -> Result<Arc<Txn>> {
        let mut current = self.writer.session.lock().await;
        let catalog = self.ledger.latest();
        let is_open =
            |id: &SessionId| *id > catalog.last_session || catalog.sessions.contains_key(id);
        let session = match current.filter(is_open) {
            Some(session) => session,
            None => *current.insert(self.command(&Command::OpenSession(self.id())).await?),
        };
        let mut numbers = self.writer.numbers.lock();
        let number = numbers.next;
        numbers.next += 1;
        numbers.open.insert(number);
        Ok(Arc::new(Txn {
            coordinator: self.clone(),
            id: TxnId { session, number },
            staged: Mutex::default(),
            fragments: AtomicU32::new(0),
            committed: AtomicBool::new(false),
        }))
    }

    /// Aborts every write that this node has begun.
    pub(crate) async fn close_session(&self) -> Result<()> {
        let session = self.writer.session.lock().await.take();
        match session {
            Some(session) => self.command(&Command::CloseSession(session)).await.map(drop),
            None => Ok(()),
        }
    }

    /// Aborts the writes that this node had begun before it last stopped.
    pub(crate) async fn close_old_sessions(&self) -> Result<()> {
        let current = self.writer.session.lock().await;
        for (&id, session) in &self.ledger.latest().sessions {
            if session.node == self.id() && Some(id) != *current {
                self.command(&Command::CloseSession(id)).await?;
            }
        }
        Ok(())
    }

    /// Tells the catalog that an aborted write is finished, until it has taken that in.
    async fn release(self: Arc<Self>, txn: TxnId) {
        while !self.ledger.latest().has_ended(txn) {
            if self.command(&self.writer.step(txn, Action::Release)).await.is_err() {
                self.host().sleep(self.tuning().heartbeat).await;
            }
        }
    }

    /// Starts a new shard's replicas. A majority will do: its leader brings up the rest.
    async fn create(&self, table: &Table, shard: &Shard) -> Result<()> {
        let (voters, started) = (&shard.replicas, self.host().now());
        let create = |node: &NodeId| self.call(*node, shard.creation(table));
        loop {
            // The first voter stands for election at once, so the others must be there.
            let mut results = join_all(voters[1..].iter().map(create)).await;
            results.push(create(&voters[0]).await);
            results.retain(Result::is_err);
            if 2 * results.len() < voters.len() {
                return Ok(());
            }
            if self.worker.is_some() || self.context.since(started) > self.tuning().patience {
                return results.swap_remove(0).map(drop);
            }
            self.host().sleep(4 * RETRY).await;
        }
    }
}

impl Txn {
    pub fn coordinator(&self) -> &Arc<Coordinator> {
        &self.coordinator
    }

    async fn step(&self, action: Action) -> Result<u64> {
        let coordinator = &self.coordinator;
        let is_commit = matches!(action, Action::Commit { .. });
        let action = self.shorten(action).await?;
        coordinator.submit(&coordinator.writer.step(self.id, action), is_commit).await
    }

    /// An action that fits one entry and does the same. A long one is first logged in fragments.
    async fn shorten(&self, action: Action) -> Result<Action> {
        let coordinator = &self.coordinator;
        let size = coordinator.tuning().fragment_bytes;
        let encoded = to_record(&action)?;
        if encoded.len() <= size {
            return Ok(action);
        }
        let count = encoded.len().div_ceil(size) as u32;
        let first = self.fragments.fetch_add(count, Ordering::Relaxed);
        for (number, slice) in (first..).zip(encoded.chunks(size)) {
            let fragment = Action::Fragment { number, bytes: encoded.slice_ref(slice) };
            coordinator.command(&coordinator.writer.step(self.id, fragment)).await?;
        }
        Ok(Action::Assemble(first..first + count))
    }

    /// The table as this write has just claimed it.
    async fn claimed(&self, id: TableId, is_ours: impl Fn(&Table) -> bool) -> Result<Arc<Table>> {
        let latest = self.coordinator.ledger.latest();
        match latest.tables.get(&id).filter(|table| is_ours(table)) {
            Some(table) => Ok(table.clone()),
            None => Ok(self.coordinator.pin().await?.table(id)?.clone()),
        }
    }

    /// Makes an empty table that nobody sees, whose shards begin at `first_keys`.
    pub async fn draft(
        &self,
        definition: Arc<Definition>,
        router: Option<Arc<Router>>,
        first_keys: &[u64],
    ) -> Result<Arc<Table>> {
        let coordinator = &self.coordinator;
        let started = coordinator.host().now();
        let shards = loop {
            match coordinator.place_new(&definition, first_keys) {
                Some(shards) => break shards,
                None if coordinator.context.since(started) > coordinator.tuning().patience => {
                    return Err(unavailable("too few workers are up; see `pcube cluster status`"));
                }
                None => coordinator.host().sleep(RETRY).await,
            }
        };
        let id = self.step(Action::Draft { definition, router, shards }).await?;
        self.coordinator.host().failpoint("txn::after_draft");
        let table = self.claimed(id, |_| true).await?;
        try_join_all(table.shards.iter().map(|shard| coordinator.create(&table, shard))).await?;
        Ok(table)
    }

    /// Keeps the table's shards from splitting or merging, and gives it as it then is.
    pub async fn hold(&self, table: TableId) -> Result<Arc<Table>> {
        self.step(Action::Hold(table)).await?;
        self.claimed(table, |table| table.holds.contains(&self.id)).await
    }

    /// Keeps other writes from committing to the table, and gives it as it then is.
    pub async fn lock(&self, table: TableId) -> Result<Arc<Table>> {
        self.step(Action::Lock(table)).await?;
        self.coordinator.host().failpoint("txn::after_lock");
        self.claimed(table, |table| table.lock == Some(self.id)).await
    }

    /// Makes `effects` and then all that is staged take effect, and gives the new version. Each key
    /// comes with the number of rows to report for it.
    pub async fn commit(
        &self,
        keys: Vec<(Key, u64)>,
        mut effects: Vec<(TableId, Effect)>,
    ) -> Result<u64> {
        let staged = mem::take(&mut *self.staged.lock()).into_values();
        effects.extend(staged.map(|staged| (staged.table, Effect::Write(staged.write))));
        self.coordinator.host().failpoint("txn::before_commit");
        let version = self.step(Action::Commit { keys, effects }).await?;
        self.coordinator.host().failpoint("txn::after_commit");
        self.committed.store(true, Ordering::Relaxed);
        Ok(version)
    }
}

impl Drop for Txn {
    fn drop(&mut self) {
        self.coordinator.writer.numbers.lock().open.remove(&self.id.number);
        if !*self.committed.get_mut() {
            self.coordinator.context.spawn(self.coordinator.clone().release(self.id));
        }
    }
}
