//! How much one query may hold.

use pcube_model::{Error, ErrorCode, Result};

const MAX_GROUPS: usize = 4_000_000;

const MAX_QUERY_BYTES: usize = 1_500_000_000;

/// What a value that is kept by itself is taken to cost, with its place in a table or a row.
pub const VALUE_BYTES: usize = 64;

/// Refuses a query that has come to hold this many groups and bytes.
pub fn check_size(groups: usize, bytes: usize) -> Result<()> {
    let excess = if groups > MAX_GROUPS {
        format!("{MAX_GROUPS} groups; group more coarsely")
    } else if bytes > MAX_QUERY_BYTES {
        let gigabytes = MAX_QUERY_BYTES as f64 / 1e9;
        format!("{gigabytes} GB of memory; ask for fewer columns, add a LIMIT to plain rows")
    } else {
        return Ok(());
    };
    let message = format!("the query needs more than {excess}, or narrow it with WHERE");
    Err(Error::new(ErrorCode::LimitExceeded, message))
}
