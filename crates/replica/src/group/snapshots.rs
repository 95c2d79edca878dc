//! Sending a checkpoint and its files, one acknowledged chunk at a time.
//!
//! The sender holds the files open, so later checkpoints do not disturb it. The receiver writes
//! them under new names, and Raft hears of the snapshot only when all of it is on disk.

use std::{collections::VecDeque, mem};

use bytes::Bytes;
use pcube_model::Result;
use raft::{
    ProgressState, SnapshotStatus,
    eraftpb::{Message, MessageType, Snapshot},
};
use rand::RngExt;

use super::{Group, recovery::Repair};
use crate::{
    config::PATIENCE_TICKS,
    disk::{self, Chunks},
    group_file,
    outbox::Outbox,
    packet::{Body, Chunk},
    record::{self, Saved},
    roster::ReplicaId,
};

/// An unacknowledged chunk is sent again this often.
const RESEND_TICKS: u64 = 5;

const RECEIVED_SUFFIX: &str = ".copy";

pub(super) struct Sending {
    /// The chunk in flight.
    chunk: Chunk,
    sent: u64,
    /// What is left of its part, then the later parts.
    parts: VecDeque<Chunks>,
    /// Whether a damaged follower asked for it. If not, Raft did.
    is_repair: bool,
}

impl Sending {
    fn cut(&mut self) -> Result<()> {
        let part = &mut self.parts[0];
        self.chunk.bytes = part.next().transpose()?.unwrap_or_default();
        self.chunk.is_last = part.len() == 0 && self.parts.len() == 1;
        Ok(())
    }

    fn advance(&mut self) -> Result<()> {
        if self.parts.pop_front_if(|part| part.len() == 0).is_some() {
            self.chunk.part += 1;
        }
        self.chunk.number += 1;
        self.cut()
    }
}

#[derive(Default)]
pub(super) struct Receiving {
    transfer: u64,
    next_number: u64,
    heard: u64,
    head: Vec<u8>,
    pub files: Vec<String>,
}

pub(crate) fn is_received_file(name: &str) -> bool {
    name.ends_with(RECEIVED_SUFFIX)
}

pub(super) fn head_of(snapshot: &Snapshot) -> Result<Saved> {
    record::decode(&snapshot.data)
}

impl Group {
    /// Gives the first chunk, unless the snapshot's files cannot be read.
    pub(super) fn begin_sending(
        &mut self,
        to: ReplicaId,
        term: u64,
        snapshot: &Snapshot,
        is_repair: bool,
    ) -> Option<Chunk> {
        let parts = match self.read_parts(snapshot) {
            Ok(parts) => parts,
            Err(error) => {
                tracing::error!(group = self.id, "cannot send a snapshot: {error}");
                self.unsendable.push(to);
                return None;
            }
        };
        let transfer = self.random.random();
        let chunk =
            Chunk { term, transfer, number: 0, part: 0, bytes: Bytes::new(), is_last: false };
        let mut sending = Sending { chunk, sent: self.now, parts, is_repair };
        // The first part is in memory, so it cannot fail.
        sending.cut().ok()?;
        let first = sending.chunk.clone();
        self.sending.insert(to, sending);
        Some(first)
    }

    fn read_parts(&self, snapshot: &Snapshot) -> Result<VecDeque<Chunks>> {
        let chunk_bytes = self.config.chunk_bytes;
        let mut parts = VecDeque::from([disk::split(snapshot.data.clone(), chunk_bytes)]);
        for file in head_of(snapshot)?.checkpoint.files {
            parts.push_back(self.disk.chunks(&file, chunk_bytes)?);
        }
        Ok(parts)
    }

    pub(super) fn chunk_stored(
        &mut self,
        by: ReplicaId,
        transfer: u64,
        number: u64,
        out: &mut Outbox,
    ) {
        let Some(sending) = self.sending.get_mut(&by) else { return };
        if (sending.chunk.transfer, sending.chunk.number) != (transfer, number) {
            return;
        }
        if sending.chunk.is_last {
            return self.end_sending(by, SnapshotStatus::Finish);
        }
        if let Err(error) = sending.advance() {
            tracing::error!(group = self.id, "cannot send a snapshot: {error}");
            self.sending.remove(&by);
            return self.unsendable.push(by);
        }
        sending.sent = self.now;
        let chunk = sending.chunk.clone();
        self.send(by, Body::Chunk(chunk), out);
    }

    pub(super) fn transfer_declined(&mut self, by: ReplicaId, transfer: u64) {
        if self.sending.get(&by).is_some_and(|sending| sending.chunk.transfer == transfer) {
            self.end_sending(by, SnapshotStatus::Failure);
        }
    }

    /// Raft sends a follower nothing more until it is told how the snapshot ended.
    fn end_sending(&mut self, to: ReplicaId, status: SnapshotStatus) {
        self.sending.remove(&to);
        self.raft.report_snapshot(to, status);
    }

    pub(super) fn tick_snapshots(&mut self, out: &mut Outbox) {
        for to in mem::take(&mut self.unsendable) {
            self.end_sending(to, SnapshotStatus::Failure);
            // Another voter may still have its files.
            self.hand_over();
        }
        let progress = self.raft.raft.prs();
        let is_leader = self.is_leader();
        self.sending.retain(|to, sending| {
            let state = progress.get(*to).map(|progress| progress.state);
            state == Some(ProgressState::Snapshot) || sending.is_repair && is_leader
        });
        let waits: Vec<_> = self.sending.iter().map(|(to, s)| (*to, self.now - s.sent)).collect();
        for (to, waited) in waits {
            if waited > PATIENCE_TICKS {
                self.end_sending(to, SnapshotStatus::Failure);
            } else if waited.is_multiple_of(RESEND_TICKS) {
                self.send(to, Body::Chunk(self.sending[&to].chunk.clone()), out);
            }
        }
        let stalled = self.receiving.take_if(|r| self.now - r.heard > PATIENCE_TICKS);
        out.garbage.extend(stalled.into_iter().flat_map(|receiving| receiving.files));
    }

    pub(super) fn receive_chunk(
        &mut self,
        from: ReplicaId,
        chunk: Chunk,
        out: &mut Outbox,
    ) -> Result<()> {
        let Chunk { term, transfer, number, .. } = chunk;
        let is_known = |receiving: &Receiving| receiving.transfer == transfer;
        if number == 0
            && term >= self.raft.raft.term
            && !self.receiving.as_ref().is_some_and(is_known)
        {
            let replaced = self.receiving.replace(Receiving { transfer, ..Receiving::default() });
            out.garbage.extend(replaced.into_iter().flat_map(|receiving| receiving.files));
        }
        let Some(receiving) =
            self.receiving.as_mut().filter(|r| is_known(r) && number <= r.next_number)
        else {
            self.send(from, Body::Declined { transfer }, out);
            return Ok(());
        };
        receiving.heard = self.now;
        if number == receiving.next_number {
            receiving.next_number += 1;
            if chunk.part > receiving.files.len() {
                let suffix = format_args!("{:016x}{RECEIVED_SUFFIX}", self.random.random::<u64>());
                receiving.files.push(group_file(self.id, suffix));
            }
            match receiving.files.last() {
                Some(file) => self.disk.append(file, &chunk.bytes)?,
                None => receiving.head.extend_from_slice(&chunk.bytes),
            }
            if chunk.is_last {
                let mut saved: Saved = record::decode(&mem::take(&mut receiving.head))?;
                saved.checkpoint.files = mem::take(&mut receiving.files);
                self.offer_snapshot(from, term, saved, out)?;
            }
        }
        self.send(from, Body::Stored { transfer, number }, out);
        Ok(())
    }

    fn offer_snapshot(
        &mut self,
        from: ReplicaId,
        term: u64,
        saved: Saved,
        out: &mut Outbox,
    ) -> Result<()> {
        if matches!(self.repair, Repair::Wanted) && self.can_start_from(&saved) {
            self.repair = Repair::Arrived(saved);
            return Ok(());
        }
        let pending = self.raft.snap().map(head_of).transpose()?;
        let snapshot = saved.to_snapshot();
        let head = snapshot.data.clone();
        let (msg_type, to) = (MessageType::MsgSnapshot, self.replica());
        let mut message = Message { msg_type, from, to, term, ..Message::default() };
        message.set_snapshot(snapshot);
        _ = self.raft.step(message);

        let is_taken = self.raft.snap().is_some_and(|snapshot| snapshot.data == head);
        let unused = if is_taken { pending } else { Some(saved) };
        out.garbage.extend(unused.into_iter().flat_map(|saved| saved.checkpoint.files));
        Ok(())
    }

    pub(super) fn install_snapshot(&mut self, snapshot: &Snapshot, out: &mut Outbox) -> Result<()> {
        let saved = head_of(snapshot)?;
        tracing::info!(group = self.id, index = saved.index, "installed a snapshot");
        self.roster = saved.roster.clone();
        self.lost.retain(|id| !self.roster.has_removed(*id));
        self.repair = Repair::Unneeded;
        self.past_rosters.clear();
        self.offsets.clear();
        self.abandon_proposals(saved.index, out);
        out.garbage.extend(self.raft.mut_store().install(saved));
        self.announce_restore(out);
        Ok(())
    }
}
