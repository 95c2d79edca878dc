//! Data that earlier builds stored, which every later build must read.
//!
//! `tests/formats/N` holds a folder and a backup in format `N`. They are never edited or
//! recorded again. Format 1's have something of each kind in files, in checkpoints and in the logs:
//! `t` has two shards, a cube, deleted and updated rows and an added column, `kinds` has values of
//! seven types and a keyed write, and `old` is half summarized.

use std::{
    fs,
    path::{Path, PathBuf},
};

use pcube_coordinator::Node;
use pcube_protocol::Database;

use crate::harness::{Sql, database, entries, open, unsplit};

const KEYED: &str = "WITH KEY 'once' INSERT INTO kinds (word) VALUES ('keyed')";

fn formats() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/formats")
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
