//! From the shards' reports to the groups that a user sees.
//!
//! [`merge`] joins the reports by group. While some rows are unsettled, [`bounded`] applies HAVING
//! and the outputs to intervals, and [`ranking`] decides what ORDER BY and LIMIT let through. Once
//! all are settled, [`exact`] does the same on columns.

mod bounded;
mod exact;
mod merge;
mod ranking;

pub(crate) use bounded::{Assembled, Shown, assemble};
pub(crate) use exact::emit_exact;
