//! The statements in progress: their number is bounded, and they can be listed and cancelled.

use std::{collections::BTreeMap, time::Duration};

use parking_lot::Mutex;
use pcube_bounds::Stopped;
use pcube_model::{Error, ErrorCode, Result};
use pcube_protocol::{Cancel, Outcome, RunningQuery};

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
    pub id: u64,
    is_query: bool,
}

impl Running {
    pub fn list(&self, now: Duration) -> Vec<RunningQuery> {
        let describe = |(&id, entry): (&u64, &Entry)| RunningQuery {
            id,
            sql: entry.sql.clone(),
            elapsed: now.saturating_sub(entry.started),
        };
        self.0.lock().entries.iter().map(describe).collect()
    }

    /// Says whether there was a statement of that id.
    pub fn cancel(&self, id: u64) -> bool {
        self.0.lock().entries.get(&id).inspect(|entry| entry.cancel.cancel()).is_some()
    }

    pub fn enter(
        &self,
        sql: &str,
        cancel: &Cancel,
        now: Duration,
        most: usize,
    ) -> Result<Slot<'_>> {
        let sql = shown(sql).to_owned();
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

/// As much of a statement as lists and logs show.
fn shown(sql: &str) -> &str {
    &sql[..sql.floor_char_boundary(SHOWN_BYTES)]
}

/// Logs how a statement ended: always if it was slow, and otherwise for debugging.
pub fn log_end(sql: &str, elapsed: Duration, outcome: &Result<Outcome>) {
    const SLOW: Duration = Duration::from_secs(1);
    let end = || match outcome {
        Ok(Outcome::Rows(frame)) => format!("{:?}", frame.stopped.unwrap_or(Stopped::Exact)),
        Ok(Outcome::Changed(changed)) => format!("{} {}", changed.command, changed.rows),
        Err(error) => format!("{:?}: {error}", error.code),
    };
    let (sql, elapsed_ms) = (shown(sql), elapsed.as_micros() as f64 / 1e3);
    if elapsed >= SLOW {
        tracing::info!(sql, elapsed_ms, end = end(), "slow statement");
    } else {
        tracing::debug!(sql, elapsed_ms, end = end(), "statement");
    }
}

fn too_many(most: usize, what: &str) -> Error {
    let message = format!("{most} {what} are already running here, which is the limit; try later");
    Error::new(ErrorCode::LimitExceeded, message)
}
