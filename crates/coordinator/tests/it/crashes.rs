//! A process that dies at each step of staging, committing, merging and splitting.

use std::{env, path::Path, process::Command};

use pcube_coordinator::Tuning;
use pcube_protocol::Database;

use crate::{
    harness::{Sql, eventually, open, segment_files, tiny, unsplit},
    workload::{CREATE, LIST, Model, Step, steps},
};

const CRASHED: i32 = 86;

fn workload() -> Vec<Step> {
    steps(1, 14)
}

#[test]
#[ignore = "the other tests here run it in a process of its own"]
fn victim() {
    let folder = env::var_os("PCUBE_TEST_FOLDER").unwrap();
    let node = open(Path::new(&folder), Tuning { shard_rows: 60, ..tiny() }).unwrap();
    node.run(CREATE);
    for (number, step) in workload().iter().enumerate() {
        node.run(&step.sql);
        println!("acknowledged");
        if number % 4 == 3 {
            node.run("OPTIMIZE t");
        }
    }
    eventually("the table split", || node.status().unwrap().shards.len() > 1);
}

/// After the crash, every acknowledged write is there and the next is whole or absent. Repeating
/// all of them under their keys then gives each its effect once, and leaves no stray file.
fn crash_at(point: &str, hit: u32) {
    println!("crashing at {point}, time {hit}");
    let (folder, steps) = (tempfile::tempdir().unwrap(), workload());
    let mut victim = Command::new(env::current_exe().unwrap());
    victim.args(["--ignored", "--exact", "crashes::victim", "--nocapture"]);
    victim.env("PCUBE_FAILPOINT", format!("{point}:{hit}"));
    let output = victim.env("PCUBE_TEST_FOLDER", folder.path()).output().unwrap();
    assert_eq!(output.status.code(), Some(CRASHED), "{output:?}");
    let acknowledged = String::from_utf8_lossy(&output.stdout).matches("acknowledged").count();

    let node = open(folder.path(), Tuning { inline_bytes: 0, ..unsplit() }).unwrap();
    node.run(CREATE);
    let states =
        [Model::default().list()].into_iter().chain(steps.iter().map(|it| it.after.list()));
    let found = node.ask(LIST);
    assert!(states.skip(acknowledged).take(2).any(|state| state == found));
    for (number, step) in steps.iter().enumerate() {
        let changed = node.run(&step.sql);
        assert_eq!(changed.rows, step.changed);
        assert!(changed.repeated || number >= acknowledged);
    }
    assert_eq!(node.ask(LIST), steps.last().unwrap().after.list());
    node.run("DROP TABLE t");
    eventually("the files were freed", || segment_files(folder.path()).is_empty());
}

#[test]
fn while_staging() {
    for (point, hit) in [
        ("txn::after_draft", 1),
        ("stage::before_log", 3),
        ("stage::after_log", 2),
        ("stage::after_log", 9),
    ] {
        crash_at(point, hit);
    }
}

#[test]
fn while_committing() {
    for (point, hit) in [
        ("txn::before_commit", 1),
        ("txn::before_commit", 7),
        ("txn::after_commit", 6),
        ("catalog::checkpoint", 1),
    ] {
        crash_at(point, hit);
    }
}

#[test]
fn while_merging() {
    for (point, hit) in
        [("merge::after_write", 1), ("merge::after_swap", 2), ("shard::checkpoint", 2)]
    {
        crash_at(point, hit);
    }
}

#[test]
fn while_splitting() {
    for (point, hit) in
        [("txn::after_draft", 2), ("txn::after_lock", 1), ("reshape::before_swap", 1)]
    {
        crash_at(point, hit);
    }
}
