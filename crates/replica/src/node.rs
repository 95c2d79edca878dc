//! All the replicas on one node.

use std::{
    collections::{BTreeMap, BTreeSet},
    mem,
    sync::Arc,
};

use bytes::Bytes;
use pcube_model::{Error, ErrorCode, Result};
use protobuf::Message as _;
use raft::eraftpb::{Message, MessageType};
use rand::{RngExt, SeedableRng, rngs::SmallRng};

use crate::{
    Change, Checkpoint, Config, Disk, Event, GroupId, Log, NodeId, Packet, Refusal, Status, Ticket,
    file_group,
    group::Group,
    outbox::Outbox,
    packet::{Body, Letter},
    record::{self, Position, Saved, State},
    recovery::Recovery,
    roster::{ReplicaId, Roster},
    store::Store,
};

/// The tombstone of a group that is gone from every node.
const EVERY_REPLICA: ReplicaId = ReplicaId::MAX;

/// About what the small record of a replica or a tombstone takes in the log.
const RECORD_BYTES: u64 = 32;

/// The replicas on one node. Nothing is durable or sent until [`Node::flush`].
pub struct Node {
    config: Config,
    log: Arc<dyn Log>,
    disk: Arc<dyn Disk>,
    random: SmallRng,
    groups: BTreeMap<GroupId, Group>,
    /// For each group, the last replica that may not run here.
    tombstones: BTreeMap<GroupId, ReplicaId>,
    /// The groups that the next flush must visit.
    touched: BTreeSet<GroupId>,
    /// Groups whose files must go, whether or not a checkpoint named them.
    buried: BTreeSet<GroupId>,
    /// Changes that go ahead of the first write. Opening writes nothing, so it works on a full disk.
    repairs: Vec<Change>,
    out: Outbox,
    last_ticket: u64,
    failure: Option<Error>,
}

impl Node {
    /// Starts every replica in `log`, and removes the files that a crash left behind.
    ///
    /// # Errors
    /// [`ErrorCode::Corrupt`] if the log is not whole. No file is removed then.
    pub fn open(config: Config, log: Arc<dyn Log>, disk: Arc<dyn Disk>) -> Result<Self> {
        let Recovery { stores, tombstones, repairs } = Recovery::read(&log, &*disk)?;
        let mut node = Self {
            config,
            log,
            disk,
            random: SmallRng::seed_from_u64(config.seed),
            groups: BTreeMap::new(),
            tombstones,
            touched: BTreeSet::new(),
            buried: BTreeSet::new(),
            repairs,
            out: Outbox::default(),
            last_ticket: 0,
            failure: None,
        };
        for (group, store) in stores {
            node.start(group, store)?;
        }
        // A checkpoint that names a missing file may be out of date, and the other files in use.
        let files: BTreeSet<String> = node.disk.list()?.into_iter().collect();
        let lacks_a_file = |group: &Group| group.files().iter().any(|file| !files.contains(file));
        let spared: BTreeSet<GroupId> = node
            .groups
            .iter()
            .filter(|(_, group)| lacks_a_file(group))
            .map(|(id, _)| *id)
            .collect();
        node.sweep(|id| !spared.contains(&id))?;
        Ok(node)
    }

    fn start(&mut self, id: GroupId, store: Store) -> Result<&mut Group> {
        let (disk, seed) = (self.disk.clone(), self.random.random());
        let group = Group::start(id, self.config, disk, store, seed, &mut self.out)?;
        self.touched.insert(id);
        Ok(self.groups.entry(id).insert_entry(group).into_mut())
    }

    fn blank_store(&self, group: GroupId, replica: ReplicaId) -> Store {
        let position = Position { replica, ..Position::default() };
        Store::open(group, self.log.clone(), position, Saved::default())
    }

    /// Removes the files of the chosen groups that their replicas do not hold.
    fn sweep(&self, is_chosen: impl Fn(GroupId) -> bool) -> Result<()> {
        for file in self.disk.list()? {
            let Some(id) = file_group(&file).filter(|id| is_chosen(*id)) else { continue };
            if !self.groups.get(&id).is_some_and(|group| group.files().contains(&file)) {
                self.disk.remove(&file)?;
            }
        }
        Ok(())
    }

    /// Founds a group, if this node is among `voters` and has never held a replica of it.
    ///
    /// Call it on each voter with the same voters and state. The first voter listed stands for
    /// election at once; a sole voter leads on return.
    pub fn create(&mut self, group: GroupId, voters: &[NodeId], checkpoint: Checkpoint) {
        let roster = Roster::founding(voters);
        let Some(replica) = roster.newest_on(self.config.node) else { return };
        let is_in_use = |held: &Group| !held.is_blank() || held.replica() != replica;
        if self.tombstones.contains_key(&group) || self.groups.get(&group).is_some_and(is_in_use) {
            return;
        }
        if let Some(blank) = self.groups.remove(&group) {
            blank.close(&mut self.out);
        }
        let mut store = self.blank_store(group, replica);
        store.install(Saved { index: 1, term: 1, roster, checkpoint });
        let is_first = voters[0] == self.config.node;
        match self.start(group, store) {
            Ok(group) => {
                group.is_eager = is_first;
                group.campaign_if_eager();
            }
            Err(error) => self.failure = Some(error),
        }
    }

    fn replica(&self, group: GroupId) -> Option<&Group> {
        self.groups.get(&group).filter(|group| group.has_machine())
    }

    fn touch(&mut self, id: GroupId) -> Result<(&mut Group, &mut Outbox), Refusal> {
        let group = self.groups.get_mut(&id).filter(|group| group.has_machine());
        let group = group.ok_or(Refusal::NoReplica)?;
        self.touched.insert(id);
        Ok((group, &mut self.out))
    }

    fn next_ticket(&mut self) -> Ticket {
        self.last_ticket += 1;
        Ticket(self.last_ticket)
    }

    /// Appends to the log of a group that this node leads. The ticket comes back in
    /// [`Event::Apply`] or [`Event::Abandoned`].
    pub fn propose(&mut self, group: GroupId, data: Bytes) -> Result<Ticket, Refusal> {
        let ticket = self.next_ticket();
        self.touch(group)?.0.propose(data, ticket).map(|()| ticket)
    }

    /// Starts a linearizable read on any replica. The ticket comes back in [`Event::Readable`], or
    /// in [`Event::Abandoned`] after three seconds.
    pub fn read(&mut self, group: GroupId) -> Result<Ticket, Refusal> {
        let ticket = self.next_ticket();
        self.touch(group)?.0.read(ticket);
        Ok(ticket)
    }

    /// Whether this node is the group's only voter and its machine has every entry that any
    /// machine has, so that a linearizable read needs no [`Node::read`].
    pub fn is_current(&self, group: GroupId) -> bool {
        self.failure.is_none() && self.replica(group).is_some_and(Group::is_current)
    }

    /// Records the machine's state as of `index`, whose files must be durable already. The next
    /// flush stores it, and frees the log behind it and the files that it no longer names.
    ///
    /// # Errors
    /// [`ErrorCode::Conflict`] if the replica is gone or has a later checkpoint.
    pub fn checkpoint(&mut self, group: GroupId, index: u64, checkpoint: Checkpoint) -> Result<()> {
        let gone = |_| Error::new(ErrorCode::Conflict, format!("group {group} has left this node"));
        let (group, out) = self.touch(group).map_err(gone)?;
        group.checkpoint(index, checkpoint, out)
    }

    /// On the leader, starts moving the group to `voters`. Once that commits, this and any later
    /// leader see it through. Watch [`Status::target`] and [`Status::settled`].
    pub fn reconfigure(&mut self, group: GroupId, voters: &[NodeId]) -> Result<(), Refusal> {
        self.touch(group)?.0.reconfigure(voters)
    }

    /// On the leader, asks the voter on node `to` to take over.
    pub fn transfer_leader(&mut self, group: GroupId, to: NodeId) -> Result<(), Refusal> {
        self.touch(group)?.0.transfer_leader(to)
    }

    /// Asks another voter to take over each group that this node leads, as before a shutdown.
    pub fn hand_over(&mut self) {
        self.groups.values_mut().for_each(Group::hand_over);
        self.touched.extend(self.groups.keys());
    }

    /// Removes a group that is finished everywhere. It can never come to this node again.
    pub fn remove(&mut self, group: GroupId) {
        if self.tombstones.get(&group) != Some(&EVERY_REPLICA) {
            self.bury(group, EVERY_REPLICA);
        }
    }

    /// Asks the leader for a checkpoint in place of this follower's, whose files are damaged. The
    /// replica votes and acknowledges meanwhile. Repeat it until [`Event::Restore`] comes.
    pub fn repair(&mut self, group: GroupId) -> Result<(), Refusal> {
        self.touch(group).map(|(group, out)| group.ask_for_copy(out))
    }

    /// Makes this replica its group's only member, with `checkpoint` as its state and no log.
    /// Whatever else the group committed is lost, so this is only for when a majority is gone for
    /// good. Any other replica that gets in touch is told that it was removed.
    pub fn secede(&mut self, group: GroupId, checkpoint: Checkpoint) -> Result<()> {
        let start = self.replica(group).map(|held| held.secession(checkpoint));
        let start = start.ok_or_else(|| Error::invalid(format!("group {group} is not here")))?;
        self.restart(group, |store| store.install(start))
    }

    /// Starts a replica over from another checkpoint. `replace` gives the files that it frees.
    fn restart(
        &mut self,
        id: GroupId,
        replace: impl FnOnce(&mut Store) -> Vec<String>,
    ) -> Result<()> {
        let Some(group) = self.groups.remove(&id) else { return Ok(()) };
        let mut store = group.into_store(&mut self.out);
        self.out.garbage.extend(replace(&mut store));
        self.start(id, store).map(drop)
    }

    /// Asks `nodes` whether the replica here has been removed; if so, [`Event::Removed`] follows.
    /// A replica asks the members that it knows by itself, so this matters only if all of those
    /// left while it was away. It is always safe.
    pub fn check_membership(&mut self, group: GroupId, nodes: &[NodeId]) {
        let Some(from) = self.replica(group).map(Group::replica) else { return };
        for node in nodes.iter().filter(|node| **node != self.config.node) {
            let probe = Letter { group, from, to: raft::INVALID_ID, body: Body::Probe };
            self.out.after_write.push(*node, probe);
        }
    }

    fn bury(&mut self, id: GroupId, up_to: ReplicaId) {
        if let Some(group) = self.groups.remove(&id) {
            let had_machine = group.has_machine();
            group.close(&mut self.out);
            self.out.events.extend(had_machine.then_some((id, Event::Removed)));
            self.buried.insert(id);
        }
        self.tombstones.insert(id, up_to);
        let state = record::encode(&State::Removed(up_to));
        self.out.changes.push(Change { group: id, clear: true, state, ..Change::default() });
        self.out.must_sync = true;
    }

    /// This replica's view of its group.
    pub fn status(&self, group: GroupId) -> Option<Status> {
        self.replica(group).map(Group::status)
    }

    /// The node that leads `group`, as far as this one knows.
    pub fn leader(&self, group: GroupId) -> Option<NodeId> {
        self.replica(group)?.leader()
    }

    /// The groups with a replica here, in rising order.
    pub fn groups(&self) -> impl Iterator<Item = GroupId> {
        self.groups.iter().filter(|(_, group)| group.has_machine()).map(|(id, _)| *id)
    }

    /// Advances time by one [`TICK`](crate::TICK).
    pub fn tick(&mut self) {
        for group in self.groups.values_mut() {
            group.tick(&mut self.out);
        }
        for (_, blank) in self.groups.extract_if(.., |_, group| group.is_forsaken()) {
            blank.close(&mut self.out);
        }
        self.touched.extend(self.groups.keys());
    }

    /// Takes a packet from another node.
    pub fn receive(&mut self, packet: Packet) {
        if packet.to != self.config.node || self.failure.is_some() {
            return;
        }
        let mut letters = packet.letters.into_iter();
        self.failure = letters.try_for_each(|letter| self.deliver(packet.from, letter)).err();
    }

    fn deliver(&mut self, from: NodeId, letter: Letter) -> Result<()> {
        let id = letter.group;
        if self.groups.get(&id).is_some_and(|group| group.expels(from, &letter, &mut self.out)) {
            return Ok(());
        }
        let held = self.groups.get(&id).map(Group::replica);
        let tombstone = self.tombstones.get(&id).copied().unwrap_or(0);
        if letter.to <= tombstone || Some(letter.to) < held {
            if tombstone != EVERY_REPLICA && !matches!(letter.body, Body::Gone | Body::Expelled) {
                self.out.after_write.push(from, letter.reply(Body::Gone));
            }
            return Ok(());
        }
        if held != Some(letter.to) {
            if !is_from_leader(&letter) {
                return Ok(());
            }
            // A group gives a node a new replica only after giving up the old one.
            if let Some(old) = held {
                self.bury(id, old);
            }
            // The old replica's files go first. The leader will write again.
            if self.buried.contains(&id) {
                return Ok(());
            }
            self.start(id, self.blank_store(id, letter.to))?;
        }
        self.touched.insert(id);
        self.groups.get_mut(&id).map_or(Ok(()), |group| group.receive(from, letter, &mut self.out))
    }

    /// Whether [`Node::flush`] has anything to do. A long log is replayed over several flushes.
    pub fn has_work(&self) -> bool {
        !self.touched.is_empty() || !self.out.is_empty() || self.failure.is_some()
    }

    /// Writes what all groups need with at most one fsync, passes packets to `send` as early as is
    /// safe, and returns the events that the state machines must act on.
    ///
    /// # Errors
    /// If the disk fails or is full, nothing that depends on it is acknowledged, and this and every
    /// later call fail. Stop the node; reopening it recovers.
    pub fn flush(&mut self, send: &mut dyn FnMut(Packet)) -> Result<Vec<(GroupId, Event)>> {
        if self.failure.is_none() {
            self.failure = self.try_flush(send).err();
        }
        self.failure.clone().map_or_else(|| Ok(mem::take(&mut self.out.events)), Err)
    }

    fn try_flush(&mut self, send: &mut dyn FnMut(Packet)) -> Result<()> {
        let mut readies = Vec::new();
        for id in mem::take(&mut self.touched) {
            if let Some(copy) = self.groups.get_mut(&id).and_then(|it| it.take_copy(&mut self.out))
            {
                self.restart(id, |store| store.save(copy))?;
            }
            match self.groups.get_mut(&id) {
                Some(group) if group.is_finished => {
                    let replica = group.replica();
                    self.bury(id, replica);
                }
                Some(group) => readies.push((id, group.prepare(&mut self.out)?)),
                None => {}
            }
        }
        self.out.before_write.post(self.config.node, send);
        let has_dropped_entries = self.write()?;
        for (id, ready) in readies {
            let Some(group) = self.groups.get_mut(&id) else { continue };
            if let Some(ready) = ready {
                group.finish(ready, &mut self.out)?;
            }
            group.settle(&mut self.out);
            self.touched.extend(group.has_work().then_some(id));
        }
        self.out.after_write.post(self.config.node, send);
        self.free_space(has_dropped_entries)?;
        let mut wanted = mem::take(&mut self.out.checkpoints_wanted);
        wanted.retain(|id| self.replica(*id).is_some());
        self.out.events.extend(wanted.into_iter().map(|id| (id, Event::CheckpointWanted)));
        Ok(())
    }

    /// Returns whether any entries were dropped.
    fn write(&mut self) -> Result<bool> {
        if self.out.changes.is_empty() {
            self.out.must_sync = false;
            return Ok(false);
        }
        let mut changes = mem::take(&mut self.repairs);
        changes.append(&mut self.out.changes);
        self.log.write(&changes, mem::take(&mut self.out.must_sync))?;
        Ok(changes.iter().any(|change| change.clear || change.drop_before.is_some()))
    }

    fn free_space(&mut self, has_dropped_entries: bool) -> Result<()> {
        for file in mem::take(&mut self.out.garbage) {
            let holder = file_group(&file).and_then(|id| self.groups.get(&id));
            if !holder.is_some_and(|group| group.files().contains(&file)) {
                self.disk.remove(&file)?;
            }
        }
        let buried = mem::take(&mut self.buried);
        if !buried.is_empty() {
            self.sweep(|id| buried.contains(&id))?;
        }
        if has_dropped_entries {
            let records = (self.groups.len() + self.tombstones.len()) as u64;
            let held_bytes: u64 = self.groups.values().map(Group::live_bytes).sum();
            self.log.purge(held_bytes + records * RECORD_BYTES)?;
        }
        Ok(())
    }
}

/// Only a leader's word starts a replica.
fn is_from_leader(letter: &Letter) -> bool {
    let Body::Raft(bytes) = &letter.body else { return false };
    Message::parse_from_carllerche_bytes(bytes).is_ok_and(|message| {
        matches!(message.msg_type, MessageType::MsgAppend | MessageType::MsgHeartbeat)
    })
}
