//! `pcube sql`, from the command line and on a pipe.

use std::{io, os::unix::process::ExitStatusExt};

use nix::sys::signal::Signal;
use serde_json::json;

use crate::harness::Scratch;

/// 0 to 999 in a tree of tiny leaves.
pub fn create_numbers(scratch: &Scratch) {
    let rows: Vec<_> = (0..1000).map(|n| format!("({n}, {})", n * 37 % 100)).collect();
    scratch
        .sql("CREATE TABLE t (n INT, m INT) WITH (dimensions = 'n, m', shards = 2, leaf_rows = 8)");
    scratch.sql(&format!("INSERT INTO t VALUES {}; OPTIMIZE t", rows.join(",")));
}

/// Its answer is 155.
pub const CUT: &str = "SELECT count(*) AS c FROM t WHERE n BETWEEN 133 AND 632 AND m < 31";

#[test]
fn each_format_prints_the_answer() {
    let scratch = Scratch::new();
    scratch.sql("CREATE TABLE t (s TEXT, n DECIMAL(5,2))");
    scratch.sql("INSERT INTO t VALUES ('a,\"b\x1b', 1.5), ('', NULL)");
    let print = |format| {
        scratch.run(&["sql", "SELECT s, sum(n) AS n FROM t GROUP BY s", "--format", format])
    };

    assert_eq!(print("csv"), "s,n\n\"\",\n\"a,\"\"b\x1b\",1.50\n");
    assert!(print("json").contains(r#""rows":[["",null],["a,\"b\u001b",1.50]]"#));
    assert!(print("frames").lines().last().unwrap().starts_with(r#"{"final":true,"exact":true"#));
    let table = print("table");
    let lines: Vec<_> = table.lines().collect();
    let expected = [
        " s          │    n",
        "────────────┼──────",
        "            │ NULL",
        r#" a,"b\u{1b} │ 1.50"#,
    ];
    assert_eq!(lines[..4], expected);
    assert!(lines[4].starts_with("2 rows, exact"), "{table}");
}

#[test]
fn a_pipe_is_answered_statement_by_statement() {
    let scratch = Scratch::new();
    create_numbers(&scratch);
    let mut pipe = scratch.pipe("frames");
    let frames = pipe.frames(CUT);
    assert_eq!(frames[0]["stopped"], json!(null));
    assert!(frames[0]["rows"][0][0]["hi"].as_i64().unwrap() >= 155);
    assert_eq!(frames[frames.len() - 1]["rows"], json!([[155]]));

    assert_eq!(pipe.last("SELECT nope FROM t")["error"]["code"], "unknown_column");
    assert_eq!(pipe.last("SET budget = 0")["changed"], 0);
    assert_eq!(pipe.last(CUT)["stopped"], "budget");
    drop(pipe.process.0.stdin.take());
    assert_eq!(pipe.process.wait().code(), Some(1), "one statement failed");
}

#[test]
fn bounds_never_pass_for_an_exact_answer() {
    let scratch = Scratch::new();
    create_numbers(&scratch);
    let print = |format| scratch.run(&["sql", CUT, "--budget", "0", "--format", format]);
    assert!(print("csv").starts_with("c,c_lo,c_hi\n"));
    let table = print("table");
    assert!(table.contains('~') && table.contains("the budget ran out"), "{table}");
}

#[test]
fn a_script_stops_at_its_first_error_and_resumes_under_a_key() {
    let scratch = Scratch::new();
    scratch.sql("CREATE TABLE t (n INT)");
    let script = "INSERT INTO t VALUES (1); INSERT INTO u VALUES (2); INSERT INTO t VALUES (4)";
    assert!(scratch.fail(&["sql", script, "--key", "k"]).starts_with("error: "));
    assert_eq!(scratch.sql("SELECT sum(n) FROM t"), "1");
    scratch.sql("CREATE TABLE u (n INT)");
    scratch.run(&["sql", script, "--key", "k"]);
    assert_eq!(scratch.sql("SELECT sum(n) FROM t"), "5");
}

#[test]
fn a_flag_is_a_value_and_never_more_sql() {
    let scratch = Scratch::new();
    scratch.sql("CREATE TABLE t (n INT)");
    assert!(
        scratch.fail(&["sql", "SELECT 1", "--within", "1%'; DROP TABLE t; --"]).contains("within")
    );
    assert_eq!(scratch.sql("SELECT count(*) FROM t"), "0");
}

#[test]
fn a_closed_pipe_ends_the_command_quietly() {
    let (reader, writer) = io::pipe().unwrap();
    drop(reader);
    let scratch = Scratch::new();
    let output = scratch.command(&["sql", "SHOW TABLES"]).stdout(writer).output().unwrap();
    assert_eq!((output.status.code(), &output.stderr[..]), (Some(141), &b""[..]));
}

#[test]
fn a_second_process_is_told_who_holds_the_folder() {
    let scratch = Scratch::new();
    let mut holder = scratch.pipe("json");
    holder.last("SHOW TABLES");
    assert!(scratch.fail(&["sql", "SHOW TABLES"]).contains(&holder.process.0.id().to_string()));

    holder.process.signal(Signal::SIGINT);
    assert_eq!(holder.process.wait().signal(), Some(Signal::SIGINT as i32));
    scratch.run(&["sql", "SHOW TABLES"]);
}
