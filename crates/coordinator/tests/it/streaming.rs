//! Results that go to a sink as they are read.

use std::{thread, time::Duration};

use pcube_bounds::{Cell, Stopped};
use pcube_coordinator::{Node, Tuning};
use pcube_model::{Batch, Error, ErrorCode, Result, Value};
use pcube_protocol::{Cancel, Database, Frame, Outcome, Request, Session};

use crate::harness::{Sql, database, insert, unsplit};

fn filled(tuning: Tuning) -> (tempfile::TempDir, Node) {
    let (folder, node) = database(Tuning { page_bytes: 256, ..tuning });
    node.run("CREATE TABLE t (n INT, k INT) WITH (dimensions = 'n', shards = 12, leaf_rows = 16)");
    node.run(&insert(0..1200));
    (folder, node)
}

/// The first column of the rows that went to the sink, and the last frame. `on_batch` is told how
/// many rows came before each batch.
fn stream(
    node: &Node,
    sql: &str,
    cancel: &Cancel,
    mut on_batch: impl FnMut(usize) -> Result<()>,
) -> Result<(Vec<Value>, Frame)> {
    let mut firsts = Vec::new();
    let mut sink = |_: &[_], batch: Batch| {
        on_batch(firsts.len())?;
        firsts.extend((0..batch.rows()).map(|row| batch.columns[0].value(row)));
        Ok(())
    };
    match node.stream(&Request::new(sql), &mut Session::default(), cancel, None, &mut sink)? {
        Outcome::Rows(frame) => Ok((firsts, frame)),
        other => panic!("{sql} gave {other:?}"),
    }
}

#[test]
fn a_sink_gets_the_rows_that_a_frame_would_hold() {
    let (_folder, node) = filled(unsplit());
    for sql in [
        "SELECT n, k FROM t",
        "SELECT n FROM t WHERE k = 3 LIMIT 50 OFFSET 40",
        "SELECT n FROM t ORDER BY k DESC, n LIMIT 700",
        "SELECT n, count(*) FROM t GROUP BY n HAVING sum(k) > 4 ORDER BY n DESC",
    ] {
        let (firsts, frame) = stream(&node, sql, &Cancel::default(), |_| Ok(())).unwrap();
        assert!(frame.answer.is_exact() && frame.answer.rows.is_empty(), "{sql}");
        let whole = node.frame(sql).answer.rows.into_iter().map(|mut row| row.swap_remove(0));
        assert_eq!(firsts.into_iter().map(Cell::Known).collect::<Vec<_>>(), Vec::from_iter(whole));
    }
}

#[test]
fn a_reader_that_stops_ends_the_scan() {
    let (_folder, node) = filled(unsplit());
    let cancel = Cancel::default();
    let stop = |_| {
        cancel.cancel();
        Ok(())
    };
    let (firsts, frame) = stream(&node, "SELECT n, k FROM t", &cancel, stop).unwrap();
    assert_eq!((frame.stopped, frame.answer.more_rows), (Some(Stopped::Cancelled), true));
    assert!(!firsts.is_empty() && frame.stats.rows_read < 400, "{:?}", frame.stats);

    let refuse = |_| Err(Error::new(ErrorCode::Io, "the pipe is closed"));
    let error = stream(&node, "SELECT n FROM t", &Cancel::default(), refuse).unwrap_err();
    assert_eq!(error.message, "the pipe is closed");
}

#[test]
fn a_reader_that_pauses_keeps_its_version() {
    let brief = Duration::from_millis(100);
    let (_folder, node) = filled(Tuning { cursor_life: brief, retention: brief, ..unsplit() });
    let empty_the_table = |sent| {
        if sent == 0 {
            node.run("DELETE FROM t WHERE k >= 0; OPTIMIZE t");
            thread::sleep(15 * brief);
        }
        Ok(())
    };
    let (mut firsts, _) =
        stream(&node, "SELECT n, k FROM t", &Cancel::default(), empty_the_table).unwrap();
    firsts.sort();
    assert_eq!(firsts, (0..1200).map(Value::from).collect::<Vec<_>>());
    assert_eq!(node.ask("SELECT count(*) FROM t"), "0");
}

#[test]
fn explain_shows_each_operator_above_its_input() {
    let (_folder, node) = filled(unsplit());
    let plan = node.frame("EXPLAIN ANALYZE SELECT n FROM t ORDER BY k + n DESC LIMIT 5 OFFSET 2");
    let lines: Vec<String> = plan
        .answer
        .rows
        .iter()
        .map(|row| match &row[0] {
            Cell::Known(Value::Text(line)) => line.to_string(),
            other => panic!("{other:?} is not a line"),
        })
        .collect();
    assert_eq!(lines[..2], ["Project: n", "  Limit: 5, offset 2"]);
    assert!(lines[2].starts_with("    Sort: ") && lines[2].ends_with(" DESC"), "{lines:?}");
    assert!(lines[3].starts_with("      Scan t at version"), "{lines:?}");
    assert!(lines.iter().any(|line| line.starts_with("        Result: 5 rows")), "{lines:?}");
}
