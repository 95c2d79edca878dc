//! A node's disk, which outlives its processes and hears nothing more from one that has died.

use std::{collections::BTreeSet, ops::Range, sync::Arc};

use bytes::Bytes;
use parking_lot::Mutex;
use pcube_coordinator::Storage;
use pcube_model::{Error, ErrorCode, Result};
use pcube_replica::{
    Change, Disk, Entry, Fault, GroupId, Log, MemoryDisk, MemoryLog, StoredGroup, file_group,
};
use rand::RngExt;

use super::{
    Bug,
    executor::Life,
    world::{Trap, World},
};

/// A log and its files.
#[derive(Default)]
pub struct Volume {
    pub log: Arc<MemoryLog>,
    pub disk: MemoryDisk,
    /// Only [`Bug::SkipSegmentSync`] leaves any.
    unsynced_files: Mutex<BTreeSet<String>>,
}

impl Volume {
    pub fn set_fault(&self, fault: Option<Fault>) {
        self.log.set_fault(fault);
        self.disk.set_fault(fault);
    }

    pub fn cut_power(&self, world: &World) {
        self.set_fault(None);
        self.log.crash(|unsynced| world.executor.random().random_range(0..=unsynced));
        self.disk.crash();
        for name in std::mem::take(&mut *self.unsynced_files.lock()) {
            _ = self.disk.write(&name, &[]);
        }
    }

    pub fn mount(self: &Arc<Self>, world: &Arc<World>, life: &Arc<Life>) -> Storage {
        let mount =
            Arc::new(Mount { volume: self.clone(), world: world.clone(), life: life.clone() });
        Storage { log: mount.clone(), disk: mount }
    }
}

struct Mount {
    volume: Arc<Volume>,
    world: Arc<World>,
    life: Arc<Life>,
}

impl Mount {
    /// The volume, to be changed. If the power fails just now, the change is torn.
    fn powered(&self) -> Result<&Volume> {
        if self.life.is_over() {
            return Err(Error::new(ErrorCode::Io, "the power is off"));
        }
        if self.world.spring(Trap::Writing, &self.life) {
            self.volume.set_fault(self.world.executor.pick(&[Fault::Full, Fault::SyncFails]));
        }
        Ok(&self.volume)
    }
}

impl Log for Mount {
    fn groups(&self) -> Result<Vec<StoredGroup>> {
        self.volume.log.groups()
    }

    fn entries(&self, group: GroupId, range: Range<u64>, max_bytes: u64) -> Result<Vec<Entry>> {
        self.volume.log.entries(group, range, max_bytes)
    }

    fn write(&self, changes: &[Change], sync: bool) -> Result<()> {
        for change in changes {
            self.world.record((change.group, &change.state));
            if change.drop_before.is_some() {
                self.world.see_truncation(change.group);
            }
        }
        self.powered()?.log.write(changes, sync && !self.world.has(Bug::AcknowledgeBeforeFsync))
    }

    fn purge(&self, live_bytes: u64) -> Result<Vec<GroupId>> {
        self.volume.log.purge(live_bytes)
    }
}

impl Disk for Mount {
    fn write(&self, name: &str, bytes: &[u8]) -> Result<()> {
        self.world.record((name, bytes.len()));
        self.powered()?.disk.write(name, bytes)?;
        if self.world.has(Bug::SkipSegmentSync) && file_group(name).is_some() {
            self.volume.unsynced_files.lock().insert(name.to_owned());
        }
        Ok(())
    }

    fn append(&self, name: &str, bytes: &[u8]) -> Result<()> {
        self.powered()?.disk.append(name, bytes)?;
        file_group(name).inspect(|group| self.world.see_snapshot_chunk(*group));
        self.world.spring(Trap::Snapshot, &self.life);
        Ok(())
    }

    fn read(&self, name: &str) -> Result<Bytes> {
        self.volume.disk.read(name)
    }

    fn list(&self) -> Result<Vec<String>> {
        self.volume.disk.list()
    }

    fn remove(&self, name: &str) -> Result<()> {
        if self.world.has(Bug::KeepOldFiles) { Ok(()) } else { self.powered()?.disk.remove(name) }
    }
}
