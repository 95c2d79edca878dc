//! Data folders that are in use, damaged or not ours to read.

use std::{
    fs::{self, File},
    os::unix::fs::FileExt,
    path::Path,
    time::SystemTime,
};

use pcube_coordinator::{Config, Node, Role};
use pcube_model::{Error, ErrorCode};
use pcube_protocol::Database;
use tempfile::TempDir;

use crate::harness::{Sql, corrupt, database, insert, open, segment_files, unsplit};

const SCAN: &str = "SELECT sum(n * k) FROM t WHERE n % 3 = 0";

fn filled_folder() -> TempDir {
    let (folder, node) = database(unsplit());
    node.run(
        "CREATE TABLE t (n INT, k INT); CREATE TABLE sound (n INT); INSERT INTO sound VALUES (1)",
    );
    node.run(&insert(0..3000));
    drop(node);
    folder
}

#[test]
fn a_second_opener_is_told_who_has_the_folder() {
    let (folder, _node) = database(unsplit());
    let error = open(folder.path(), unsplit()).err().unwrap();
    assert!(error.message.contains(&format!("process {}", std::process::id())), "{error}");
}

#[test]
fn a_corrupt_or_missing_segment_is_named_and_costs_only_its_table() {
    for harm in [corrupt, |file: &Path| fs::remove_file(file).unwrap()] {
        let folder = filled_folder();
        let file = segment_files(folder.path()).remove(0);
        harm(&file);
        let node = open(folder.path(), unsplit()).unwrap();
        for sql in [SCAN, &format!("SET within = '1%'; {SCAN}"), "DELETE FROM t WHERE n = 1"] {
            let error = node.error(sql);
            assert_eq!(error.code, ErrorCode::Corrupt, "{error}");
            assert!(error.message.contains(file.file_name().unwrap().to_str().unwrap()), "{error}");
        }
        node.run("DROP TABLE t; INSERT INTO sound VALUES (2)");
        assert_eq!(node.ask("SELECT sum(n) FROM sound WHERE n % 2 = 1"), "1");
    }
}

/// Ways to damage a file that is mapped. The first two leave its time alone, as a disk's faults do.
const LIVE_HARMS: [fn(&File, u64); 3] = [
    |file, _| keeping_time(file, || file.set_len(64).unwrap()),
    |file, len| keeping_time(file, || file.set_len(len - 1).unwrap()),
    |file, len| file.write_all_at(&[0x55; 512], len / 2).unwrap(),
];

fn keeping_time(file: &File, harm: impl Fn()) {
    let modified = file.metadata().unwrap().modified().unwrap();
    harm();
    file.set_modified(modified).unwrap();
}

/// A running database whose one segment has passed all its checks, and that segment's file.
fn checked_segment() -> (TempDir, Node, File) {
    let folder = filled_folder();
    let node = open(folder.path(), unsplit()).unwrap();
    node.run("OPTIMIZE t");
    assert!(node.backup().unwrap().all(|part| part.is_ok()));
    node.ask(SCAN);
    let file = File::options().read(true).write(true).open(&segment_files(folder.path())[0]);
    (folder, node, file.unwrap())
}

#[test]
fn nothing_is_made_from_a_segment_that_is_damaged_while_in_use() {
    let uses: [fn(&Node) -> Option<Error>; 5] = [
        |node| node.try_run(SCAN).err(),
        |node| node.try_run("DELETE FROM t WHERE n % 2 = 0").err(),
        |node| node.try_run("INSERT INTO t VALUES (1, 1); OPTIMIZE t").err(),
        |node| {
            node.export("t").and_then(|mut all| all.batches.try_for_each(|it| it.map(drop))).err()
        },
        |node| node.backup().and_then(|mut parts| parts.try_for_each(|it| it.map(drop))).err(),
    ];
    for (which, harm) in LIVE_HARMS.iter().enumerate() {
        for (position, used) in uses.iter().enumerate() {
            let (_folder, node, file) = checked_segment();
            harm(&file, file.metadata().unwrap().len());
            let code = used(&node).map(|error| error.code);
            assert_eq!(code, Some(ErrorCode::Corrupt), "harm {which}, use {position}");
            node.run("DROP TABLE t; INSERT INTO sound VALUES (2)");
        }
    }
}

#[test]
fn a_backup_or_export_fails_if_its_segment_is_lost_midway() {
    let (_folder, node, file) = checked_segment();
    let mut parts = node.backup().unwrap();
    let mut batches = node.export("t").unwrap().batches;
    assert!(parts.by_ref().take(3).all(|part| part.is_ok()));
    file.set_len(0).unwrap();
    assert_eq!(parts.find_map(Result::err).unwrap().code, ErrorCode::Corrupt);
    assert_eq!(batches.find_map(Result::err).unwrap().code, ErrorCode::Corrupt);
}

#[test]
fn a_merge_does_not_hide_bits_that_flipped_after_they_were_checked() {
    let (_folder, node, file) = checked_segment();
    keeping_time(&file, || LIVE_HARMS[2](&file, file.metadata().unwrap().len()));
    assert_eq!(node.error("INSERT INTO t VALUES (1, 1); OPTIMIZE t").code, ErrorCode::Corrupt);
}

#[test]
fn a_segment_that_was_only_touched_stays_in_service() {
    let (_folder, node, file) = checked_segment();
    let truth = node.ask(SCAN);
    file.set_modified(SystemTime::UNIX_EPOCH).unwrap();
    assert_eq!(node.ask(SCAN), truth);
}

#[test]
fn a_folder_that_lost_a_log_is_not_started_afresh() {
    let folder = filled_folder();
    fs::remove_dir_all(folder.path().join("catalog")).unwrap();
    assert_eq!(open(folder.path(), unsplit()).err().unwrap().code, ErrorCode::Corrupt);
    assert_eq!(segment_files(folder.path()).len(), 1);
}

#[test]
fn a_newer_format_or_another_role_is_refused() {
    let folder = filled_folder();
    let as_worker =
        Node::open(Config { role: Role::Worker, ..Config::standalone(folder.path()) }, None);
    assert_eq!(as_worker.err().unwrap().code, ErrorCode::Incompatible);
    fs::write(folder.path().join("FORMAT"), "pcube data folder, format 999\n").unwrap();
    assert_eq!(open(folder.path(), unsplit()).err().unwrap().code, ErrorCode::Incompatible);
}
