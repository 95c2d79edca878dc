//! One replica of one group: Raft, and the duties that the `raft` crate leaves to its user.

mod checkpoints;
mod members;
mod reads;
mod ready;
mod recovery;
mod snapshots;

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    sync::Arc,
};

use bytes::Bytes;
use pcube_model::{Error, Result};
use protobuf::Message as _;
use raft::{
    RawNode, StateRole,
    eraftpb::{Entry, Message, MessageType},
};
use rand::{RngExt, SeedableRng, rngs::SmallRng};

pub(crate) use self::snapshots::is_received_file;
use crate::{
    Config, Disk, Event, GroupId, MAX_ENTRY_BYTES, NodeId, Refusal, Status, Ticket,
    config::{ELECTION_TICKS, HEARTBEAT_TICKS, PATIENCE_TICKS},
    outbox::Outbox,
    packet::{Body, Letter},
    roster::{Member, ReplicaId, Role, Roster},
    store::Store,
};

/// Proposals are refused while this much is uncommitted.
const UNCOMMITTED_BYTES: u64 = 64 << 20;

pub(crate) struct Group {
    id: GroupId,
    config: Config,
    disk: Arc<dyn Disk>,
    raft: RawNode<Store>,
    random: SmallRng,
    /// Ticks since this replica started.
    now: u64,
    election_ticks: usize,
    /// Whether to stand in the group's first election without waiting.
    pub is_eager: bool,
    /// Whether this replica must be removed.
    pub is_finished: bool,
    announced_leader: Option<NodeId>,
    has_unsent_entries: bool,
    /// Whether to write the commit index even if nothing else needs writing.
    is_commit_due: bool,
    is_election_unwritten: bool,
    /// Proposals by index and term.
    proposals: BTreeMap<(u64, u64), Ticket>,
    last_led: u64,

    /// The roster as of the applied index, and each earlier one since the checkpoint.
    roster: Roster,
    past_rosters: Vec<(u64, Roster)>,
    /// The node of each replica heard from lately, and when that was. It may be ahead of `roster`.
    heard: BTreeMap<ReplicaId, (NodeId, u64)>,
    lost: BTreeSet<ReplicaId>,
    committed_at_last_tick: u64,

    /// For each applied entry still in the log, its index and the bytes applied before it.
    offsets: VecDeque<(u64, u64)>,
    applied_bytes: u64,

    reads: reads::Reads,
    sending: BTreeMap<ReplicaId, snapshots::Sending>,
    /// The replicas whose snapshots could not be read since the last tick.
    unsendable: Vec<ReplicaId>,
    receiving: Option<snapshots::Receiving>,
    repair: recovery::Repair,
}

impl Group {
    /// Starts a replica. With an empty `store` it is a blank, which only waits for a snapshot.
    pub fn start(
        id: GroupId,
        config: Config,
        disk: Arc<dyn Disk>,
        store: Store,
        seed: u64,
        out: &mut Outbox,
    ) -> Result<Self> {
        let settings = raft::Config {
            id: store.position.replica,
            applied: store.saved.index,
            heartbeat_tick: HEARTBEAT_TICKS,
            election_tick: ELECTION_TICKS.start,
            min_election_tick: ELECTION_TICKS.start,
            max_election_tick: ELECTION_TICKS.end,
            pre_vote: true,
            check_quorum: true,
            max_size_per_msg: 1 << 20,
            max_inflight_msgs: 16,
            max_uncommitted_size: UNCOMMITTED_BYTES,
            max_committed_size_per_ready: 8 << 20,
            ..raft::Config::default()
        };
        let roster = store.saved.roster.clone();
        let logger = slog::Logger::root(slog::Discard, slog::o!());
        let mut random = SmallRng::seed_from_u64(seed);
        let mut group = Self {
            id,
            config,
            disk,
            raft: RawNode::new(&settings, store, &logger).map_err(Error::internal)?,
            now: 0,
            election_ticks: random.random_range(ELECTION_TICKS),
            is_eager: false,
            is_finished: false,
            announced_leader: None,
            has_unsent_entries: false,
            is_commit_due: false,
            is_election_unwritten: false,
            proposals: BTreeMap::new(),
            last_led: 0,
            roster,
            past_rosters: Vec::new(),
            heard: BTreeMap::new(),
            lost: BTreeSet::new(),
            committed_at_last_tick: 0,
            offsets: VecDeque::new(),
            applied_bytes: 0,
            reads: reads::Reads::new(random.random()),
            sending: BTreeMap::new(),
            unsendable: Vec::new(),
            receiving: None,
            repair: recovery::Repair::Unneeded,
            random,
        };
        if !group.is_blank() {
            group.announce_restore(out);
            group.lead_if_sole_voter();
        }
        Ok(group)
    }

    pub fn replica(&self) -> ReplicaId {
        self.raft.raft.id
    }

    /// A blank has never voted or acknowledged an entry, so it can be forgotten without a trace.
    pub fn is_blank(&self) -> bool {
        self.raft.raft.raft_log.last_index() == 0
    }

    /// Whether the state machine has been told of this replica.
    pub fn has_machine(&self) -> bool {
        self.raft.store().saved.index > 0
    }

    /// Whether this is a blank that nobody writes to any more.
    pub fn is_forsaken(&self) -> bool {
        self.is_blank() && self.heard.is_empty()
    }

    fn is_leader(&self) -> bool {
        self.raft.raft.state == StateRole::Leader
    }

    fn applied(&self) -> u64 {
        self.raft.raft.raft_log.applied
    }

    fn committed(&self) -> u64 {
        self.raft.raft.raft_log.committed
    }

    fn node_of(&self, replica: ReplicaId) -> Option<NodeId> {
        let member = self.roster.members.get(&replica).map(|member| member.node);
        member.or_else(|| self.heard.get(&replica).map(|(node, _)| *node))
    }

    pub fn leader(&self) -> Option<NodeId> {
        self.node_of(self.raft.raft.leader_id)
    }

    fn letter(&self, to: ReplicaId, body: Body) -> Letter {
        Letter { group: self.id, from: self.replica(), to, body }
    }

    fn send(&self, to: ReplicaId, body: Body, out: &mut Outbox) {
        if let Some(node) = self.node_of(to) {
            out.after_write.push(node, self.letter(to, body));
        }
    }

    fn check_leading(&self) -> Result<(), Refusal> {
        match self.raft.raft.lead_transferee {
            _ if !self.is_leader() => Err(Refusal::NotLeader(self.leader())),
            Some(_) => Err(Refusal::Busy),
            None => Ok(()),
        }
    }

    /// Appends without sending, so that all proposals of one flush share a message.
    fn append(&mut self, entry: Entry) -> Result<u64, Refusal> {
        self.check_leading()?;
        if !self.raft.raft.append_entry(&mut [entry]) {
            return Err(Refusal::Busy);
        }
        self.has_unsent_entries = true;
        Ok(self.raft.raft.raft_log.last_index())
    }

    pub fn propose(&mut self, data: Bytes, ticket: Ticket) -> Result<(), Refusal> {
        if data.len() > MAX_ENTRY_BYTES {
            return Err(Refusal::Invalid);
        }
        let index = self.append(Entry { data, ..Entry::default() })?;
        self.proposals.insert((index, self.raft.raft.term), ticket);
        Ok(())
    }

    pub fn receive(&mut self, from: NodeId, letter: Letter, out: &mut Outbox) -> Result<()> {
        if letter.body != Body::Gone {
            self.heard.insert(letter.from, (from, self.now));
        }
        match letter.body {
            Body::Raft(bytes) => self.step(&bytes),
            Body::Read { round } => self.confirm_leadership(letter.from, round),
            Body::ReadAt { round, index } => self.reads.resolve(round, index),
            Body::Chunk(chunk) => self.receive_chunk(letter.from, chunk, out)?,
            Body::Stored { transfer, number } => {
                self.chunk_stored(letter.from, transfer, number, out)
            }
            Body::Declined { transfer } => self.transfer_declined(letter.from, transfer),
            Body::Probe => {}
            Body::Expelled => self.is_finished = true,
            Body::Gone => self.note_lost(letter.from),
            Body::CopyWanted { index } => self.send_copy(letter.from, index, out),
        }
        Ok(())
    }

    fn step(&mut self, bytes: &Bytes) {
        let Ok(message) = Message::parse_from_carllerche_bytes(bytes) else { return };
        let raft = &self.raft.raft;
        match message.msg_type {
            MessageType::MsgRequestVote | MessageType::MsgRequestPreVote if self.is_blank() => {}
            MessageType::MsgTimeoutNow if self.roster.is_sole_voter(raft.id) => {}
            MessageType::MsgHeartbeat
                if message.term >= raft.term && message.commit > raft.raft_log.last_index() =>
            {
                tracing::warn!(group = self.id, "this replica lost entries that it acknowledged");
                self.is_finished = true;
            }
            // Raft refuses only messages from strangers, and dropping any message is safe.
            _ => _ = self.raft.step(message),
        }
    }

    pub fn tick(&mut self, out: &mut Outbox) {
        self.now += 1;
        self.heard.retain(|_, (_, when)| self.now - *when < PATIENCE_TICKS);
        self.tick_raft();
        if self.is_leader() {
            self.last_led = self.now;
        } else if self.now - self.last_led > PATIENCE_TICKS {
            self.abandon_proposals(u64::MAX, out);
        }
        self.is_commit_due = self.roster.members.len() > 1;
        self.tick_members(out);
        self.tick_reads(out);
        self.tick_snapshots(out);
        self.tick_checkpoints(out);
    }

    fn tick_raft(&mut self) {
        if self.should_lead_alone() {
            return;
        }
        // Raft draws its jitter from an ambient generator; overwrite it before it is used.
        self.raft.raft.set_randomized_election_timeout(self.election_ticks);
        if self.raft.tick() && !self.is_leader() {
            self.election_ticks = self.random.random_range(ELECTION_TICKS);
        }
        self.campaign_if_eager();
    }

    pub fn campaign_if_eager(&mut self) {
        self.is_eager &= self.raft.raft.term == 1 && self.now < ELECTION_TICKS.start as u64;
        if self.is_eager {
            _ = self.raft.campaign();
        }
    }

    fn should_lead_alone(&self) -> bool {
        !self.is_leader() && self.roster.is_sole_voter(self.replica())
    }

    /// Waits until the log is replayed, which may reveal other voters.
    fn lead_if_sole_voter(&mut self) {
        let log = &self.raft.raft.raft_log;
        let is_replayed = log.applied == log.committed && log.persisted == log.last_index();
        if is_replayed && self.should_lead_alone() {
            _ = self.raft.campaign();
        }
    }

    fn abandon_proposals(&mut self, up_to: u64, out: &mut Outbox) {
        while let Some(first) = self.proposals.first_entry().filter(|e| e.key().0 <= up_to) {
            out.events.push((self.id, Event::Abandoned(first.remove())));
        }
    }

    /// Ends every request, and gives up every file.
    pub fn close(self, out: &mut Outbox) {
        let store = self.into_store(out);
        out.garbage.extend(store.saved.checkpoint.files);
    }

    /// Stops the replica as a crash would, except that all it has stored is kept.
    pub fn into_store(mut self, out: &mut Outbox) -> Store {
        self.abandon_proposals(u64::MAX, out);
        out.events.extend(self.reads.into_tickets().map(|t| (self.id, Event::Abandoned(t))));
        out.garbage.extend(self.receiving.into_iter().flat_map(|receiving| receiving.files));
        if let Some(Ok(saved)) = self.raft.snap().map(snapshots::head_of) {
            out.garbage.extend(saved.checkpoint.files);
        }
        self.raft.raft.r.raft_log.store
    }

    pub fn status(&self) -> Status {
        let raft = &self.raft.raft;
        let checkpointed = self.raft.store().saved.index;
        let lag_of = |(id, member): (&ReplicaId, &Member)| {
            (member.node, raft.raft_log.last_index().saturating_sub(self.matched(*id)))
        };
        Status {
            leader: self.leader(),
            term: raft.term,
            applied: self.applied(),
            checkpointed,
            log_bytes: self.bytes_after(checkpointed),
            voters: self.roster.nodes(&[Role::Voter, Role::Incoming, Role::Outgoing]),
            learners: self.roster.nodes(&[Role::Learner]),
            target: self.roster.target.iter().copied().collect(),
            settled: self.roster.is_settled() && self.lost.is_empty() && !raft.has_pending_conf(),
            lag: self.roster.members.iter().filter(|_| self.is_leader()).map(lag_of).collect(),
        }
    }
}
