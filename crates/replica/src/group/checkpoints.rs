//! Taking checkpoints, and dropping the log behind them.

use pcube_model::{Error, ErrorCode, Result};

use super::Group;
use crate::{Checkpoint, Event, outbox::Outbox, record::Saved};

impl Group {
    pub fn checkpoint(
        &mut self,
        index: u64,
        checkpoint: Checkpoint,
        out: &mut Outbox,
    ) -> Result<()> {
        let store = self.raft.store();
        if !(store.saved.index..=self.applied()).contains(&index) {
            let message = format!("group {} has moved on from index {index}", self.id);
            return Err(Error::new(ErrorCode::Conflict, message));
        }
        let (term, roster) = (store.position.term_at(index), self.roster_at(index).clone());
        out.garbage.extend(self.raft.mut_store().save(Saved { index, term, roster, checkpoint }));
        self.past_rosters.retain(|(replaced_at, _)| *replaced_at > index);
        self.compact();
        Ok(())
    }

    pub fn files(&self) -> &[String] {
        &self.raft.store().saved.checkpoint.files
    }

    pub(super) fn announce_restore(&mut self, out: &mut Outbox) {
        let Saved { index, checkpoint, .. } = self.raft.store().saved.clone();
        self.announced_leader = None;
        out.events.push((self.id, Event::Restore { index, checkpoint }));
    }

    pub(super) fn tick_checkpoints(&mut self, out: &mut Outbox) {
        self.compact();
        let store = self.raft.store();
        let is_long = self.applied().saturating_sub(store.saved.index)
            >= self.config.checkpoint_entries
            || self.bytes_after(store.saved.index) >= self.config.checkpoint_bytes;
        if store.wants_checkpoint.take() || is_long {
            out.checkpoints_wanted.insert(self.id);
        }
    }

    fn compact(&mut self) {
        let store = self.raft.store();
        let index = store.saved.index.min(self.needed_after());
        if index > store.position.compacted {
            self.raft.mut_store().compact(index);
            while self.offsets.pop_front_if(|(entry, _)| *entry <= index).is_some() {}
        }
    }

    /// The index after which some live follower still needs the log. Keeping that much, even while
    /// a snapshot travels, is what lets a follower catch up under steady writes.
    pub(super) fn needed_after(&self) -> u64 {
        if !self.is_leader() {
            return u64::MAX;
        }
        let compacted = self.raft.store().position.compacted;
        let followers = self.raft.raft.prs().iter().filter(|(id, _)| self.heard.contains_key(id));
        followers
            .map(|(_, progress)| match progress.state {
                raft::ProgressState::Replicate => progress.matched,
                raft::ProgressState::Probe => progress.next_idx - 1,
                raft::ProgressState::Snapshot => progress.pending_snapshot,
            })
            .filter(|has| *has >= compacted && self.bytes_after(*has) <= self.config.catch_up_bytes)
            .min()
            .unwrap_or(u64::MAX)
    }

    /// The size of the applied entries after `index`.
    pub(super) fn bytes_after(&self, index: u64) -> u64 {
        let next = self.offsets.partition_point(|(entry, _)| *entry <= index);
        self.offsets.get(next).map_or(0, |(_, before)| self.applied_bytes - before)
    }

    /// About how much of the shared log this replica needs.
    pub fn live_bytes(&self) -> u64 {
        let store = self.raft.store();
        let entry_bytes = self.bytes_after(0) + store.cached_bytes_after(self.applied());
        entry_bytes + store.saved.checkpoint.state.len() as u64
    }
}
