//! How each command changes the catalog.

use std::sync::Arc;

use pcube_model::{Error, Result};
use pcube_protocol::node::{Commit, Head, Introduction, NodeId, ShardId, TxnId, Verdict};

use super::{
    Action, Catalog, Command, Effect, Enrolled, Finished, Key, Receipt, Session, Shard, ShardWrite,
    Table, TableId, conflict, dropped, name_taken,
};

impl Catalog {
    pub fn apply(&mut self, command: Command) -> Verdict {
        let verdict = match command {
            Command::Step { txn, finished, action } => self.step(txn, finished, action),
            command => self.manage(command).map(Verdict::Done),
        };
        self.release_ended();
        verdict.unwrap_or_else(Verdict::Refused)
    }

    fn manage(&mut self, command: Command) -> Result<u64> {
        match command {
            Command::Join(introduction) => return Ok(self.join(introduction)),
            Command::Drain(node) => self.drain(node)?,
            Command::Forget(node) => _ = Arc::make_mut(&mut self.nodes).remove(&node),
            Command::OpenSession(node) => {
                self.sessions.retain(|_, session| session.node != node);
                self.last_session += 1;
                self.sessions.insert(self.last_session, Session::new(node));
                return Ok(self.last_session);
            }
            Command::CloseSession(session) => _ = self.sessions.remove(&session),
            Command::Place { table, shard, replicas } => {
                let shard = self.shard_mut(table, shard)?;
                (shard.replicas, shard.has_moved) = (replicas, true);
            }
            Command::Tighten { table, shard, writes, envelope } => {
                let shard = self.shard_mut(table, shard)?;
                if shard.head.writes == writes {
                    (shard.envelope, shard.measured) = (Arc::new(envelope), writes);
                }
            }
            Command::Step { .. } => return Err(Error::internal("a write is not management")),
        }
        Ok(self.version)
    }

    fn join(&mut self, introduction: Introduction) -> NodeId {
        let nodes = Arc::make_mut(&mut self.nodes);
        let same = nodes.iter_mut().find(|(_, node)| node.introduction.nonce == introduction.nonce);
        if let Some((&id, node)) = same {
            node.introduction = introduction;
            return id;
        }
        for node in nodes.values_mut() {
            node.draining |= node.introduction.address == introduction.address;
        }
        self.last_node += 1;
        nodes.insert(self.last_node, Enrolled { introduction, draining: false });
        self.last_node
    }

    fn drain(&mut self, id: NodeId) -> Result<()> {
        let unknown = || Error::invalid(format!("there is no node {id}; SHOW NODES lists them"));
        let role = self.nodes.get(&id).ok_or_else(unknown)?.introduction.role;
        let mut others = self.nodes.iter().filter(|(other, node)| **other != id && !node.draining);
        if !others.any(|(_, node)| node.introduction.role == role) {
            let message = format!("no other node could take over from node {id}; add one first");
            return Err(Error::invalid(message));
        }
        Arc::make_mut(&mut self.nodes).entry(id).and_modify(|node| node.draining = true);
        Ok(())
    }

    fn step(&mut self, txn: TxnId, finished: Finished, action: Action) -> Result<Verdict> {
        if let Some(session) = self.sessions.get_mut(&txn.session) {
            session.finish(finished);
            if let Some(verdict) = session.decided.get(&txn.number) {
                return Ok(verdict.clone());
            }
        }
        if self.has_ended(txn) {
            return Err(conflict("the write was aborted while its coordinator was out of reach"));
        }
        self.act(txn, action)
    }

    fn act(&mut self, txn: TxnId, action: Action) -> Result<Verdict> {
        if self.must_wait(txn, &action) {
            return Ok(Verdict::Wait);
        }
        match action {
            Action::Release => {}
            Action::Draft { definition, router, shards } => {
                let shards = shards.into_iter().map(|new| {
                    let (id, first_key, replicas) = (self.new_id(), new.first_key, new.replicas);
                    let (head, envelope) = (Head::default(), Arc::default());
                    let (has_moved, measured) = (false, 0);
                    Arc::new(Shard { id, first_key, replicas, has_moved, head, envelope, measured })
                });
                let (shards, id) = (shards.collect(), self.new_id());
                let (draft, lock, holds) = (Some(txn), None, Vec::new());
                let table =
                    Table { id, definition, router, shards, changed: 0, draft, lock, holds };
                self.tables.insert(id, Arc::new(table));
                return Ok(Verdict::Done(id));
            }
            Action::Hold(table) => self.table_mut(table)?.holds.push(txn),
            Action::Lock(table) => self.table_mut(table)?.lock = Some(txn),
            Action::Commit { keys, effects } => return Ok(self.decide(txn, &keys, effects)),
            Action::Fragment { number, bytes } => self.fragments.insert(txn, number, bytes),
            Action::Assemble(numbers) => {
                return self.act(txn, self.fragments.assemble(txn, numbers)?);
            }
        }
        Ok(Verdict::Done(self.version))
    }

    fn must_wait(&self, txn: TxnId, action: &Action) -> bool {
        let is_locked = |table: &TableId| {
            self.tables.get(table).and_then(|table| table.lock).is_some_and(|owner| owner != txn)
        };
        match action {
            Action::Release
            | Action::Draft { .. }
            | Action::Fragment { .. }
            | Action::Assemble(_) => false,
            Action::Hold(table) | Action::Lock(table) => is_locked(table),
            Action::Commit { effects, .. } => effects.iter().any(|(table, _)| is_locked(table)),
        }
    }

    /// A refusal is as final as a commit: a delayed copy of the command must not succeed later.
    fn decide(
        &mut self,
        txn: TxnId,
        keys: &[(Key, u64)],
        effects: Vec<(TableId, Effect)>,
    ) -> Verdict {
        let verdict = match self.clone().commit(txn, keys, effects) {
            Ok(next) => {
                *self = next;
                Verdict::Done(self.version)
            }
            Err(error) => Verdict::Refused(error),
        };
        if let Some(session) = self.sessions.get_mut(&txn.session) {
            session.decided.insert(txn.number, verdict.clone());
        }
        verdict
    }

    fn commit(
        mut self,
        txn: TxnId,
        keys: &[(Key, u64)],
        effects: Vec<(TableId, Effect)>,
    ) -> Result<Self> {
        self.version += 1;
        let version = self.version;
        for &(key, rows) in keys {
            if self.keys.contains(key.name) {
                return Err(conflict("another write took the key meanwhile"));
            }
            self.keys.insert(key, Receipt { rows, version });
        }
        for (table, effect) in effects {
            self.take_effect(txn, table, effect)?;
            self.tables.entry(table).and_modify(|table| Arc::make_mut(table).changed = version);
        }
        Ok(self)
    }

    fn take_effect(&mut self, txn: TxnId, id: TableId, effect: Effect) -> Result<()> {
        let table = self.table(id)?;
        match effect {
            Effect::Expect(changed) if table.changed == changed => {}
            Effect::Expect(_) => return Err(conflict("another write changed the table meanwhile")),
            Effect::Write(write) => self.shard_mut(id, write.shard)?.commit(txn, &write),
            Effect::Publish if self.find(table.name()).is_some() => {
                return Err(name_taken(table.name()));
            }
            Effect::Publish => self.table_mut(id)?.draft = None,
            Effect::Reshape { draft, old } => {
                let draft = self.tables.remove(&draft).ok_or_else(dropped)?;
                if self.table_mut(id)?.replace(&old, &draft)? != draft.rows() {
                    return Err(Error::internal("new shards lack rows of those that they replace"));
                }
            }
            Effect::Revive { draft, old } => {
                let draft = self.tables.remove(&draft).ok_or_else(dropped)?;
                self.table_mut(id)?.replace(&[old], &draft)?;
            }
            Effect::Define(next) if next.design.revision == table.design().revision + 1 => {
                self.table_mut(id)?.definition = next;
            }
            Effect::Define(_) => return Err(conflict("the table was altered meanwhile")),
            Effect::Drop => _ = self.tables.remove(&id),
        }
        Ok(())
    }

    /// Frees the drafts, locks, holds and fragments of writes that have ended.
    pub(super) fn release_ended(&mut self) {
        let claims = |table: &Table| [table.draft, table.lock].into_iter().flatten();
        let tables = self.tables.values();
        let claims = tables.flat_map(|table| claims(table).chain(table.holds.iter().copied()));
        let claims = claims.chain(self.fragments.writes());
        let ended: Vec<TxnId> = claims.filter(|&txn| self.has_ended(txn)).collect();
        if ended.is_empty() {
            return;
        }
        self.fragments.release(&ended);
        self.tables.retain(|_, table| table.draft.is_none_or(|txn| !ended.contains(&txn)));
        for table in self.tables.values_mut().map(Arc::make_mut) {
            table.lock.take_if(|txn| ended.contains(txn));
            table.holds.retain(|txn| !ended.contains(txn));
        }
    }

    fn new_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    fn table_mut(&mut self, id: TableId) -> Result<&mut Table> {
        self.tables.get_mut(&id).map(Arc::make_mut).ok_or_else(dropped)
    }

    fn shard_mut(&mut self, table: TableId, shard: ShardId) -> Result<&mut Shard> {
        let table = self.table_mut(table)?;
        let position = table.position(shard).ok_or_else(reshaped)?;
        Ok(Arc::make_mut(&mut table.shards[position]))
    }
}

impl Shard {
    fn commit(&mut self, txn: TxnId, write: &ShardWrite) {
        let head = &mut self.head;
        let unlogged = head.writes.saturating_sub(write.logged) as usize;
        head.recent.drain(..head.recent.len().saturating_sub(unlogged));
        head.recent.push(Commit { txn, index: write.index });
        head.writes += 1;
        let envelope = Arc::make_mut(&mut self.envelope);
        envelope.remove(&write.removed);
        envelope.add(&write.added);
    }
}

impl Table {
    /// Puts the draft's shards in place of `old`, and says how many rows those had.
    fn replace(&mut self, old: &[ShardId], draft: &Self) -> Result<u64> {
        if !self.holds.is_empty() || self.design().revision != draft.design().revision {
            return Err(conflict("the table is being loaded or altered"));
        }
        let start = old.first().and_then(|&first| self.position(first)).ok_or_else(reshaped)?;
        let range = start..start + old.len();
        let replaced = self.shards.get(range.clone()).ok_or_else(reshaped)?;
        if !replaced.iter().map(|shard| &shard.id).eq(old) {
            return Err(reshaped());
        }
        let rows: u64 = replaced.iter().map(|shard| shard.envelope.rows()).sum();
        if replaced[0].first_key != draft.shards[0].first_key {
            return Err(Error::internal("new shards do not match those that they replace"));
        }
        self.shards.splice(range, draft.shards.iter().cloned());
        self.router.clone_from(&draft.router);
        Ok(rows)
    }
}

fn reshaped() -> Error {
    conflict("a shard was split or merged meanwhile")
}
