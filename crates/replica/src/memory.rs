//! A log and a disk in memory, which fail and lose data in the ways that real ones may.

use std::{collections::BTreeMap, ops::Range};

use bytes::Bytes;
use parking_lot::Mutex;
use pcube_model::{Error, ErrorCode, Result};

use crate::{Change, Disk, Entry, GroupId, Log, StoredGroup, store::entry_bytes};

/// A way for writes to fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// Nothing, or only a part, is written.
    Full,
    /// The bytes are written, but a crash may lose them.
    SyncFails,
}

impl Fault {
    fn error(self, name: &str) -> Error {
        let cause = match self {
            Self::Full => "No space left on device",
            Self::SyncFails => "Input/output error",
        };
        Error::new(ErrorCode::Io, format!("cannot write {name}: {cause}"))
    }
}

/// A [`Log`] in memory.
#[derive(Default)]
pub struct MemoryLog(Mutex<LogState>);

#[derive(Default)]
struct LogState {
    visible: Groups,
    durable: Groups,
    unsynced: Vec<Change>,
    syncs: u64,
    fault: Option<Fault>,
}

#[derive(Clone, Default)]
struct Groups(BTreeMap<GroupId, (StoredGroup, BTreeMap<u64, Entry>)>);

impl Groups {
    fn apply(&mut self, change: &Change) {
        if change.clear {
            self.0.remove(&change.group);
        }
        let (stored, entries) = self.0.entry(change.group).or_default();
        if let Some(index) = change.drop_before {
            *entries = entries.split_off(&index);
        }
        if let Some(first) = change.entries.first() {
            let last = entries.last_key_value().map(|(index, _)| *index);
            assert!(last.is_none_or(|last| first.index <= last + 1), "appended past a gap");
            entries.split_off(&first.index);
        }
        entries.extend(change.entries.iter().map(|entry| (entry.index, entry.clone())));
        (stored.group, stored.state) = (change.group, change.state.clone());
        if change.checkpoint.is_some() {
            stored.checkpoint.clone_from(&change.checkpoint);
        }
    }
}

impl LogState {
    fn make_durable(&mut self, count: usize) {
        for change in self.unsynced.drain(..).take(count) {
            self.durable.apply(&change);
        }
    }
}

impl MemoryLog {
    /// Makes writes fail from now on, or work again.
    pub fn set_fault(&self, fault: Option<Fault>) {
        self.0.lock().fault = fault;
    }

    /// Cuts the power. Given the number of unsynced changes, `survivors` says how many stay.
    pub fn crash(&self, survivors: impl FnOnce(usize) -> usize) {
        let mut state = self.0.lock();
        let count = survivors(state.unsynced.len());
        state.make_durable(count);
        state.visible = state.durable.clone();
    }

    /// How many fsyncs a real log would have made.
    pub fn syncs(&self) -> u64 {
        self.0.lock().syncs
    }
}

impl Log for MemoryLog {
    fn groups(&self) -> Result<Vec<StoredGroup>> {
        Ok(self.0.lock().visible.0.values().map(|(stored, _)| stored.clone()).collect())
    }

    fn entries(&self, group: GroupId, range: Range<u64>, max_bytes: u64) -> Result<Vec<Entry>> {
        let state = self.0.lock();
        let (mut entries, mut bytes) = (Vec::new(), 0);
        for index in range {
            let entry = state.visible.0.get(&group).and_then(|(_, entries)| entries.get(&index));
            let entry =
                entry.ok_or_else(|| Error::internal(format!("entry {index} is missing")))?;
            entries.push(entry.clone());
            bytes += entry_bytes(entry);
            if bytes > max_bytes {
                break;
            }
        }
        Ok(entries)
    }

    fn write(&self, changes: &[Change], sync: bool) -> Result<()> {
        let mut state = self.0.lock();
        let written =
            if state.fault == Some(Fault::Full) { changes.len() / 2 } else { changes.len() };
        for change in &changes[..written] {
            state.visible.apply(change);
            state.unsynced.push(change.clone());
        }
        if let Some(fault) = state.fault.filter(|fault| sync || *fault == Fault::Full) {
            return Err(fault.error("the log"));
        }
        if sync {
            state.make_durable(usize::MAX);
            state.syncs += 1;
        }
        Ok(())
    }

    fn purge(&self, _live_bytes: u64) -> Result<Vec<GroupId>> {
        // Entries are freed as they are dropped.
        Ok(Vec::new())
    }
}

/// A [`Disk`] in memory.
#[derive(Default)]
pub struct MemoryDisk(Mutex<DiskState>);

#[derive(Default)]
struct DiskState {
    files: BTreeMap<String, Bytes>,
    /// Removed since the folder was last synced.
    removed: BTreeMap<String, Bytes>,
    fault: Option<Fault>,
}

impl MemoryDisk {
    /// Makes writes fail from now on, or work again.
    pub fn set_fault(&self, fault: Option<Fault>) {
        self.0.lock().fault = fault;
    }

    /// Cuts the power, which brings back the files removed since the last write.
    pub fn crash(&self) {
        let state = &mut *self.0.lock();
        state.files.append(&mut state.removed);
    }
}

impl Disk for MemoryDisk {
    fn write(&self, name: &str, bytes: &[u8]) -> Result<()> {
        let mut state = self.0.lock();
        // The sync that fails may be the folder's, after the file has its name.
        if state.fault != Some(Fault::Full) {
            state.files.insert(name.to_owned(), Bytes::copy_from_slice(bytes));
            state.removed.clear();
        }
        state.fault.map_or(Ok(()), |fault| Err(fault.error(name)))
    }

    fn append(&self, name: &str, bytes: &[u8]) -> Result<()> {
        let mut state = self.0.lock();
        let written = if state.fault.is_some() { &bytes[..bytes.len() / 2] } else { bytes };
        state.removed.remove(name);
        let file = state.files.entry(name.to_owned()).or_default();
        *file = [file, written].concat().into();
        state.fault.map_or(Ok(()), |fault| Err(fault.error(name)))
    }

    fn read(&self, name: &str) -> Result<Bytes> {
        let missing = || Error::new(ErrorCode::Io, format!("cannot read {name}: no such file"));
        self.0.lock().files.get(name).cloned().ok_or_else(missing)
    }

    fn list(&self) -> Result<Vec<String>> {
        Ok(self.0.lock().files.keys().cloned().collect())
    }

    fn remove(&self, name: &str) -> Result<()> {
        let mut state = self.0.lock();
        let removed = state.files.remove_entry(name);
        state.removed.extend(removed);
        Ok(())
    }
}
