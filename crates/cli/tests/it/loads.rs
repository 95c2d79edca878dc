//! `pcube load` and `pcube export`.

use std::{fs, io::Write, process::Stdio};

use nix::sys::signal::Signal;

use crate::harness::{Process, Scratch, eventually};

const SALES: &str = "day,Shop,qty\n2024-03-09,Bern,3\n2024-03-10,\"\",4\n2024-03-11,,\n";

fn with_sales() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("Sales Q1.csv", SALES);
    scratch
}

/// Runs a command that must succeed, and gives its standard error.
fn said(scratch: &Scratch, args: &[&str]) -> String {
    let output = scratch.command(args).output().unwrap();
    assert!(output.status.success() && output.stdout.is_empty(), "{output:?}");
    String::from_utf8(output.stderr).unwrap()
}

#[test]
fn a_load_says_what_it_chose() {
    let scratch = with_sales();
    let said = said(&scratch, &["load", "Sales Q1.csv"]);
    for part in [
        "table sales_q1 (day DATE, Shop TEXT, qty BIGINT)",
        "dimensions day, Shop",
        "Loaded 3 rows",
    ] {
        assert!(said.contains(part), "{said}");
    }
    assert_eq!(scratch.sql("SELECT count(shop), sum(qty) FROM sales_q1"), "2,7");
    assert!(scratch.fail(&["load", "Sales Q1.csv", "--dimensions", "qty"]).contains("already has"));
    assert!(
        scratch
            .fail(&["load", "Sales Q1.csv", "--table", "t", "--dimensions", "shp"])
            .contains("nearest")
    );
}

#[test]
fn a_dry_run_and_a_bad_row_change_nothing() {
    let scratch = with_sales();
    scratch.write("bad.csv", "day,shop,qty\n2024-03-12,Chur,5\n2024-03-13,Chur,three\n");
    assert!(scratch.run(&["load", "Sales Q1.csv", "--dry-run"]).contains("Would load 3 rows"));
    let both = ["load", "Sales Q1.csv", "bad.csv", "--table", "t", "--type", "qty=INT"];
    assert!(scratch.fail(&both).contains("bad.csv, line 3, column \"qty\": \"three\""));
    assert_eq!(scratch.sql("SHOW TABLES"), "");
    assert!(
        said(&scratch, &[&both[..], &["--rejects", "bad.jsonl"]].concat())
            .contains("Left out 1 bad row")
    );
    assert_eq!(scratch.sql("SELECT count(*), sum(qty) FROM t"), "4,12");
}

#[test]
fn a_keyed_load_takes_effect_once() {
    let scratch = with_sales();
    let load = [
        "load",
        "Sales Q1.csv",
        "--table",
        "t",
        "--key",
        "k",
        "--dimensions",
        "shop",
        "--shards",
        "2",
    ];
    scratch.run(&load);
    assert!(said(&scratch, &load).contains("already loaded 3 rows"));
    scratch.write("Sales Q1.csv", SALES.replace("Bern", "Chur"));
    assert!(scratch.fail(&load).contains("key"));
    assert_eq!(scratch.sql("SELECT count(*) FROM t"), "3");
}

#[test]
fn an_export_loads_as_the_same_table() {
    let scratch = with_sales();
    scratch.run(&["load", "Sales Q1.csv", "--table", "t"]);
    let rows =
        |table: &str| scratch.sql(&format!("SELECT *, shop IS NULL FROM {table} ORDER BY day"));
    for (file, table) in [("a.csv", "a"), ("b.parquet", "b")] {
        scratch.run(&["export", "t", file]);
        scratch.run(&["load", file]);
        assert_eq!(rows(table), rows("t"));
    }
    assert_eq!(scratch.run(&["export", "t"]), fs::read_to_string(scratch.path("a.csv")).unwrap());
    assert!(scratch.fail(&["export", "t", "a.csv"]).contains("--force"));
    scratch.fail(&["export", "missing", "c.csv"]);
    assert!(!scratch.path("c.csv").exists());
}

#[test]
fn followed_rows_show_while_the_pipe_is_open() {
    let mut scratch = Scratch::new();
    let _server = scratch.serve(&[]);
    let mut command =
        scratch.command(&["load", "-", "--follow", "--table", "t", "--interval", "20ms"]);
    let mut follower =
        Process(command.stdin(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap());
    let mut pipe = follower.0.stdin.take().unwrap();
    for (lines, sum) in [("shop,qty\nBern,1\n", "1"), ("Chur,2\nChur,4\n", "7")] {
        pipe.write_all(lines.as_bytes()).unwrap();
        eventually("the rows are committed", || {
            (!scratch.sql("SHOW TABLES").is_empty() && scratch.sql("SELECT sum(qty) FROM t") == sum)
                .then_some(())
        });
    }
    follower.signal(Signal::SIGINT);
    assert!(follower.wait().success());
}

#[test]
fn totals_stop_a_load_until_a_flag_settles_them() {
    let scratch = Scratch::new();
    scratch.write("t.csv", "at,cash\n1500,10\n2500,20\nTotal,30\n");
    assert!(scratch.fail(&["load", "t.csv"]).contains("line 4: \"Total,30\" looks like"));
    let flags = ["--totals", "skip", "--type", "at=TIMESTAMP", "--epoch", "ms"];
    said(&scratch, &[&["load", "t.csv"], &flags[..]].concat());
    assert_eq!(scratch.sql("SELECT sum(cash), max(at) FROM t"), "30,1970-01-01 00:00:02.5");
}
