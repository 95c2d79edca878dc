//! Summarizing through the binary: a crash at each step, and a sieve over files.

use std::fs;

use crate::harness::Scratch;

const SUMMARIZE: &str = "ALTER TABLE t SUMMARIZE BY (n / 10) KEEP (n)";

#[test]
fn a_crash_leaves_the_rows_or_the_cells_and_never_both() {
    for (point, is_committed) in [
        ("stage::after_log:1", false),
        ("stage::after_log:4", false),
        ("txn::before_commit", false),
        ("txn::after_commit", true),
    ] {
        let scratch = Scratch::new();
        let rows: Vec<_> = (0..100).map(|n| format!("({n})")).collect();
        scratch.sql(&format!(
            "CREATE TABLE t (n INT) WITH (shards = 3); INSERT INTO t VALUES {}",
            rows.join(", ")
        ));
        let crashed =
            scratch.command(&["sql", SUMMARIZE]).env("PCUBE_FAILPOINT", point).output().unwrap();
        assert_eq!(crashed.status.code(), Some(86), "{point}");
        assert_eq!(
            scratch.sql("SELECT count(*), sum(n) FROM t WHERE n >= 10"),
            "90,4905",
            "{point}"
        );
        assert_eq!(
            scratch.sql("SHOW REGIONS").lines().count(),
            1 + usize::from(is_committed),
            "{point}"
        );
        scratch.sql(SUMMARIZE);
        assert!(
            scratch
                .fail(&["sql", "SELECT count(*) FROM t WHERE n = 15"])
                .contains("n finer than n / 10")
        );
    }
}

#[test]
fn a_sieve_takes_logs_csv_and_json_and_stores_none_of_their_rows() {
    let scratch = Scratch::new();
    scratch.sql(
        "CREATE TABLE hits (host TEXT, time TIMESTAMP, status SMALLINT, bytes BIGINT);
         CREATE SIEVE hourly ON hits BY (date_trunc('hour', time), status) KEEP (bytes)",
    );
    scratch.write("a.log", "secret.example [2024-03-09 17:05:00] 200 100\nsecret.example [2024-03-09 17:45:00] 404 7\n");
    scratch.write("b.csv", "host,time,status,bytes\nsecret.example,2024-03-09 17:59:00,200,20\n");
    scratch.write(
        "c.jsonl",
        r#"{"host": "secret.example", "time": "2024-03-09T18:00:00Z", "status": 200, "bytes": 3}"#,
    );
    let pattern = r"(?<host>\S+) \[(?<time>.+)\] (?<status>\d+) (?<bytes>\d+)";
    scratch.run(&["load", "a.log", "--table", "hits", "--pattern", pattern]);
    scratch.run(&["load", "b.csv", "--table", "hits"]);
    scratch.run(&["load", "c.jsonl", "--table", "hits"]);
    assert_eq!(
        scratch.sql(
            "SELECT hour(time), status, count(*), sum(bytes) FROM hits GROUP BY 1, 2 ORDER BY 1, 2"
        ),
        "17,200,2,120\n17,404,1,7\n18,200,1,3"
    );

    let mut paths = vec![scratch.path("pcube-data")];
    while let Some(path) = paths.pop() {
        match fs::read_dir(&path) {
            Ok(entries) => paths.extend(entries.map(|entry| entry.unwrap().path())),
            Err(_) => assert!(
                !fs::read(&path).unwrap().windows(6).any(|bytes| bytes == b"secret"),
                "{path:?}"
            ),
        }
    }
}
