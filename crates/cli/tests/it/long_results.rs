//! Results of many pages, which `pcube sql` prints as they are read.

use std::{
    fmt::Write,
    io::{self, BufRead, BufReader},
    process::{ChildStdout, Stdio},
};

use nix::sys::signal::Signal;
use serde_json::{Value as Json, json};

use crate::harness::{Process, Scratch};

const ROWS: usize = 30_000;
const FORMATS: [&str; 4] = ["table", "csv", "json", "frames"];

fn text(n: usize) -> String {
    format!("x{n:0>299}")
}

fn long_table() -> Scratch {
    let scratch = Scratch::new();
    let mut csv = String::from("n,s\n");
    (0..ROWS).for_each(|n| writeln!(csv, "{n},{}", text(n)).unwrap());
    scratch.write("t.csv", csv);
    scratch.sql("CREATE TABLE t (n INT, s TEXT) WITH (dimensions = 'n', shards = 1)");
    scratch.run(&["load", "t.csv", "--table", "t"]);
    scratch
}

/// The rows of a successful result, once its other parts are checked.
fn rows_of(format: &str, printed: &str) -> Vec<(usize, String)> {
    let lines: Vec<_> = printed.lines().collect();
    let split = |lines: &[&str], separator| {
        let pairs = lines.iter().map(|line| line.split_once(separator).unwrap());
        pairs.map(|(n, s)| (n.trim().parse().unwrap(), s.to_owned())).collect()
    };
    let last = lines[lines.len() - 1];
    match format {
        "table" => {
            assert!(last.starts_with("30,000 rows, exact"), "{last}");
            split(&lines[2..lines.len() - 1], " │ ")
        }
        "csv" => {
            assert_eq!(lines[0], "n,s");
            split(&lines[1..], ",")
        }
        _ => {
            let mut frame: Json = serde_json::from_str(last).unwrap();
            assert_eq!([&frame["final"], &frame["exact"]], [true, true]);
            serde_json::from_value(frame["rows"].take()).unwrap()
        }
    }
}

#[test]
fn every_row_is_printed_once_in_every_format() {
    let scratch = long_table();
    let expected: Vec<_> = (0..ROWS).map(|n| (n, text(n))).collect();
    for format in FORMATS {
        let printed = scratch.run(&["sql", "SELECT * FROM t", "--format", format]);
        let mut rows = rows_of(format, &printed);
        rows.sort();
        assert!(rows == expected, "{format} gave other rows, {} in all", rows.len());
    }
}

#[test]
fn a_failure_partway_is_reported_and_the_next_statement_starts_afresh() {
    let scratch = long_table();
    let sql = format!("SELECT s, 1 % (n - {}) FROM t; SELECT count(*) AS c FROM t", ROWS - 1);
    for (format, ending) in [("csv", "\nc\n30000\n"), ("json", "}}\n")] {
        let mut command = scratch.command(&["sql", &sql, "--keep-going", "--format", format]);
        let output = command.output().unwrap();
        let printed = String::from_utf8(output.stdout).unwrap();
        let stderr = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(1));
        assert!(stderr.contains("zero") && stderr.contains("not the whole result"), "{stderr}");
        assert!(printed.contains(&text(7)) && printed.ends_with(ending));
        if format == "json" {
            let lines: Vec<Json> =
                printed.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
            assert_eq!([&lines[0]["final"], &lines[0]["exact"]], [false, false]);
            assert_eq!(lines[1]["error"]["code"], "division_by_zero");
            assert_eq!(lines[2]["rows"], json!([[ROWS]]));
        }
    }
}

/// Starts listing the table, and waits for its first bytes.
fn start_listing(scratch: &Scratch, format: &str) -> (Process, BufReader<ChildStdout>) {
    let mut command = scratch.command(&["sql", "SELECT * FROM t", "--format", format]);
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let mut output = BufReader::new(child.stdout.take().unwrap());
    output.fill_buf().unwrap();
    (Process(child), output)
}

#[test]
fn a_closed_pipe_or_ctrl_c_ends_the_listing() {
    let scratch = long_table();
    for format in ["table", "csv", "json"] {
        let (mut process, output) = start_listing(&scratch, format);
        drop(output);
        assert_eq!(process.wait().code(), Some(141), "{format}");

        let (mut process, output) = start_listing(&scratch, format);
        process.signal(Signal::SIGINT);
        let printed = io::read_to_string(output).unwrap();
        assert_eq!(process.wait().code(), Some(130), "{format}");
        assert!(printed.matches("x0").count() < ROWS / 2, "{format} went on");
        assert!(!printed.contains(r#""exact":true"#) && !printed.contains("rows, exact"));
    }
}
