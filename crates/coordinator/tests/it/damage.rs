//! Data folders that are in use, damaged or not ours to read.

use std::fs;

use pcube_coordinator::{Config, Node, Role};
use pcube_model::ErrorCode;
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
    for harm in [corrupt, |file: &std::path::Path| fs::remove_file(file).unwrap()] {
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
