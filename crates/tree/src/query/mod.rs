//! Answering a scan over some views, by degrees.
//!
//! A [`Cursor`] keeps a frontier of nodes that are neither settled nor ruled out. Refining a node
//! replaces it by its children, or scans it if it is a leaf. Between rounds, each row is in exactly
//! one of the settled states or the frontier, so a report can always be taken.

mod allowance;
mod bands;
mod blocks;
mod by_group;
mod cores;
mod cursor;
mod formula;
mod grouping;
mod helpers;
mod listing;
mod preview;
mod refine;
mod round;
mod scan;
mod search;
mod slots;
mod walk;

pub use cursor::Cursor;
pub use refine::refine;
pub use search::Search;
