//! The statements around queries and writes, and the limits on all of them.

use pcube_bounds::Stopped;
use pcube_coordinator::Tuning;
use pcube_model::ErrorCode;
use pcube_protocol::{Cancel, Database, Outcome, Request, Session};

use crate::harness::{Sql, database, insert, print, unsplit};

const UNDECIDED: &str = "SELECT count(*) FROM t WHERE n % 7 = 0";

#[test]
fn tables_are_created_described_and_dropped() {
    let (_folder, node) = database(unsplit());
    node.run("CREATE TABLE t (day DATE, amount DOUBLE); CREATE TABLE IF NOT EXISTS t (other INT)");
    assert_eq!(node.error("CREATE TABLE t (n INT)").code, ErrorCode::AlreadyExists);
    assert_eq!(node.ask("DESCRIBE t"), "day DATE true, amount DOUBLE false");
    assert_eq!(node.ask("SHOW TABLES"), "t 0 2 day 1 0");
    assert_eq!(node.ask("SHOW SHARDS"), "t 1 0000000000000000-ffffffffffffffff 0 0 0 1 1");
    node.run("DROP TABLE t; DROP TABLE IF EXISTS t");
    assert_eq!(node.error("SELECT count(*) FROM t").code, ErrorCode::UnknownTable);
}

#[test]
fn explain_says_which_shards_are_spared() {
    let (_folder, node) = database(unsplit());
    node.run("CREATE TABLE t (n INT, k INT) WITH (dimensions = 'n', shards = 4)");
    node.run(&insert(0..400));
    let plan = node.ask("EXPLAIN ANALYZE SELECT sum(k) FROM t WHERE n < 30 AND k > 2");
    for line in
        ["400 rows", "Aggregate: sum(k)", "row by row: k", "1 of 4 to read", "Stopped: exact"]
    {
        assert!(plan.contains(line), "{plan} lacks {line}");
    }
}

#[test]
fn a_query_that_is_stopped_keeps_its_bounds() {
    let (_folder, node) = database(unsplit());
    node.run("CREATE TABLE t (n INT, k INT)");
    node.run(&insert(0..300));
    assert_eq!(node.frame(&format!("SET budget = 0; {UNDECIDED}")).stopped, Some(Stopped::Budget));
    assert_eq!(
        node.frame(&format!("SET deadline = '1ns'; {UNDECIDED}")).stopped,
        Some(Stopped::Deadline)
    );

    let watcher = &mut |_| _ = node.run(&format!("CANCEL QUERY {}", node.running().unwrap()[0].id));
    let (request, cancel) = (Request::new(UNDECIDED), Cancel::default());
    let outcome = node.execute(&request, &mut Session::default(), &cancel, Some(watcher));
    assert!(
        matches!(outcome, Ok(Outcome::Rows(frame)) if frame.stopped == Some(Stopped::Cancelled))
    );
    assert!(node.running().unwrap().is_empty());
}

#[test]
fn a_query_too_many_is_refused_and_writes_are_not() {
    let (_folder, node) = database(Tuning { max_queries: 1, ..unsplit() });
    node.run("CREATE TABLE t (n INT, k INT)");
    node.run(&insert(0..300));
    let mut refusals = Vec::new();
    let watcher = &mut |_| {
        refusals.push(node.error(UNDECIDED).code);
        node.run(&insert(1..2));
    };
    let (request, cancel) = (Request::new(UNDECIDED), Cancel::default());
    node.execute(&request, &mut Session::default(), &cancel, Some(watcher)).unwrap();
    assert_eq!(refusals.first(), Some(&ErrorCode::LimitExceeded));
    assert_eq!(node.ask(UNDECIDED), "43");
}

#[test]
fn a_read_only_request_cannot_write() {
    let (_folder, node) = database(unsplit());
    let request = Request { read_only: true, ..Request::new("CREATE TABLE t (n INT)") };
    let outcome = node.execute(&request, &mut Session::default(), &Cancel::default(), None);
    assert_eq!(outcome.unwrap_err().code, ErrorCode::Unauthorized);
}

#[test]
fn a_watched_query_with_many_groups_ends_exact() {
    let (_folder, node) = database(unsplit());
    node.run("CREATE TABLE t (n INT, k INT) WITH (dimensions = 'k', shards = 2, leaf_rows = 64)");
    node.run(&insert(0..40_000));
    let request = Request::new(
        "SELECT n, sum(k), count(*) FROM t GROUP BY n ORDER BY 2 DESC, 1 DESC LIMIT 2",
    );
    let outcome =
        node.execute(&request, &mut Session::default(), &Cancel::default(), Some(&mut drop));
    let Ok(Outcome::Rows(frame)) = outcome else { panic!("{outcome:?}") };
    assert_eq!(print(&frame), "39999 9 1, 39989 9 1");
}

#[test]
fn products_are_exact_on_either_side_of_32_bits() {
    let (_folder, node) = database(unsplit());
    for end in [i32::MIN, i32::MAX].map(i64::from).into_iter().flat_map(|end| end - 1..=end + 1) {
        node.run("DROP TABLE IF EXISTS t; CREATE TABLE t (a BIGINT, b BIGINT)");
        let rows: Vec<_> = (0..300).map(|row| (end - end.signum() * row, row % 7 - 2)).collect();
        let values: Vec<_> = rows.iter().map(|row| format!("{row:?}")).collect();
        node.run(&format!("INSERT INTO t VALUES {}", values.join(", ")));
        let truth: i64 = rows.iter().map(|(a, b)| a * b).sum();
        assert_eq!(node.ask("SELECT sum(a * b), sum(b * a) FROM t"), format!("{truth} {truth}"));
    }
}
