//! One replica's log as Raft sees it: the shared [`Log`], behind a cache of recent entries.

use std::{
    cell::{Cell, OnceCell},
    collections::VecDeque,
    mem,
    sync::Arc,
};

use pcube_model::{Error, Result};
use raft::{
    GetEntriesContext, RaftState, StorageError,
    eraftpb::{Entry, HardState, Snapshot},
};

use crate::{
    Change, GroupId, Log,
    record::{self, Position, Saved, State},
};

/// How much applied log stays in memory for followers that are a little behind.
const CACHE_BYTES: u64 = 1 << 20;

/// How much log is in memory at once while it is checked.
const CHECK_BYTES: u64 = 16 << 20;

/// What an entry costs in memory, on disk or on the wire, roughly.
pub(crate) fn entry_bytes(entry: &Entry) -> u64 {
    (entry.data.len() + entry.context.len() + 32) as u64
}

pub(crate) struct Store {
    group: GroupId,
    log: Arc<dyn Log>,
    pub position: Position,
    pub saved: Saved,
    /// The last entries of the log.
    cache: VecDeque<Entry>,
    cache_bytes: u64,
    /// The log has the entries up to here. Later ones are only in the cache.
    written: u64,
    written_position: Position,
    is_saved_written: bool,
    /// Raft asked for a snapshot for a replica that the checkpoint does not know.
    pub wants_checkpoint: Cell<bool>,
    /// A failed read. Raft would panic on it, so it is kept here and stops the node instead.
    pub failure: OnceCell<Error>,
}

impl Store {
    pub fn open(group: GroupId, log: Arc<dyn Log>, position: Position, saved: Saved) -> Self {
        Self {
            group,
            log,
            written: position.last,
            written_position: position.clone(),
            position,
            saved,
            cache: VecDeque::new(),
            cache_bytes: 0,
            is_saved_written: true,
            wants_checkpoint: Cell::new(false),
            failure: OnceCell::new(),
        }
    }

    /// Reads every entry, so that a missing or damaged one shows now. A short log stays cached.
    pub fn read_entries(&mut self) -> Result<()> {
        let mut unread = self.position.compacted + 1..self.position.last + 1;
        let mut is_first_read = true;
        while !unread.is_empty() {
            let entries = self.log.entries(self.group, unread.clone(), CHECK_BYTES)?;
            unread.start += entries.len() as u64;
            let bytes = entries.iter().map(entry_bytes).sum();
            if mem::take(&mut is_first_read) && unread.is_empty() && bytes <= CACHE_BYTES {
                self.cache = entries.into();
                self.cache_bytes = bytes;
            }
        }
        Ok(())
    }

    /// The size of the cached entries after `index`.
    pub fn cached_bytes_after(&self, index: u64) -> u64 {
        self.cache.iter().rev().take_while(|entry| entry.index > index).map(entry_bytes).sum()
    }

    pub fn append(&mut self, entries: Vec<Entry>) {
        let Some(first) = entries.first().map(|entry| entry.index) else { return };
        while let Some(replaced) = self.cache.pop_back_if(|entry| entry.index >= first) {
            self.cache_bytes -= entry_bytes(&replaced);
        }
        self.position.terms.retain(|(index, _)| *index < first);
        self.written = self.written.min(first - 1);
        for entry in entries {
            if self.position.term_at(entry.index) != entry.term {
                self.position.terms.push((entry.index, entry.term));
            }
            self.position.last = entry.index;
            self.cache_bytes += entry_bytes(&entry);
            self.cache.push_back(entry);
        }
    }

    /// Replaces the checkpoint, and returns the files that only the old one named.
    pub fn save(&mut self, saved: Saved) -> Vec<String> {
        let mut files = mem::replace(&mut self.saved, saved).checkpoint.files;
        files.retain(|file| !self.saved.checkpoint.files.contains(file));
        self.is_saved_written = false;
        self.wants_checkpoint.set(false);
        files
    }

    /// Like [`Self::save`], but the checkpoint replaces the whole log.
    pub fn install(&mut self, saved: Saved) -> Vec<String> {
        let position = &mut self.position;
        (position.commit, position.compacted) = (saved.index, saved.index);
        (position.last, self.written) = (saved.index, saved.index);
        position.terms = vec![(saved.index, saved.term)];
        position.term = position.term.max(saved.term);
        (self.cache, self.cache_bytes) = (VecDeque::new(), 0);
        self.save(saved)
    }

    pub fn compact(&mut self, index: u64) {
        let term = self.position.term_at(index);
        self.position.terms.retain(|(first, _)| *first > index);
        self.position.terms.insert(0, (index, term));
        self.position.compacted = index;
        self.written = self.written.max(index);
    }

    /// Frees cached entries up to `applied`, but if there is room not those after `replicated`.
    pub fn trim_cache(&mut self, applied: u64, replicated: u64) {
        loop {
            let keep_after = if self.cache_bytes > CACHE_BYTES { applied } else { replicated };
            let keep_after = keep_after.min(applied).min(self.written);
            match self.cache.pop_front_if(|entry| entry.index <= keep_after) {
                Some(entry) => self.cache_bytes -= entry_bytes(&entry),
                None => return,
            }
        }
    }

    pub fn has_unwritten_checkpoint(&self) -> bool {
        !self.is_saved_written
    }

    pub fn has_unwritten_compaction(&self) -> bool {
        self.position.compacted != self.written_position.compacted
    }

    /// Everything that the log does not have yet.
    pub fn take_change(&mut self) -> Option<Change> {
        if self.is_saved_written && self.position == self.written_position {
            return None;
        }
        let unwritten = self.cache.partition_point(|entry| entry.index <= self.written);
        let change = Change {
            group: self.group,
            clear: false,
            drop_before: self.has_unwritten_compaction().then_some(self.position.compacted + 1),
            entries: self.cache.range(unwritten..).cloned().collect(),
            state: record::encode(&State::Live(self.position.clone())),
            checkpoint: (!self.is_saved_written).then(|| record::encode(&self.saved)),
        };
        self.written = self.position.last;
        self.written_position.clone_from(&self.position);
        self.is_saved_written = true;
        Some(change)
    }
}

impl Saved {
    pub fn to_snapshot(&self) -> Snapshot {
        let mut snapshot = Snapshot { data: record::encode(self), ..Snapshot::default() };
        let metadata = snapshot.mut_metadata();
        (metadata.index, metadata.term) = (self.index, self.term);
        metadata.set_conf_state(self.roster.conf_state());
        snapshot
    }
}

impl raft::Storage for Store {
    fn initial_state(&self) -> raft::Result<RaftState> {
        let Position { term, vote, commit, .. } = self.position;
        let hard_state = HardState { term, vote, commit, ..HardState::default() };
        Ok(RaftState::new(hard_state, self.saved.roster.conf_state()))
    }

    fn entries(
        &self,
        low: u64,
        high: u64,
        max_bytes: impl Into<Option<u64>>,
        _: GetEntriesContext,
    ) -> raft::Result<Vec<Entry>> {
        if low <= self.position.compacted {
            return Err(StorageError::Compacted.into());
        }
        let max_bytes = max_bytes.into().unwrap_or(u64::MAX);
        let cached = self.cache.front().map_or(u64::MAX, |entry| entry.index);
        let mut entries = Vec::new();
        if low < cached {
            match self.log.entries(self.group, low..high.min(cached), max_bytes) {
                Ok(read) => entries = read,
                Err(error) => _ = self.failure.set(error),
            }
        }
        let mut bytes: u64 = entries.iter().map(entry_bytes).sum();
        if let Some(skip) = (low + entries.len() as u64).checked_sub(cached) {
            for entry in self.cache.iter().skip(skip as usize).take_while(|e| e.index < high) {
                if bytes > max_bytes {
                    break;
                }
                bytes += entry_bytes(entry);
                entries.push(entry.clone());
            }
        }
        raft::util::limit_size(&mut entries, Some(max_bytes));
        Ok(entries)
    }

    fn term(&self, index: u64) -> raft::Result<u64> {
        match index {
            _ if index < self.position.compacted => Err(StorageError::Compacted.into()),
            _ if index > self.position.last => Err(StorageError::Unavailable.into()),
            _ => Ok(self.position.term_at(index)),
        }
    }

    fn first_index(&self) -> raft::Result<u64> {
        Ok(self.position.compacted + 1)
    }

    fn last_index(&self) -> raft::Result<u64> {
        Ok(self.position.last)
    }

    fn snapshot(&self, _at_least: u64, to: u64) -> raft::Result<Snapshot> {
        // A replica refuses a snapshot in which it is not a member.
        if self.saved.roster.role(to).is_none() {
            self.wants_checkpoint.set(true);
            return Err(StorageError::SnapshotTemporarilyUnavailable.into());
        }
        Ok(self.saved.to_snapshot())
    }
}
