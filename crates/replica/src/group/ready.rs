//! Raft's ready cycle, cut in two around the node's one write.

use pcube_model::{Error, Result};
use protobuf::Message as _;
use raft::{
    Ready,
    eraftpb::{Entry, Message, MessageType},
};

use super::Group;
use crate::{
    Event,
    outbox::{Mail, Outbox},
    packet::Body,
    store::entry_bytes,
};

impl Group {
    pub fn has_work(&self) -> bool {
        self.raft.has_ready()
            || self.has_unsent_entries
            || self.is_finished
            || self.should_lead_alone()
            || self.can_ask_for_reads()
            || self.raft.store().has_unwritten_compaction()
    }

    /// Puts what must be written into `out`. A returned `Ready` goes to [`Self::finish`].
    pub fn prepare(&mut self, out: &mut Outbox) -> Result<Option<Ready>> {
        self.lead_if_sole_voter();
        self.steer_members();
        self.ask_for_reads(out);
        if std::mem::take(&mut self.has_unsent_entries) && self.is_leader() {
            self.raft.raft.bcast_append();
        }
        let mut ready = self.raft.has_ready().then(|| self.raft.ready());
        self.check_store()?;
        // An election that went unrecorded must be durable before a new member hears of it.
        let mut must_sync = self.is_election_unwritten && self.roster.members.len() > 1;
        if let Some(ready) = &mut ready {
            let is_private = self.is_private(ready);
            self.is_election_unwritten |= is_private && ready.must_sync();
            must_sync |= ready.must_sync() && !is_private;
            let mail = match self.is_election_unwritten {
                true => &mut out.after_write,
                false => &mut out.before_write,
            };
            self.post(ready.take_messages(), mail)?;
            self.post(ready.take_persisted_messages(), &mut out.after_write)?;
            self.stage(ready, out)?;
        }
        let store = self.raft.mut_store();
        must_sync |= store.has_unwritten_checkpoint();
        let is_due = std::mem::take(&mut self.is_commit_due) || store.has_unwritten_compaction();
        if (must_sync || is_due) && store.saved.index > 0 {
            out.changes.extend(store.take_change());
            out.must_sync |= must_sync;
            self.is_election_unwritten &= !must_sync;
        }
        Ok(ready)
    }

    /// A group of one need not record electing itself until it has something else to write: no
    /// other replica has seen that term or its empty entry, and reopening makes them again.
    fn is_private(&self, ready: &Ready) -> bool {
        let is_empty = |entry: &Entry| entry.data.is_empty() && entry.context.is_empty();
        self.roster.members.len() == 1
            && self.is_leader()
            && self.proposals.is_empty()
            && ready.entries().iter().all(is_empty)
    }

    fn stage(&mut self, ready: &mut Ready, out: &mut Outbox) -> Result<()> {
        if !ready.snapshot().is_empty() {
            self.install_snapshot(ready.snapshot(), out)?;
        }
        let store = self.raft.mut_store();
        store.append(ready.take_entries());
        if let Some(hard_state) = ready.hs() {
            store.position.term = hard_state.term;
            store.position.vote = hard_state.vote;
            store.position.commit = hard_state.commit;
        }
        Ok(())
    }

    /// Tells Raft that the write is durable, and hands out what that commits.
    pub fn finish(&mut self, mut ready: Ready, out: &mut Outbox) -> Result<()> {
        let restored = ready.snapshot().get_metadata().index;
        let mut entries = ready.take_committed_entries();
        let confirmed_reads = ready.take_read_states();
        let mut light = self.raft.advance_append(ready);
        self.check_store()?;
        self.raft.mut_store().position.commit = self.committed();
        self.post(light.take_messages(), &mut out.after_write)?;

        self.raft.advance_apply_to(restored);
        entries.append(&mut light.take_committed_entries());
        for entry in entries {
            if !self.is_finished {
                self.apply(entry, out)?;
            }
        }
        self.answer_reads(confirmed_reads, out);
        self.steer_members();
        Ok(())
    }

    /// The last step of a flush, whether or not Raft had anything ready.
    pub fn settle(&mut self, out: &mut Outbox) {
        self.release_reads(out);
        let leader = self.leader();
        if self.has_machine() && leader != self.announced_leader {
            tracing::debug!(group = self.id, ?leader, term = self.raft.raft.term, "new leader");
            self.announced_leader = leader;
            self.reads.ask_again();
            out.events.push((self.id, Event::Leader(leader)));
        }
        let (applied, replicated) = (self.applied(), self.needed_after());
        self.raft.mut_store().trim_cache(applied, replicated);
    }

    fn apply(&mut self, entry: Entry, out: &mut Outbox) -> Result<()> {
        let index = entry.index;
        if !entry.context.is_empty() {
            self.apply_roster(&entry, out)?;
        }
        self.offsets.push_back((index, self.applied_bytes));
        self.applied_bytes += entry_bytes(&entry);
        self.raft.advance_apply_to(index);

        let ticket = self.proposals.remove(&(index, entry.term));
        self.abandon_proposals(index, out);
        out.events.push((self.id, Event::Apply { index, data: entry.data, ticket }));
        Ok(())
    }

    fn post(&mut self, messages: Vec<Message>, mail: &mut Mail) -> Result<()> {
        for message in messages {
            let Some(node) = self.node_of(message.to) else { continue };
            let body = match message.msg_type {
                MessageType::MsgSnapshot => {
                    let snapshot = message.get_snapshot();
                    match self.begin_sending(message.to, message.term, snapshot, false) {
                        Some(chunk) => Body::Chunk(chunk),
                        None => continue,
                    }
                }
                _ => Body::Raft(message.write_to_bytes().map_err(Error::internal)?.into()),
            };
            mail.push(node, self.letter(message.to, body));
        }
        Ok(())
    }

    fn check_store(&self) -> Result<()> {
        self.raft.store().failure.get().cloned().map_or(Ok(()), Err)
    }
}
