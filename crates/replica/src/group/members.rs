//! Changing members and leaders. The leader takes each [`Roster::step`] as soon as it is safe.

use std::mem;

use pcube_model::{Error, Result};
use raft::eraftpb::{Entry, EntryType};

use super::Group;
use crate::{
    NodeId, Refusal,
    config::{ELECTION_TICKS, PATIENCE_TICKS},
    outbox::Outbox,
    packet::{Body, Letter},
    record,
    roster::{ReplicaId, Role, Roster},
};

impl Group {
    pub fn reconfigure(&mut self, voters: &[NodeId]) -> Result<(), Refusal> {
        if voters.is_empty() {
            return Err(Refusal::Invalid);
        }
        self.check_leading()?;
        if self.raft.raft.has_pending_conf() {
            return Err(Refusal::Busy);
        }
        let mut next = self.roster.clone();
        next.target = voters.iter().copied().collect();
        if next == self.roster { Ok(()) } else { self.propose_roster(&next) }
    }

    fn propose_roster(&mut self, next: &Roster) -> Result<(), Refusal> {
        let entry_type = EntryType::EntryConfChangeV2;
        let entry = Entry { entry_type, context: record::encode(next), ..Entry::default() };
        self.raft.raft.pending_conf_index = self.append(entry)?;
        Ok(())
    }

    pub(super) fn apply_roster(&mut self, entry: &Entry, out: &mut Outbox) -> Result<()> {
        let next: Roster = record::decode(&entry.context)?;
        if next.has_removed(self.replica()) {
            self.is_finished = true;
            return Ok(());
        }
        for change in self.roster.conf_changes(&next) {
            self.raft.apply_conf_change(&change).map_err(Error::internal)?;
        }
        if self.is_leader() {
            for id in self.roster.members.keys().filter(|id| next.has_removed(**id)) {
                self.send(*id, Body::Expelled, out);
            }
        }
        if next.is_joint() && !self.roster.is_joint() {
            tracing::debug!(group = self.id, voters = ?next.target, "entered a joint configuration");
        }
        self.lost.retain(|id| !next.has_removed(*id));
        self.past_rosters.push((entry.index, mem::replace(&mut self.roster, next)));
        self.resign_if_demoted();
        Ok(())
    }

    pub(super) fn roster_at(&self, index: u64) -> &Roster {
        let past = self.past_rosters.iter().find(|(replaced_at, _)| index < *replaced_at);
        past.map_or(&self.roster, |(_, roster)| roster)
    }

    pub(super) fn steer_members(&mut self) {
        self.resign_if_demoted();
        let is_settled = self.roster.is_settled() && self.lost.is_empty();
        let raft = &self.raft.raft;
        if is_settled || self.check_leading().is_err() || raft.has_pending_conf() {
            return;
        }
        if self.roster.role(self.replica()) == Some(Role::Outgoing) {
            self.hand_over();
        } else if let Some(next) = self.roster.step(&self.lost, |id| self.is_caught_up(id)) {
            // If the log is too busy, the next flush tries again.
            _ = self.propose_roster(&next);
        }
    }

    /// An outgoing voter can be elected just as the joint state ends, and Raft lets it lead on.
    fn resign_if_demoted(&mut self) {
        if self.is_leader() && !self.raft.raft.promotable() {
            if let Some(heir) = self.heir() {
                self.raft.raft.send_timeout_now(heir);
            }
            let term = self.raft.raft.term;
            self.raft.raft.become_follower(term, raft::INVALID_ID);
        }
    }

    pub fn hand_over(&mut self) {
        if let (Ok(()), Some(heir)) = (self.check_leading(), self.heir()) {
            self.raft.transfer_leader(heir);
        }
    }

    pub fn transfer_leader(&mut self, node: NodeId) -> Result<(), Refusal> {
        self.check_leading()?;
        let is_voter = |id: &ReplicaId| self.roster.role(*id) == Some(Role::Voter);
        let heir = self.roster.newest_on(node).filter(is_voter).ok_or(Refusal::Invalid)?;
        // Proposals are refused during a transfer, so start none that would take long.
        if !self.is_caught_up(heir) {
            return Err(Refusal::Busy);
        }
        self.raft.transfer_leader(heir);
        Ok(())
    }

    fn heir(&self) -> Option<ReplicaId> {
        let voters = self.roster.with_roles(&[Role::Voter, Role::Incoming]);
        let fit = voters.filter(|id| *id != self.replica() && self.is_caught_up(*id));
        fit.max_by_key(|id| self.matched(*id))
    }

    pub(super) fn matched(&self, replica: ReplicaId) -> u64 {
        self.raft.raft.prs().get(replica).map_or(0, |progress| progress.matched)
    }

    fn is_caught_up(&self, replica: ReplicaId) -> bool {
        let is_recent = |(_, when): &(NodeId, u64)| self.now - when < ELECTION_TICKS.start as u64;
        let is_live =
            self.heard.get(&replica).is_some_and(is_recent) && !self.lost.contains(&replica);
        let goal = self.committed_at_last_tick.max(1);
        replica == self.replica() || (is_live && self.matched(replica) >= goal)
    }

    /// Whether the letter's sender has been removed, in which case it is told so.
    pub fn expels(&self, from: NodeId, letter: &Letter, out: &mut Outbox) -> bool {
        let is_removed = self.roster.has_removed(letter.from);
        if is_removed && !matches!(letter.body, Body::Expelled | Body::Gone) {
            out.after_write.push(from, self.letter(letter.from, Body::Expelled));
        }
        is_removed
    }

    pub(super) fn note_lost(&mut self, replica: ReplicaId) {
        if self.roster.role(replica).is_some() {
            self.lost.insert(replica);
        }
    }

    pub(super) fn tick_members(&mut self, out: &mut Outbox) {
        self.committed_at_last_tick = self.committed();
        // A removed voter finds out by campaigning. A learner never campaigns.
        let is_forgotten = !self.heard.contains_key(&self.raft.raft.leader_id);
        if is_forgotten && !self.raft.raft.promotable() && self.now.is_multiple_of(PATIENCE_TICKS) {
            for id in self.roster.members.keys().filter(|id| **id != self.replica()) {
                self.send(*id, Body::Probe, out);
            }
        }
    }
}
