//! Changing tables. Everything here is built on [`Txn`]: stage on the shards, then commit once.

mod append;
mod insert;
mod load;
mod mutate;
mod reshape;
mod revive;
mod stage;
mod txn;

pub use append::Appender;
pub use insert::Inserts;
pub use load::Loading;
pub use mutate::Mutation;
use pcube_model::{ErrorCode, Result};
use pcube_protocol::Changed;
pub use reshape::{Cut, repack};
pub use txn::{Txn, Writer};

use crate::catalog::Receipt;

/// How often a write starts over after losing a race, before its caller is told.
pub const ATTEMPTS: u32 = 8;

/// Whether a write that ended so should start over.
pub fn lost_race<T>(attempt: u32, result: &Result<T>) -> bool {
    attempt + 1 < ATTEMPTS && result.as_ref().is_err_and(|error| error.code == ErrorCode::Conflict)
}

/// What came of a write.
#[derive(Clone, Copy)]
pub struct Written {
    pub receipt: Receipt,
    /// Whether an earlier write under the same key did it.
    pub repeated: bool,
    /// Whether it had nothing to do, and so committed nothing: not even its key.
    pub is_void: bool,
}

impl Written {
    pub fn now(rows: u64, version: u64) -> Self {
        Self { receipt: Receipt { rows, version }, repeated: false, is_void: false }
    }

    pub fn void(version: u64) -> Self {
        Self { is_void: true, ..Self::now(0, version) }
    }

    pub fn earlier(receipt: Receipt) -> Self {
        Self { receipt, repeated: true, is_void: false }
    }

    pub fn changed(self, command: &str) -> Changed {
        let Receipt { rows, version } = self.receipt;
        Changed { command: command.to_owned(), rows, version, repeated: self.repeated }
    }
}
