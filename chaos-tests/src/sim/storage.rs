//! A node's disk, which outlives its processes and hears nothing more from one that has died.

use std::{
    collections::BTreeSet,
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use bytes::Bytes;
use parking_lot::Mutex;
use pcube_coordinator::Storage;
use pcube_model::{Error, ErrorCode, Result};
use pcube_replica::{
    Change, Disk, EngineLog, Entry, Fault, GroupId, Log, MemoryDisk, MemoryFolder, StoredGroup,
    file_group,
};
use rand::RngExt;

use super::{
    Bug,
    executor::Life,
    world::{Trap, World},
};

/// About the most changes to its files that a log makes for one write, and for one purge.
const STEPS_A_WRITE: u64 = 4;
const STEPS_A_PURGE: u64 = 40;

/// A log and its files.
#[derive(Default)]
pub struct Volume {
    pub log: MemoryFolder,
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
        // A process that is only killed leaves its log unsynced, for a later power cut to find.
        if world.executor.chance(0.8) {
            self.log.crash(world.executor.random().random());
        }
        self.disk.crash();
        for name in std::mem::take(&mut *self.unsynced_files.lock()) {
            _ = self.disk.write(&name, &[]);
        }
    }

    pub fn mount(self: &Arc<Self>, world: &Arc<World>, life: &Arc<Life>) -> Result<Storage> {
        let power =
            Arc::new(Power { life: life.clone(), steps: 0.into(), last_step: u64::MAX.into() });
        let supply = power.clone();
        let file_bytes = world.state().log_file_bytes;
        let log = self.log.open(file_bytes, move || supply.take_step())?;
        let log = Arc::new(LogMount { log, world: world.clone(), power });
        Ok(Storage { log, disk: self.mount_disk(world, life) })
    }

    pub fn mount_disk(self: &Arc<Self>, world: &Arc<World>, life: &Arc<Life>) -> Arc<dyn Disk> {
        Arc::new(DiskMount { volume: self.clone(), world: world.clone(), life: life.clone() })
    }
}

fn power_off() -> Error {
    Error::new(ErrorCode::Io, "the power is off")
}

/// Lets a log change its files until its process ends.
struct Power {
    life: Arc<Life>,
    /// How many changes the log has made.
    steps: AtomicU64,
    /// The change at which the process ends.
    last_step: AtomicU64,
}

impl Power {
    fn take_step(&self) -> bool {
        if self.steps.fetch_add(1, Relaxed) == self.last_step.load(Relaxed) {
            self.life.end();
        }
        !self.life.is_over()
    }
}

struct LogMount {
    log: EngineLog,
    world: Arc<World>,
    power: Arc<Power>,
}

impl LogMount {
    /// Runs `change`. If `trap` is set, the power may fail within its first `span` steps.
    fn risk(&self, trap: Trap, span: u64, change: impl FnOnce() -> Result<()>) -> Result<()> {
        let Power { life, steps, last_step } = &*self.power;
        if life.is_over() {
            return Err(power_off());
        }
        if self.world.state().traps.contains(&trap) {
            let survived = self.world.executor.random().random_range(0..span);
            last_step.store(steps.load(Relaxed) + survived, Relaxed);
        }
        let result = change();
        last_step.store(u64::MAX, Relaxed);
        if life.is_over() {
            self.world.disarm(trap);
        }
        result
    }
}

impl Log for LogMount {
    fn groups(&self) -> Result<Vec<StoredGroup>> {
        self.log.groups()
    }

    fn entries(&self, group: GroupId, range: Range<u64>, max_bytes: u64) -> Result<Vec<Entry>> {
        self.log.entries(group, range, max_bytes)
    }

    fn write(&self, changes: &[Change], sync: bool) -> Result<()> {
        for change in changes {
            self.world.record((change.group, &change.state));
            if change.drop_before.is_some() {
                self.world.see_truncation(change.group);
            }
        }
        let sync = sync && !self.world.has(Bug::AcknowledgeBeforeFsync);
        self.risk(Trap::Writing, STEPS_A_WRITE, || self.log.write(changes, sync))
    }

    fn purge(&self, live_bytes: u64) -> Result<()> {
        let steps = self.power.steps.load(Relaxed);
        self.risk(Trap::Purging, STEPS_A_PURGE, || self.log.purge(live_bytes))?;
        if self.power.steps.load(Relaxed) > steps {
            self.world.note("log purged");
        }
        Ok(())
    }
}

struct DiskMount {
    volume: Arc<Volume>,
    world: Arc<World>,
    life: Arc<Life>,
}

impl DiskMount {
    /// The disk, to be changed. If the power fails just now, the change is torn.
    fn powered(&self) -> Result<&MemoryDisk> {
        if self.life.is_over() {
            return Err(power_off());
        }
        if self.world.spring(Trap::Writing, &self.life) {
            self.volume.set_fault(self.world.executor.pick(&[Fault::Full, Fault::SyncFails]));
        }
        Ok(&self.volume.disk)
    }
}

impl Disk for DiskMount {
    fn write(&self, name: &str, bytes: &[u8]) -> Result<()> {
        self.world.record((name, bytes.len()));
        self.powered()?.write(name, bytes)?;
        if self.world.has(Bug::SkipSegmentSync) && file_group(name).is_some() {
            self.volume.unsynced_files.lock().insert(name.to_owned());
        }
        Ok(())
    }

    fn append(&self, name: &str, bytes: &[u8]) -> Result<()> {
        self.powered()?.append(name, bytes)?;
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
        if self.world.has(Bug::KeepOldFiles) { Ok(()) } else { self.powered()?.remove(name) }
    }
}
