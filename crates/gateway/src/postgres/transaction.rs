//! Transactions, as far as there are any.
//!
//! Every statement commits by itself. Drivers wrap their work in `BEGIN` and `COMMIT` regardless,
//! so those are accepted. But wherever PostgreSQL would undo a write, the client is told that the
//! write stands.

use pgwire::messages::response::TransactionStatus;

use super::report::Report;
use crate::limits;

/// A statement about the transaction.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Control {
    Begin { read_only: Option<bool> },
    SetMode { read_only: Option<bool> },
    Commit,
    Rollback,
    Savepoint(String),
    Release(String),
    RollbackTo(String),
}

#[derive(Default)]
pub(super) struct Transaction {
    /// Whether `BEGIN` opened it. Otherwise it ends when the server is next ready for a query.
    explicit: bool,
    /// Set if it has a mode of its own. Once read-only, it stays so.
    pub read_only: Option<bool>,
    /// How many of its statements have written, or may have.
    writes: u64,
    /// Each savepoint, with the writes before it.
    savepoints: Vec<(String, u64)>,
}

impl Transaction {
    /// Gives the statement's tag.
    pub fn control(&mut self, control: &Control) -> Result<&'static str, Report> {
        match control {
            &Control::Begin { read_only } => {
                self.explicit = true;
                self.read_only = self.read_only.max(read_only);
                Ok("BEGIN")
            }
            &Control::SetMode { read_only } => {
                self.read_only = self.read_only.max(read_only);
                Ok("SET")
            }
            Control::Commit => {
                *self = Self::default();
                Ok("COMMIT")
            }
            Control::Rollback => undo(std::mem::take(self).writes),
            Control::Savepoint(_) if self.savepoints.len() >= limits::SESSION_OBJECTS => {
                Err(Report::new("54000", "there are too many savepoints; release some"))
            }
            Control::Savepoint(name) => {
                self.savepoints.push((name.clone(), self.writes));
                Ok("SAVEPOINT")
            }
            Control::Release(name) => {
                self.savepoints.truncate(self.savepoint(name)?);
                Ok("RELEASE")
            }
            Control::RollbackTo(name) => {
                let position = self.savepoint(name)?;
                self.savepoints.truncate(position + 1);
                undo(self.writes - self.savepoints[position].1)
            }
        }
    }

    fn savepoint(&self, name: &str) -> Result<usize, Report> {
        let position = self.savepoints.iter().rposition(|(known, _)| known == name);
        position.ok_or_else(|| Report::new("3B001", format!("there is no savepoint {name}")))
    }

    /// Counts a write. The first after `BEGIN` comes with a notice.
    pub fn wrote(&mut self) -> Option<Report> {
        self.writes += 1;
        let message = "this write is already committed; ROLLBACK will not undo it";
        (self.explicit && self.writes == 1).then(|| Report::new("01000", message))
    }

    /// Counts a write whose outcome is unknown: nobody can say that it was undone.
    pub fn may_have_written(&mut self) {
        self.writes += 1;
    }

    /// What to add to an error, which in PostgreSQL would undo the writes before it.
    pub fn aftermath(&self) -> Option<String> {
        (self.writes > 0).then(|| format!("{} before this error.", committed(self.writes)))
    }

    /// Ends a transaction that no `BEGIN` opened, and gives the state to report.
    pub fn settle(&mut self) -> TransactionStatus {
        if self.explicit {
            return TransactionStatus::Transaction;
        }
        *self = Self::default();
        TransactionStatus::Idle
    }
}

fn undo(writes: u64) -> Result<&'static str, Report> {
    if writes == 0 {
        return Ok("ROLLBACK");
    }
    Err(Report {
        hint: Some(
            "Each statement is atomic and commits by itself. Put the rows in one INSERT or COPY.",
        ),
        ..Report::new("0A000", format!("ROLLBACK undid nothing: {}", committed(writes)))
    })
}

fn committed(writes: u64) -> String {
    match writes {
        1 => "1 write was already committed".into(),
        _ => format!("{writes} writes were already committed"),
    }
}
