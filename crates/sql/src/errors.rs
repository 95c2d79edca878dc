//! The errors that the planner raises in many places.

use std::fmt::Display;

use pcube_model::{Error, ErrorCode};

pub(crate) fn syntax(message: impl Display) -> Error {
    Error::new(ErrorCode::Syntax, format!("syntax error: {message}"))
}

pub(crate) fn unsupported(what: impl Display) -> Error {
    Error::new(ErrorCode::Unsupported, format!("{what} is not supported"))
}

/// As [`unsupported`], with what to do instead.
pub(crate) fn unsupported_but(what: impl Display, cure: impl Display) -> Error {
    Error::new(ErrorCode::Unsupported, format!("{what} is not supported; {cure}"))
}

pub(crate) fn mismatch(message: impl Into<String>) -> Error {
    Error::new(ErrorCode::TypeMismatch, message)
}

pub(crate) fn several_statements() -> Error {
    unsupported_but("more than one statement at a time", "send each by itself")
}

/// The error, with where it arose in front.
pub(crate) fn within(place: String, error: Error) -> Error {
    Error::new(error.code, format!("{place}: {error}"))
}

/// Drops the middle of a message that quotes too much of the statement.
pub(crate) fn shorten(mut error: Error) -> Error {
    const KEPT_BYTES: usize = 300;
    let message = &mut error.message;
    if message.len() > 3 * KEPT_BYTES {
        let start = message.floor_char_boundary(KEPT_BYTES);
        let end = message.floor_char_boundary(message.len() - KEPT_BYTES);
        message.replace_range(start..end, " ... ");
    }
    error
}
