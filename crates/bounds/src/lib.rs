//! Summaries, intervals, and how each aggregate merges and is bounded. No I/O, clocks or threads.
//!
//! Every row that a query covers is either *settled*, and then it is part of an exact [`Partial`]
//! state, or *open*, and then a [`Bracket`] bounds what it may add. A [`Plan`] settles or bounds any
//! [`Region`]: a node of a tree, or a shard's [`Envelope`]. A shard sends both kinds in a
//! [`Report`], and [`Progress`] merges the reports into an [`Answer`].
//!
//! Sums are exact, even of doubles. Bounds are worked out in doubles and rounded outward.

mod answer;
mod bracket;
mod envelope;
mod finish;
mod float_sum;
mod focus;
mod groups;
mod histogram;
mod memory;
mod moments;
mod pace;
mod partial;
mod plan;
mod predicate;
mod progress;
mod region;
mod report;
mod selection;
mod share;
mod span;
mod summarized;
mod summary;
mod total;
mod value_set;

pub use answer::{Answer, Cell, Stats, Stopped};
pub use bracket::{Amount, Bracket, Count, Detail, Piece};
pub use envelope::Envelope;
pub use float_sum::FloatSum;
pub use groups::{GroupList, Groups};
pub use histogram::{Bucket, Histogram};
pub use memory::{VALUE_BYTES, check_size};
pub use moments::Moments;
pub use partial::Partial;
pub use plan::{Plan, constant_in, span_in};
pub use predicate::{Predicate, Residue, Test};
pub use progress::{Next, Progress};
pub use region::{Outline, Part, Region};
pub use report::{Effort, Open, Opens, Report};
pub use share::{Share, Verdict, Weight};
pub use span::Span;
pub use summary::{Summary, Sums};
pub use total::Total;
pub use value_set::{Cut, ValueSet};

/// The share by which a bound is widened to allow for rounding: far more than doubles lose, and far
/// less than anyone asks for.
const SLACK: f64 = 1e-9;
