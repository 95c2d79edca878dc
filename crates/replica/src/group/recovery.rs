//! Recovering from damaged files, and from the loss of a majority.
//!
//! A replica whose state machine is damaged still has a sound log, term and vote, and the group may
//! need them at any moment. So it is never removed. It goes on voting and acknowledging while it
//! fetches the leader's checkpoint, and then starts over from that as it would after a crash.

use std::mem;

use super::Group;
use crate::{Checkpoint, outbox::Outbox, packet::Body, record::Saved, roster::ReplicaId};

/// How far a repair has got.
#[derive(Default)]
pub(super) enum Repair {
    #[default]
    Unneeded,
    Wanted,
    /// The copy is on disk, and the replica has yet to start over from it.
    Arrived(Saved),
}

impl Group {
    /// Asks once: the request or the transfer may be lost.
    pub fn ask_for_copy(&mut self, out: &mut Outbox) {
        if !self.is_leader() && self.receiving.is_none() {
            self.repair = Repair::Wanted;
            let index = self.raft.store().saved.index;
            self.send(self.raft.raft.leader_id, Body::CopyWanted { index }, out);
        }
    }

    pub(super) fn send_copy(&mut self, to: ReplicaId, index: u64, out: &mut Outbox) {
        if !self.is_leader() || self.sending.contains_key(&to) {
            return;
        }
        let store = self.raft.store();
        // The follower has no log before its own checkpoint. It will ask again.
        if store.saved.index < index {
            return store.wants_checkpoint.set(true);
        }
        let snapshot = store.saved.to_snapshot();
        if let Some(chunk) = self.begin_sending(to, self.raft.raft.term, &snapshot, true) {
            self.send(to, Body::Chunk(chunk), out);
        }
    }

    /// Whether this replica's log goes on from a checkpoint, so that it can start over from that.
    pub(super) fn can_start_from(&self, copy: &Saved) -> bool {
        !self.is_finished
            && self.raft.snap().is_none()
            && (self.raft.store().saved.index..=self.applied()).contains(&copy.index)
    }

    /// The checkpoint from which this replica must now start over, if one has arrived.
    pub fn take_copy(&mut self, out: &mut Outbox) -> Option<Saved> {
        match mem::take(&mut self.repair) {
            Repair::Arrived(copy) if self.can_start_from(&copy) => {
                tracing::info!(group = self.id, index = copy.index, "repaired a damaged replica");
                return Some(copy);
            }
            Repair::Arrived(overtaken) => out.garbage.extend(overtaken.checkpoint.files),
            unfinished => self.repair = unfinished,
        }
        None
    }

    /// The start of a group of this replica alone, which is ahead of all that the others can have.
    pub fn secession(&self, checkpoint: Checkpoint) -> Saved {
        /// More entries, terms or members than the group can have had without this replica.
        const LEAP: u64 = 1_000_000_000;
        Saved {
            index: self.raft.raft.raft_log.last_index() + LEAP,
            term: self.raft.raft.term + LEAP,
            roster: self.roster.alone(self.replica(), self.config.node, LEAP),
            checkpoint,
        }
    }
}
