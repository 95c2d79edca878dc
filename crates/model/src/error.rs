//! One error type, sorted by what the caller does next.

use std::{fmt, io, path::Path};

use serde::{Deserialize, Serialize};

/// The result of anything in pcube that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure, with a message that names the cause and, where there is one, the cure.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    /// What kind of failure it is.
    pub code: ErrorCode,
    /// The explanation for a person.
    pub message: String,
}

/// The kinds of failure. They travel by position, so new ones go last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ErrorCode {
    /// The statement is not SQL.
    Syntax,
    /// The request is understood, but pcube does not do that.
    Unsupported,
    /// No such table or cube.
    UnknownTable,
    /// No such column.
    UnknownColumn,
    /// The name is taken.
    AlreadyExists,
    /// An operand has the wrong type.
    TypeMismatch,
    /// A value, option or file is malformed.
    InvalidInput,
    /// A number or time does not fit its type.
    OutOfRange,
    /// A divisor is zero.
    DivisionByZero,
    /// A stated limit was passed.
    LimitExceeded,
    /// The write's key was already used for other content.
    KeyReused,
    /// The answer needs detail that was summarized away.
    Summarized,
    /// The token is missing, wrong or read-only.
    Unauthorized,
    /// The caller stopped the request.
    Cancelled,
    /// Another change won a race. Nothing changed; try again.
    Conflict,
    /// A node, shard or data folder is out of reach or busy. Nothing changed; try again.
    Unavailable,
    /// The write may or may not have committed. Repeat it under the same key.
    OutcomeUnknown,
    /// The disk or the network failed.
    Io,
    /// Stored data is damaged.
    Corrupt,
    /// The data or the peer belongs to another format version or cluster.
    Incompatible,
    /// A bug in pcube.
    Internal,
}

impl Error {
    /// An error of the given kind.
    pub fn new(code: ErrorCode, message: impl Into<String>) -> Self {
        Self { code, message: message.into() }
    }

    /// A malformed value, option or file.
    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorCode::InvalidInput, message)
    }

    /// A broken invariant.
    pub fn internal(message: impl fmt::Display) -> Self {
        Self::new(ErrorCode::Internal, format!("{message}; this is a bug in pcube"))
    }

    /// A failure to `action` (a verb, such as "read") the file at `path`.
    pub fn io(action: &str, path: &Path, cause: &io::Error) -> Self {
        Self::new(ErrorCode::Io, format!("cannot {action} {}: {cause}", path.display()))
    }
}
