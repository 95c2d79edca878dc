//! How large a statement may be. Within these limits, planning takes time and memory in
//! proportion to the text, and a plan is shallow enough to walk by recursion.

use pcube_model::{Error, ErrorCode};

/// The most bytes in a statement.
pub const MAX_STATEMENT_BYTES: usize = 16 << 20;

/// The most bytes that are made into tokens at once, which the rows of an `INSERT` never are.
pub(crate) const MAX_PARSED_BYTES: usize = 2 << 20;

/// The most tokens in a statement, and the most nodes in its expressions once aliases and
/// shorthands such as `BETWEEN` are written out.
pub(crate) const MAX_TERMS: usize = 500_000;

/// How deep an expression may nest. A chain of `AND` or of `OR` is one level, however long.
pub(crate) const MAX_DEPTH: usize = 100;

/// The most values in an `IN` list.
pub(crate) const MAX_IN_LIST: usize = 100_000;

/// The most columns in a result, and the most aggregates, sort keys or arguments.
pub(crate) const MAX_ITEMS: usize = 2000;

/// The most expressions to group by: each has a bit in a `BIGINT`.
pub(crate) const MAX_GROUP_KEYS: usize = 63;

/// The most grouping sets.
pub(crate) const MAX_GROUPING_SETS: usize = 4096;

/// The most values that an `INSERT` makes, counting the columns that it leaves NULL.
pub(crate) const MAX_INSERTED_VALUES: usize = 16 << 20;

/// The highest parameter number, as in PostgreSQL's protocol.
pub(crate) const MAX_PARAMETERS: usize = 65_535;

/// The most bytes in the name of a new table, column or cube, or in a write's key.
pub(crate) const MAX_NAME_BYTES: usize = 255;

pub(crate) fn exceeded(message: impl Into<String>) -> Error {
    Error::new(ErrorCode::LimitExceeded, message)
}

pub(crate) fn statement_too_long() -> Error {
    exceeded(format!(
        "the statement is longer than {} MiB; split it, or load the rows from a file",
        MAX_STATEMENT_BYTES >> 20
    ))
}

pub(crate) fn too_many_terms() -> Error {
    exceeded(format!("the statement has more than {MAX_TERMS} terms; split it"))
}

pub(crate) fn too_deep() -> Error {
    exceeded(format!(
        "an expression nests more than {MAX_DEPTH} levels deep; shorten it, or put parts of a long \
         chain of operators in parentheses"
    ))
}

/// Refuses more than `most` of `what`.
pub(crate) fn at_most(most: usize, count: usize, what: &str) -> Result<(), Error> {
    match count <= most {
        true => Ok(()),
        false => Err(exceeded(format!("{count} {what} are too many; the limit is {most}"))),
    }
}
