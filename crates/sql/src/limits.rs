//! How large a statement may be.

use pcube_model::{Error, ErrorCode};

/// The most bytes in a statement.
pub const MAX_STATEMENT_BYTES: usize = 16 << 20;

pub(crate) fn exceeded(message: impl Into<String>) -> Error {
    Error::new(ErrorCode::LimitExceeded, message)
}

pub(crate) fn statement_too_long() -> Error {
    exceeded(format!(
        "the statement is longer than {} MiB; split it, or load the rows from a file",
        MAX_STATEMENT_BYTES >> 20
    ))
}
