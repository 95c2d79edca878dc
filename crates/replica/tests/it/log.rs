//! A log in memory that counts its syncs.

use std::{
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use pcube_model::Result;
use pcube_replica::{Change, EngineLog, Entry, Fault, GroupId, Log, MemoryFolder, StoredGroup};

/// So small that a few entries fill a file.
const FILE_BYTES: u64 = 512;

#[derive(Default)]
pub struct TestLog {
    pub folder: MemoryFolder,
    syncs: Arc<AtomicU64>,
}

impl TestLog {
    pub fn open(&self) -> Arc<dyn Log> {
        let log = self.folder.open(FILE_BYTES, || true).expect("opens");
        Arc::new(Counted { log, syncs: self.syncs.clone() })
    }

    pub fn set_fault(&self, fault: Option<Fault>) {
        self.folder.set_fault(fault);
    }

    /// How many writes have asked for a sync.
    pub fn syncs(&self) -> u64 {
        self.syncs.load(Relaxed)
    }
}

struct Counted {
    log: EngineLog,
    syncs: Arc<AtomicU64>,
}

impl Log for Counted {
    fn groups(&self) -> Result<Vec<StoredGroup>> {
        self.log.groups()
    }

    fn entries(&self, group: GroupId, range: Range<u64>, max_bytes: u64) -> Result<Vec<Entry>> {
        self.log.entries(group, range, max_bytes)
    }

    fn write(&self, changes: &[Change], sync: bool) -> Result<()> {
        self.syncs.fetch_add(sync.into(), Relaxed);
        self.log.write(changes, sync)
    }

    fn purge(&self, live_bytes: u64) -> Result<()> {
        self.log.purge(live_bytes)
    }
}
