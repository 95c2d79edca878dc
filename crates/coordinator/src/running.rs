//! The statements in progress: their number is bounded, and they can be listed and cancelled.

use std::{collections::BTreeMap, time::Duration};

use parking_lot::Mutex;
use pcube_model::{Error, ErrorCode, Result};
use pcube_protocol::{Cancel, RunningQuery};

use crate::Coordinator;

const SHOWN_BYTES: usize = 1024;

#[derive(Default)]
pub struct Running(Mutex<Statements>);

#[derive(Default)]
struct Statements {
    last_id: u64,
    queries: usize,
    entries: BTreeMap<u64, Entry>,
}

struct Entry {
    sql: String,
    started: Duration,
    cancel: Cancel,
}

/// A statement's place among those running, until this is dropped.
pub struct Slot<'a> {
    running: &'a Running,
    id: u64,
    is_query: bool,
}

impl Running {
    pub fn enter(
        &self,
        sql: &str,
        cancel: &Cancel,
        now: Duration,
        most: usize,
    ) -> Result<Slot<'_>> {
        let sql = sql[..sql.floor_char_boundary(SHOWN_BYTES)].to_owned();
        let mut statements = self.0.lock();
        if statements.entries.len() >= most {
            return Err(too_many(most, "statements"));
        }
        statements.last_id += 1;
        let id = statements.last_id;
        statements.entries.insert(id, Entry { sql, started: now, cancel: cancel.clone() });
        Ok(Slot { running: self, id, is_query: false })
    }
}

impl Slot<'_> {
    /// Counts the statement among the queries, of which fewer may run.
    pub fn count_as_query(&mut self, most: usize) -> Result<()> {
        let mut statements = self.running.0.lock();
        if !self.is_query && statements.queries >= most {
            return Err(too_many(most, "queries"));
        }
        statements.queries += usize::from(!self.is_query);
        self.is_query = true;
        Ok(())
    }
}

impl Drop for Slot<'_> {
    fn drop(&mut self) {
        let mut statements = self.running.0.lock();
        statements.entries.remove(&self.id);
        statements.queries -= usize::from(self.is_query);
    }
}

fn too_many(most: usize, what: &str) -> Error {
    let message = format!("{most} {what} are already running here, which is the limit; try later");
    Error::new(ErrorCode::LimitExceeded, message)
}

impl Coordinator {
    /// The statements that are running here.
    pub fn running(&self) -> Vec<RunningQuery> {
        let describe = |(&id, entry): (&u64, &Entry)| RunningQuery {
            id,
            sql: entry.sql.clone(),
            elapsed: self.context.since(entry.started),
        };
        self.running.0.lock().entries.iter().map(describe).collect()
    }

    /// Stops a running statement, and says whether there was one of that id.
    pub fn cancel(&self, id: u64) -> bool {
        self.running.0.lock().entries.get(&id).inspect(|entry| entry.cancel.cancel()).is_some()
    }
}
