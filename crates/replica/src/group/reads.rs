//! Linearizable reads on any replica, by Raft's read index. The reads of one flush share a round.
//!
//! Followers do not use Raft's own forwarding. There a repeated request reuses its context, so an
//! old heartbeat response could confirm newer reads on a deposed leader.

use std::collections::BTreeMap;

use raft::ReadState;

use super::Group;
use crate::{
    Event, Ticket,
    config::{HEARTBEAT_TICKS, PATIENCE_TICKS},
    outbox::Outbox,
    packet::Body,
    roster::ReplicaId,
};

pub(super) struct Reads {
    rounds: BTreeMap<u64, Round>,
    /// The round that new reads join. It has not been sent to anyone.
    open_round: u64,
    confirmations: u64,
}

struct Round {
    tickets: Vec<Ticket>,
    started: u64,
    stage: Stage,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Unasked,
    Asked,
    ReadableAt(u64),
}

impl Reads {
    /// Rounds start at random, so that an answer to an earlier run matches none.
    pub fn new(random: u64) -> Self {
        Self { rounds: BTreeMap::new(), open_round: random >> 1, confirmations: 0 }
    }

    pub fn resolve(&mut self, round: u64, index: u64) {
        if let Some(round) = self.rounds.get_mut(&round)
            && !matches!(round.stage, Stage::ReadableAt(_))
        {
            round.stage = Stage::ReadableAt(index);
        }
    }

    /// Raft drops a request silently when leadership changes, and the network may drop it too.
    pub fn ask_again(&mut self) {
        for round in self.rounds.values_mut().filter(|round| round.stage == Stage::Asked) {
            round.stage = Stage::Unasked;
        }
    }

    pub fn into_tickets(self) -> impl Iterator<Item = Ticket> {
        self.rounds.into_values().flat_map(|round| round.tickets)
    }
}

impl Group {
    pub fn read(&mut self, ticket: Ticket) {
        let round = Round { tickets: Vec::new(), started: self.now, stage: Stage::Unasked };
        self.reads.rounds.entry(self.reads.open_round).or_insert(round).tickets.push(ticket);
    }

    pub fn is_current(&self) -> bool {
        self.is_leader()
            && self.roster.is_sole_voter(self.replica())
            && self.raft.raft.apply_to_current_term()
    }

    pub(super) fn can_ask_for_reads(&self) -> bool {
        self.reads.rounds.values().any(|round| round.stage == Stage::Unasked)
            && self.leader().is_some()
            && (!self.is_leader() || self.raft.raft.commit_to_current_term())
    }

    pub(super) fn ask_for_reads(&mut self, out: &mut Outbox) {
        if !self.can_ask_for_reads() {
            return;
        }
        self.reads.open_round += 1;
        let unasked = self.reads.rounds.iter_mut().filter(|(_, r)| r.stage == Stage::Unasked);
        let mut rounds = Vec::new();
        for (id, round) in unasked {
            round.stage = Stage::Asked;
            rounds.push(*id);
        }
        for round in rounds {
            match self.is_leader() {
                true => self.confirm_leadership(self.replica(), round),
                false => self.send(self.raft.raft.leader_id, Body::Read { round }, out),
            }
        }
    }

    pub(super) fn confirm_leadership(&mut self, asker: ReplicaId, round: u64) {
        if self.is_leader() {
            self.reads.confirmations += 1;
            let context = [asker, round, self.reads.confirmations].map(u64::to_le_bytes);
            self.raft.read_index(context.concat());
        }
    }

    pub(super) fn answer_reads(&mut self, confirmed: Vec<ReadState>, out: &mut Outbox) {
        for ReadState { index, request_ctx } in confirmed {
            let ([asker, round, _], _) = request_ctx.as_chunks() else { continue };
            let (asker, round) = (u64::from_le_bytes(*asker), u64::from_le_bytes(*round));
            match asker == self.replica() {
                true => self.reads.resolve(round, index),
                false => self.send(asker, Body::ReadAt { round, index }, out),
            }
        }
    }

    pub(super) fn release_reads(&mut self, out: &mut Outbox) {
        let applied = self.applied();
        let is_due = |round: &Round| matches!(round.stage, Stage::ReadableAt(at) if at <= applied);
        self.end_rounds(is_due, Event::Readable, out);
    }

    pub(super) fn tick_reads(&mut self, out: &mut Outbox) {
        let now = self.now;
        self.end_rounds(|round| now - round.started > PATIENCE_TICKS, Event::Abandoned, out);
        if now.is_multiple_of(HEARTBEAT_TICKS as u64) {
            self.reads.ask_again();
        }
    }

    fn end_rounds(
        &mut self,
        ends: impl Fn(&Round) -> bool,
        event: fn(Ticket) -> Event,
        out: &mut Outbox,
    ) {
        for (_, round) in self.reads.rounds.extract_if(.., |_, round| ends(round)) {
            out.events.extend(round.tickets.into_iter().map(|ticket| (self.id, event(ticket))));
        }
    }
}
