//! A database in a temporary folder, and short ways to talk to it.

use std::{
    fs,
    path::{Path, PathBuf},
    thread,
    time::{Duration, Instant},
};

use pcube_bounds::Cell;
use pcube_coordinator::{Config, Node, Tuning};
use pcube_model::{Error, Result};
use pcube_protocol::{Cancel, Changed, Database, Frame, Outcome, Request, Session};
use tempfile::TempDir;

/// Sizes at which a few hundred rows make files, chunks, merges and splits.
pub fn tiny() -> Tuning {
    Tuning {
        shard_rows: 200,
        small_load_bytes: 2 << 10,
        load_buffer_bytes: 8 << 10,
        chunk_bytes: 1 << 10,
        inline_bytes: 700,
        small_run_rows: 32,
        checkpoint_bytes: 4 << 10,
        heartbeat: Duration::from_millis(20),
        ..Tuning::default()
    }
}

/// The same, but shards never split.
pub fn unsplit() -> Tuning {
    Tuning { shard_rows: 1 << 20, ..tiny() }
}

pub fn open(folder: &Path, tuning: Tuning) -> Result<Node> {
    Node::open(Config { tuning, ..Config::standalone(folder) }, None)
}

/// The node comes second so that, bound in this order, it is dropped first.
pub fn database(tuning: Tuning) -> (TempDir, Node) {
    let folder = tempfile::tempdir().unwrap();
    let node = open(folder.path(), tuning).unwrap();
    (folder, node)
}

pub trait Sql: Database {
    /// Runs statements in one session, and gives the last one's outcome.
    fn try_run(&self, statements: &str) -> Result<Outcome> {
        let mut session = Session::default();
        let run = |sql| self.execute(&Request::new(sql), &mut session, &Cancel::default(), None);
        Ok(statements.split(';').map(run).collect::<Result<Vec<_>>>()?.pop().unwrap())
    }

    #[track_caller]
    fn run(&self, sql: &str) -> Changed {
        match self.try_run(sql) {
            Ok(Outcome::Changed(changed)) => changed,
            other => panic!("{sql} gave {other:?}"),
        }
    }

    #[track_caller]
    fn frame(&self, sql: &str) -> Frame {
        match self.try_run(sql) {
            Ok(Outcome::Rows(frame)) => frame,
            other => panic!("{sql} gave {other:?}"),
        }
    }

    /// The exact answer, with spaces between cells and commas between rows.
    #[track_caller]
    fn ask(&self, sql: &str) -> String {
        print(&self.frame(sql))
    }

    #[track_caller]
    fn error(&self, sql: &str) -> Error {
        self.try_run(sql).expect_err(sql)
    }
}

impl Sql for Node {}

pub fn print(frame: &Frame) -> String {
    let row = |row: &Vec<Cell>| {
        let cells = row.iter().zip(&frame.columns).map(|(cell, column)| match cell {
            Cell::Known(value) if value.is_null() => "NULL".to_owned(),
            Cell::Known(value) => value.display(column.data_type).to_string(),
            Cell::Bounded { .. } => panic!("{cell:?} is not exact"),
        });
        cells.collect::<Vec<_>>().join(" ")
    };
    frame.answer.rows.iter().map(row).collect::<Vec<_>>().join(", ")
}

/// Inserts `(n, n % 10)` for each of `numbers` into `t`.
pub fn insert(numbers: std::ops::Range<u32>) -> String {
    let rows: Vec<_> = numbers.map(|n| format!("({n}, {})", n % 10)).collect();
    format!("INSERT INTO t VALUES {}", rows.join(", "))
}

/// Waits for something that happens in the background. The limit only ends a test that has failed.
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < Duration::from_secs(120), "never saw that {what}");
        thread::sleep(Duration::from_millis(25));
    }
}

pub fn segment_files(folder: &Path) -> Vec<PathBuf> {
    entries(&folder.join("shards/segments"))
}

/// What is in a folder, in order of name.
pub fn entries(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap();
    let mut files: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    files.sort();
    files
}

/// Inverts the bytes in a file's second half.
pub fn corrupt(file: &Path) {
    let mut bytes = fs::read(file).unwrap();
    let half = bytes.len() / 2;
    bytes[half..].iter_mut().for_each(|byte| *byte = !*byte);
    fs::write(file, bytes).unwrap();
}
