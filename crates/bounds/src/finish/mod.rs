//! From the shards' reports to the rows that a user sees.
//!
//! [`merge`] joins the reports by group, [`aggregate`] turns each state and bracket into a cell,
//! [`rows`] applies HAVING and the outputs, and [`ranking`] decides what ORDER BY and LIMIT let
//! through. Means, variances and expressions are derived here from merged parts, and never merged.

mod aggregate;
mod cell;
mod holistic;
mod listing;
mod merge;
mod ranking;
mod rows;

pub(crate) use cell::relative_error;
pub(crate) use listing::list;
pub(crate) use rows::{Assembled, Shown, assemble};
