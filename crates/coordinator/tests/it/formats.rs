//! Data that earlier builds stored, which every later build must read.
//!
//! `tests/formats/N` holds a folder and a backup in format `N`. They are never edited.

use std::{
    fs,
    path::{Path, PathBuf},
    time::Duration,
};

use pcube_coordinator::{Node, Tuning};
use pcube_protocol::Database;

use crate::harness::{Sql, database, entries, insert, open, unsplit};

const KEYED: &str = "WITH KEY 'once' INSERT INTO kinds (word) VALUES ('keyed')";

fn formats() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/formats")
}

/// Leaves something of each kind in files, in checkpoints and in the logs.
fn fill(node: &Node) {
    node.run(
        "CREATE TABLE t (n INT, k INT) WITH (dimensions = 'n, k', shards = 2, leaf_rows = 64)",
    );
    node.run(&insert(0..2000));
    node.run("CREATE CUBE c ON t (k) WITH (budget = '100%'); OPTIMIZE t");
    node.run("DELETE FROM t WHERE n BETWEEN 100 AND 149; ALTER TABLE t ADD COLUMN note TEXT");
    node.run("UPDATE t SET note = 'odd' WHERE n < 10 AND n % 2 = 1");
    node.run(
        "CREATE TABLE kinds (flag BOOLEAN, big BIGINT, money DECIMAL(38,2), ratio DOUBLE, \
         day DATE, moment TIMESTAMP, word TEXT); INSERT INTO kinds VALUES (true, -1, \
         123456789012345678901234.56, 0.5, '2024-03-09', '2024-03-09 17:05:00', 'één')",
    );
    node.run(KEYED);
    node.run("CREATE TABLE old (n INT, k INT)");
    node.run(&insert(0..100).replace("INTO t", "INTO old"));
    node.run("ALTER TABLE old SUMMARIZE WHERE n < 50 BY (k) KEEP (n)");
}

fn check(node: &Node) {
    assert_eq!(node.ask("SELECT count(*), sum(n), count(note) FROM t WHERE k = 3"), "195 198985 1");
    assert_eq!(
        node.ask("SELECT * FROM kinds ORDER BY big LIMIT 9"),
        "true -1 123456789012345678901234.56 0.5 2024-03-09 2024-03-09 17:05:00 één, \
         NULL NULL NULL NULL NULL NULL keyed"
    );
    assert_eq!(node.ask("SELECT sum(n) FROM old WHERE k = 3"), "480");
}

#[test]
fn every_format_is_read_merged_and_written_to() {
    let recorded = entries(&formats());
    for format in &recorded {
        let folder = tempfile::tempdir().unwrap();
        copy(&format.join("folder"), folder.path());
        let opened = open(folder.path(), unsplit()).unwrap();
        assert!(opened.run(KEYED).repeated);

        let (_other_folder, restored) = database(unsplit());
        let parts = entries(&format.join("backup")).into_iter();
        restored.restore(&mut parts.map(|part| Ok(fs::read(part).unwrap().into()))).unwrap();

        for node in [opened, restored] {
            check(&node);
            node.run(
                "INSERT INTO t VALUES (0, 0, 'new'); OPTIMIZE t; OPTIMIZE kinds; OPTIMIZE old",
            );
            check(&node);
        }
    }
    let (folder, _node) = database(unsplit());
    assert!(recorded.contains(&place_for(folder.path())), "the current format is not recorded");
}

#[test]
#[ignore = "adds the current format to tests/formats"]
fn record() {
    // With no background work, what was written last stays in the logs.
    let (folder, node) = database(Tuning {
        heartbeat: Duration::from_secs(3600),
        chunk_bytes: 4 << 10,
        ..unsplit()
    });
    let place = place_for(folder.path());
    assert!(!place.exists(), "{} is recorded already", place.display());
    fill(&node);
    copy(folder.path(), &place.join("folder"));
    fs::create_dir(place.join("backup")).unwrap();
    for (number, part) in node.backup().unwrap().enumerate() {
        fs::write(place.join(format!("backup/{number:02}")), part.unwrap()).unwrap();
    }
    check(&node);
}

/// Where a folder's format is recorded.
fn place_for(folder: &Path) -> PathBuf {
    let format = fs::read_to_string(folder.join("FORMAT")).unwrap();
    formats().join(format.split_whitespace().last().unwrap())
}

fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in entries(from) {
        let name = entry.file_name().unwrap();
        if entry.is_dir() {
            copy(&entry, &to.join(name));
        } else if name != "LOCK" {
            fs::copy(&entry, to.join(name)).unwrap();
        }
    }
}
