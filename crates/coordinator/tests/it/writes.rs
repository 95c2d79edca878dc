//! What writes promise: atomicity, keys, isolation and races.

use std::{thread, time::Duration};

use pcube_coordinator::Tuning;
use pcube_model::ErrorCode;
use pcube_protocol::{Cancel, Database, Outcome, Request, Session};

use crate::harness::{
    Sql, database, eventually, insert, open, print, segment_files, tiny, unsplit,
};

#[test]
fn a_key_takes_effect_once_and_only_for_its_content() {
    let (folder, node) = database(tiny());
    node.run("CREATE TABLE t (n INT, k INT)");
    let write = "WITH KEY 'a' INSERT INTO t VALUES (1, 1), (2, 2)";
    let first = node.run(write);
    let delete = node.run("WITH KEY 'b' DELETE FROM t WHERE n = 3");
    node.run("INSERT INTO t VALUES (3, 3)");
    drop(node);

    let node = open(folder.path(), tiny()).unwrap();
    let again = node.run(write);
    assert_eq!((again.rows, again.version, again.repeated), (2, first.version, true));
    assert_eq!(node.run("WITH KEY 'b' DELETE FROM t WHERE n = 3").version, delete.version);
    assert_eq!(node.error("WITH KEY 'a' INSERT INTO t VALUES (9, 9)").code, ErrorCode::KeyReused);
    assert_eq!(node.ask("SELECT count(*) FROM t"), "3");
}

#[test]
fn only_the_latest_keys_are_remembered() {
    let (_folder, node) = database(Tuning { keys: 2, ..tiny() });
    node.run("CREATE TABLE t (n INT)");
    let repeats = ["a", "b", "a", "c", "b", "a"]
        .map(|key| node.run(&format!("WITH KEY '{key}' INSERT INTO t VALUES (1)")).repeated);
    assert_eq!(repeats, [false, false, true, false, true, false]);
}

#[test]
fn racing_writes_are_serializable() {
    let (_folder, node) = database(unsplit());
    node.run("CREATE TABLE t (n INT, k INT) WITH (shards = 3)");
    node.run(&insert(0..100));
    thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                (0..6).for_each(|_| {
                    assert_eq!(node.run("UPDATE t SET k = k + 1 WHERE n < 10").rows, 10)
                })
            });
            scope.spawn(|| {
                (100..130).for_each(|n| {
                    _ = node.run(&format!("WITH KEY '{n}' INSERT INTO t VALUES ({n}, 0)"))
                })
            });
        }
    });
    assert_eq!(node.ask("SELECT count(*), sum(k) FROM t"), format!("130 {}", 450 + 3 * 6 * 10));
}

#[test]
fn a_write_that_fails_on_one_row_changes_nothing() {
    let (_folder, node) = database(unsplit());
    node.run("CREATE TABLE t (n INT, k INT) WITH (shards = 3, leaf_rows = 16)");
    node.run(&insert(0..300));
    for sql in ["UPDATE t SET k = 1 / (n - 250)", "DELETE FROM t WHERE 1 / (n - 250) >= -1"] {
        assert_eq!(node.error(sql).code, ErrorCode::DivisionByZero);
        assert_eq!(node.ask("SELECT count(*), sum(k) FROM t"), "300 1350");
    }
    assert_eq!(node.run("DELETE FROM t WHERE n <> 250 AND 1 / (n - 250) = 0").rows, 297);
    assert_eq!(node.ask("SELECT min(n), max(n) FROM t"), "249 251");
}

#[test]
fn a_query_keeps_its_version_while_its_table_is_emptied() {
    let (_folder, node) = database(unsplit());
    node.run("CREATE TABLE t (n INT, k INT) WITH (shards = 2, leaf_rows = 16)");
    node.run(&insert(0..300));
    let request = Request::new("SELECT count(*) FROM t WHERE n % 7 = 0");
    let watcher = &mut |_| _ = node.run("TRUNCATE t; OPTIMIZE t");
    let outcome =
        node.execute(&request, &mut Session::default(), &Cancel::default(), Some(watcher));
    assert!(matches!(outcome, Ok(Outcome::Rows(frame)) if print(&frame) == "43"));
    assert_eq!(node.ask("SELECT count(*) FROM t"), "0");
}

#[test]
fn a_new_column_is_null_in_old_rows_through_merges() {
    let (_folder, node) = database(unsplit());
    node.run("CREATE TABLE t (n INT, k INT)");
    node.run(&insert(0..100));
    node.run("ALTER TABLE t ADD COLUMN note TEXT; INSERT INTO t VALUES (100, 0, 'new')");
    node.run("UPDATE t SET note = 'old' WHERE n < 2");
    for _ in 0..2 {
        assert_eq!(node.ask("SELECT note, count(*) FROM t GROUP BY 1"), "new 1, old 2, NULL 98");
        node.run("OPTIMIZE t");
    }
}

#[test]
fn small_writes_are_merged_and_old_files_freed_without_being_asked() {
    let (folder, node) = database(Tuning { inline_bytes: 0, ..unsplit() });
    node.run("CREATE TABLE t (n INT, k INT)");
    (0..64).for_each(|n| _ = node.run(&insert(n..n + 1)));
    eventually("few files are left", || segment_files(folder.path()).len() <= 7);
    node.run("OPTIMIZE t");
    assert_eq!(node.status().unwrap().shards[0].segments, 1);
    assert_eq!(node.ask("SELECT count(*), sum(n) FROM t"), "64 2016");
}

#[test]
fn shards_split_as_they_grow_and_merge_when_emptied() {
    let (_folder, node) = database(tiny());
    node.run("CREATE TABLE t (n INT, k INT)");
    (0..10).for_each(|part| _ = node.run(&insert(part * 100..part * 100 + 100)));
    let shards = || node.status().unwrap().shards;
    eventually("no shard is too large", || shards().iter().all(|shard| shard.rows < 400));
    assert!(shards().windows(2).all(|pair| pair[0].last_key + 1 == pair[1].first_key));
    assert_eq!(node.ask("SELECT count(*) FROM t WHERE n % 2 = 0"), "500");
    node.run("DELETE FROM t WHERE n % 100 > 0");
    eventually("one shard is left", || shards().len() == 1);
    assert_eq!(node.ask("SELECT count(*), max(n) FROM t WHERE n % 2 = 0"), "10 900");
}

#[test]
fn a_shard_that_cannot_be_split_does_not_hold_up_one_that_can() {
    let (_folder, node) = database(tiny());
    node.run("CREATE TABLE t (n INT, k INT) WITH (dimensions = 'n', shards = 2)");
    node.run(&insert(0..100));
    (0..10).for_each(|_| {
        _ = node.run(&format!("INSERT INTO t VALUES {}", ["(0, 0)"; 150].join(", ")))
    });
    (1..6).for_each(|part| _ = node.run(&insert(part * 100..part * 100 + 100)));
    eventually("only the crowded shard is large", || {
        node.status().unwrap().shards.iter().filter(|shard| shard.rows >= 400).count() == 1
    });
    assert_eq!(node.ask("SELECT count(*) FROM t WHERE n % 2 = 0"), "1800");
}

#[test]
fn processes_that_live_for_one_write_still_merge() {
    let folder = tempfile::tempdir().unwrap();
    let brief = Tuning { small_run_rows: 0, heartbeat: Duration::from_secs(3600), ..unsplit() };
    let start = || open(folder.path(), brief.clone()).unwrap();
    start().run("CREATE TABLE t (n INT, k INT)");
    (0..14).for_each(|n| _ = start().run(&insert(n..n + 1)));
    assert_eq!(start().status().unwrap().shards[0].segments, 2);
}
