//! Changing tables. Everything here is built on [`Txn`]: stage on the shards, then commit once.

mod append;
mod gathering;
mod insert;
mod load;
mod mutate;
mod reshape;
mod revive;
mod sieve;
mod stage;
mod txn;

pub use append::Appender;
pub use gathering::{Gathering, Summarized};
pub use load::Loading;
pub use mutate::Mutation;
use pcube_model::{ErrorCode, Result};
pub use reshape::{Cut, repack};
pub use txn::Txn;

pub use crate::writer::Written;

/// How often a write starts over after losing a race, before its caller is told.
pub const ATTEMPTS: u32 = 8;

/// Whether a write that ended so should start over.
pub fn lost_race<T>(attempt: u32, result: &Result<T>) -> bool {
    attempt + 1 < ATTEMPTS && result.as_ref().is_err_and(|error| error.code == ErrorCode::Conflict)
}
