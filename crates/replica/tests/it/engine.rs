//! The log and the files on a real disk.

use std::{
    fs,
    path::{Path, PathBuf},
    sync::Arc,
};

use bytes::Bytes;
use pcube_model::{ErrorCode, Result};
use pcube_replica::{
    Change, Checkpoint, Config, Disk, EngineLog, Entry, Event, FileDisk, Log, MemoryDisk, Node,
};

/// Opens a node, and returns it with the entries that it replays.
fn open(folder: &Path) -> Result<(Node, Vec<Bytes>)> {
    let log = Arc::new(EngineLog::open(folder)?);
    let mut node = Node::open(Config::new(1, 0), log, Arc::new(MemoryDisk::default()))?;
    for group in [1, 2] {
        node.create(group, &[1], Checkpoint::default());
    }
    let replayed = settle(&mut node)?;
    Ok((node, replayed))
}

pub fn settle(node: &mut Node) -> Result<Vec<Bytes>> {
    let mut applied = Vec::new();
    while node.has_work() {
        applied.extend(node.flush(&mut drop)?.into_iter().filter_map(|(_, event)| match event {
            Event::Apply { data, .. } if !data.is_empty() => Some(data),
            _ => None,
        }));
    }
    Ok(applied)
}

pub fn write(node: &mut Node, group: u64, data: impl Into<Bytes>) {
    node.propose(group, data.into()).expect("leads");
    assert_eq!(settle(node).expect("writes").len(), 1);
}

fn folder_bytes(folder: &Path) -> u64 {
    let entries = fs::read_dir(folder).expect("lists").flatten();
    entries.map(|entry| entry.metadata().expect("exists").len()).sum()
}

/// Writes three entries, and returns the file that holds them.
fn small_log(folder: &Path) -> PathBuf {
    let (mut node, _) = open(folder).expect("opens");
    ["one", "two", "three"].into_iter().for_each(|data| write(&mut node, 1, data));
    folder.join("0000000000000001.raftlog")
}

#[test]
fn reopening_replays_and_writes_nothing() {
    let folder = tempfile::tempdir().unwrap();
    small_log(folder.path());
    let bytes = folder_bytes(folder.path());
    assert_eq!(open(folder.path()).unwrap().1, ["one", "two", "three"]);
    assert_eq!(folder_bytes(folder.path()), bytes);
}

#[test]
fn a_checkpoint_leaves_next_to_nothing_and_spares_other_groups() {
    let folder = tempfile::tempdir().unwrap();
    for round in 1..=3 {
        let (mut node, replayed) = open(folder.path()).unwrap();
        assert_eq!(replayed, vec!["kept"; round - 1]);
        write(&mut node, 2, "kept");
        (0..6).for_each(|_| write(&mut node, 1, vec![7; 4 << 20]));
        let index = node.status(1).unwrap().applied;
        node.checkpoint(1, index, Checkpoint::default()).unwrap();
        settle(&mut node).unwrap();
        assert!(folder_bytes(folder.path()) < 4096, "{} bytes", folder_bytes(folder.path()));
    }
}

#[test]
fn a_torn_last_write_is_dropped() {
    let folder = tempfile::tempdir().unwrap();
    let file = small_log(folder.path());
    let bytes = fs::read(&file).unwrap();
    fs::write(&file, [&bytes, &bytes[24..60]].concat()).unwrap();
    let (mut node, replayed) = open(folder.path()).unwrap();
    assert_eq!(replayed, ["one", "two", "three"]);
    write(&mut node, 1, "four");
}

#[test]
fn no_damage_to_synced_bytes_loses_an_entry_silently() {
    let folder = tempfile::tempdir().unwrap();
    let file = small_log(folder.path());
    let intact = fs::read(&file).unwrap();
    for offset in 0..intact.len() {
        let mut flipped = intact.clone();
        flipped[offset] ^= 0x10;
        for damaged in [flipped, intact[..offset].to_vec()] {
            fs::write(&file, &damaged).unwrap();
            match open(folder.path()) {
                Ok((_, replayed)) => assert_eq!(replayed, ["one", "two", "three"], "at {offset}"),
                Err(error) => assert_eq!(error.code, ErrorCode::Corrupt, "at {offset}: {error}"),
            }
            assert_eq!(fs::read(&file).unwrap(), damaged, "the evidence is kept");
        }
    }
    fs::remove_file(&file).unwrap();
    assert!(open(folder.path()).err().unwrap().message.contains("0000000000000001.raftlog"));
}

#[test]
fn entries_may_follow_a_snapshot_past_a_gap_or_a_tombstone() {
    let folder = tempfile::tempdir().unwrap();
    let change = |index| {
        let entries = vec![Entry { index, ..Entry::default() }];
        Change { group: 1, entries, state: "state".into(), ..Change::default() }
    };
    let past_gap = Change { drop_before: Some(90), ..change(90) };
    for (change, index) in
        [(change(5), 5), (past_gap, 90), (Change { clear: true, ..change(7) }, 7)]
    {
        EngineLog::open(folder.path()).unwrap().write(&[change], true).unwrap();
        let log = EngineLog::open(folder.path()).unwrap();
        assert_eq!(log.entries(1, index..index + 1, 0).unwrap()[0].index, index);
    }
}

#[test]
fn two_logs_read_on_one_thread_keep_their_entries_apart() {
    for data in ["one", "two"] {
        let folder = tempfile::tempdir().unwrap();
        let log = EngineLog::open(folder.path()).unwrap();
        let entries = vec![Entry { index: 1, data: data.into(), ..Entry::default() }];
        log.write(&[Change { group: 1, entries, ..Change::default() }], false).unwrap();
        assert_eq!(log.entries(1, 1..2, 0).unwrap()[0].data, data);
    }
}

#[test]
fn a_newer_format_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let change = Change { group: 1, state: vec![200, 0].into(), ..Change::default() };
    EngineLog::open(folder.path()).unwrap().write(&[change], true).unwrap();
    assert_eq!(open(folder.path()).err().unwrap().code, ErrorCode::Incompatible);
}

#[test]
fn mapped_files_outlive_replacement_and_removal() {
    let folder = tempfile::tempdir().unwrap();
    let disk = FileDisk::open(&folder.path().join("a/b")).unwrap();
    disk.write("file", b"old").unwrap();
    let old = disk.read("file").unwrap();
    disk.write("file", b"new").unwrap();
    disk.append("file", b"er").unwrap();
    disk.append("empty", b"").unwrap();
    let new = disk.read("file").unwrap();
    disk.remove("file").unwrap();
    assert_eq!([old, new, disk.read("empty").unwrap()], ["old", "newer", ""]);
    assert_eq!(disk.list().unwrap(), ["empty"]);
}
