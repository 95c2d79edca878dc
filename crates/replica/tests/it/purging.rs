//! Logs of many small files: purging them, reopening them, and losing parts of them.

use std::{
    collections::BTreeMap,
    fs,
    sync::{
        Arc,
        atomic::{AtomicI64, Ordering::Relaxed},
    },
};

use bytes::Bytes;
use pcube_model::{ErrorCode, Result};
use pcube_replica::{
    Checkpoint, Config, Disk, EngineLog, MemoryDisk, MemoryFolder, Node, group_file,
};

use crate::engine::{settle, write};

const IDLE: u64 = 1;
const BUSY: u64 = 2;
const MANIFEST: &str = "synced";

type Files = BTreeMap<String, Vec<u8>>;

struct Machine {
    file_bytes: u64,
    folder: MemoryFolder,
    disk: Arc<MemoryDisk>,
    /// The power fails after so many more changes to the folder.
    steps_left: Arc<AtomicI64>,
}

impl Machine {
    fn new(file_bytes: u64) -> (Self, Node) {
        let steps_left = Arc::new(i64::MAX.into());
        let machine =
            Self { file_bytes, folder: MemoryFolder::default(), disk: Arc::default(), steps_left };
        let (mut node, _) = machine.open().expect("opens");
        for group in [IDLE, BUSY] {
            node.create(group, &[1], Checkpoint::default());
        }
        settle(&mut node).expect("writes");
        (machine, node)
    }

    /// Opens a node, and returns it with the entries that it replays.
    fn open(&self) -> Result<(Node, Vec<Bytes>)> {
        let steps_left = self.steps_left.clone();
        let log =
            self.folder.open(self.file_bytes, move || steps_left.fetch_sub(1, Relaxed) > 0)?;
        let mut node = Node::open(Config::new(1, 0), Arc::new(log), self.disk.clone())?;
        let replayed = settle(&mut node)?;
        Ok((node, replayed))
    }

    fn log_bytes(&self) -> usize {
        self.folder.files().values().map(Vec::len).sum()
    }

    /// Opening these files must fail as corrupt, and leave them and the disk as they are.
    fn assert_refuses(&self, files: &Files) -> String {
        let on_disk = self.disk.list();
        self.folder.set_files(files.clone());
        let error = self.open().err().expect("refuses");
        assert_eq!(error.code, ErrorCode::Corrupt, "{error}");
        assert!(log_files(&self.folder.files()) == log_files(files), "the log changed");
        assert_eq!(self.disk.list(), on_disk);
        error.message
    }
}

fn log_files(files: &Files) -> Files {
    files.clone().into_iter().filter(|(name, _)| name != MANIFEST).collect()
}

fn checkpoint(node: &mut Node, group: u64, files: Vec<String>) -> Result<()> {
    let index = node.status(group).expect("is here").applied;
    node.checkpoint(group, index, Checkpoint { files, ..Checkpoint::default() })?;
    settle(node).map(drop)
}

/// Writes and drops about `kilobytes` of log.
fn churn(node: &mut Node, kilobytes: usize) {
    for _ in 0..kilobytes {
        write(node, BUSY, vec![7; 1000]);
        checkpoint(node, BUSY, vec![]).expect("writes");
    }
}

/// A log with purged files, rewritten files, and several files in each queue.
fn aged_log() -> (Machine, Files) {
    let (machine, mut node) = Machine::new(256);
    for round in 0..3 {
        write(&mut node, IDLE, vec![round; 300]);
        churn(&mut node, 8);
    }
    (0..3).for_each(|_| write(&mut node, IDLE, vec![9; 200]));
    drop(node);
    let files = machine.folder.files();
    for queue in ["raftlog", "rewrite"] {
        assert!(files.keys().filter(|name| name.ends_with(queue)).count() > 1);
    }
    assert!(!files.contains_key("0000000000000001.raftlog"));
    (machine, files)
}

/// The manifest as the first release wrote it, with only the newest file of each queue.
fn first_release_manifest(files: &Files) -> Vec<u8> {
    let slot = |queue| {
        let (name, bytes) = files.iter().rfind(|(name, _)| name.ends_with(queue)).expect("a file");
        let words = [name[..16].parse().expect("a number"), bytes.len() as u64];
        let content = words.map(u64::to_le_bytes).concat();
        [&content[..], &u64::from(crc32fast::hash(&content)).to_le_bytes()].concat()
    };
    ["raftlog", "rewrite"].map(slot).concat()
}

#[test]
fn an_idle_group_does_not_hold_back_the_purge() {
    // The same entries are a large log among small files, and a small one among large files.
    for file_bytes in [1 << 10, 64 << 10] {
        let (machine, mut node) = Machine::new(file_bytes);
        (0..40).for_each(|_| write(&mut node, IDLE, "idle"));
        for _ in 0..10 {
            churn(&mut node, 20);
            assert!(machine.log_bytes() < 25_000, "{} bytes", machine.log_bytes());
        }
        drop(node);
        assert_eq!(machine.open().unwrap().1, ["idle"; 40]);
    }
}

#[test]
fn entries_that_come_back_on_reopening_are_dropped_again() {
    let (machine, mut node) = Machine::new(1 << 10);
    // It keeps the rewrite queue from being mostly garbage, and so from being copied.
    node.create(3, &[1], Checkpoint { state: vec![0; 2000].into(), files: vec![] });
    write(&mut node, IDLE, "rewritten");
    churn(&mut node, 40);
    write(&mut node, IDLE, "never rewritten");
    checkpoint(&mut node, IDLE, vec![]).unwrap();
    churn(&mut node, 40);
    drop(node);
    let first_index = || {
        let log = machine.folder.open(1 << 10, || true).unwrap();
        pcube_replica::Log::groups(&log).unwrap()[0].first_index
    };
    assert_eq!(first_index(), Some(2), "the engine brings nothing back, so this tests nothing");

    write(&mut machine.open().unwrap().0, IDLE, "new");
    assert_eq!(machine.open().unwrap().1, ["new"]);
}

#[test]
fn a_power_cut_at_any_step_of_a_purge_loses_nothing() {
    let (machine, files) = aged_log();
    let mut cuts = 0;
    for (steps, seed) in (0..).flat_map(|steps| (0..3).map(move |seed| (steps, 3 * steps + seed))) {
        machine.folder.set_files(files.clone());
        let (mut node, _) = machine.open().unwrap();
        write(&mut node, IDLE, vec![8; 30_000]);
        checkpoint(&mut node, IDLE, vec![]).unwrap();
        write(&mut node, IDLE, "kept");
        write(&mut node, BUSY, vec![7; 30_000]);
        machine.steps_left.store(steps, Relaxed);
        let is_done = checkpoint(&mut node, BUSY, vec![]).is_ok();
        drop(node);
        machine.folder.crash(seed as u64);
        machine.steps_left.store(i64::MAX, Relaxed);

        let (mut node, replayed) = machine.open().unwrap();
        assert_eq!(replayed[0], "kept");
        churn(&mut node, 10);
        if is_done {
            break;
        }
        cuts += 1;
    }
    assert!(cuts > 30, "only {cuts} cuts");
}

#[test]
fn a_missing_or_short_file_is_refused_by_name() {
    let (machine, intact) = aged_log();
    for (name, bytes) in log_files(&intact) {
        let mut damaged = intact.clone();
        for length in 0..bytes.len() {
            damaged.insert(name.clone(), bytes[..length].to_vec());
            assert!(machine.assert_refuses(&damaged).contains(&name));
        }
        damaged.remove(&name);
        assert!(machine.assert_refuses(&damaged).contains(&name));
    }
}

#[test]
fn a_flipped_bit_in_any_file_is_refused_or_harmless() {
    let (machine, mut intact) = aged_log();
    let truth = machine.open().unwrap().1;
    for manifest in [intact[MANIFEST].clone(), first_release_manifest(&intact)] {
        intact.insert(MANIFEST.into(), manifest);
        for (name, bytes) in &intact {
            for offset in (0..bytes.len()).step_by(29) {
                let mut damaged = intact.clone();
                damaged.get_mut(name).unwrap()[offset] ^= 1 << (offset % 8);
                machine.folder.set_files(damaged.clone());
                match machine.open() {
                    Ok((_, replayed)) => assert_eq!(replayed, truth, "{name} at {offset}"),
                    Err(error) => assert_eq!(error.code, ErrorCode::Corrupt, "{error}"),
                }
                assert!(log_files(&machine.folder.files()) == log_files(&damaged));
            }
        }
    }
}

#[test]
fn the_first_releases_log_is_refused_without_a_file_and_opens_once_that_is_back() {
    let (machine, mut node) = Machine::new(1 << 10);
    let segment = group_file(IDLE, "rows");
    machine.disk.write(&segment, b"rows").unwrap();
    checkpoint(&mut node, IDLE, vec![segment.clone()]).unwrap();
    write(&mut node, BUSY, vec![7; 1000]);
    checkpoint(&mut node, BUSY, vec![]).unwrap();
    (0..3).for_each(|_| write(&mut node, BUSY, vec![7; 1000]));
    drop(node);
    let mut intact = machine.folder.files();
    intact.insert(MANIFEST.into(), first_release_manifest(&intact));

    for name in log_files(&intact).into_keys() {
        let mut damaged = intact.clone();
        damaged.remove(&name);
        machine.assert_refuses(&damaged);
        let mut repaired = machine.folder.files();
        repaired.insert(name.clone(), intact[&name].clone());
        machine.folder.set_files(repaired);
        assert_eq!(machine.open().unwrap().1.len(), 3);
        assert_eq!(machine.disk.list().unwrap(), [segment.as_str()]);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn old_files_take_no_descriptors() {
    let (_, files) = aged_log();
    let folder = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, bytes)| fs::write(folder.path().join(name), bytes).unwrap());
    let _log = EngineLog::open(folder.path()).unwrap();
    let open = fs::read_dir("/proc/self/fd").unwrap().flatten();
    let open = open.flat_map(|descriptor| fs::read_link(descriptor.path()));
    // The lock, the manifest, and the newest file of each queue.
    assert_eq!(open.filter(|path| path.starts_with(folder.path())).count(), 4);
}
