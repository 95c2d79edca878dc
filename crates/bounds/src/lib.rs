//! The mathematics of bounds: summaries, intervals, and how each aggregate merges and is bounded.
//! It runs no query, and has no I/O, clocks or threads.
//!
//! Every row that a query covers is either *settled*, and then it is part of an exact
//! [`AggregateState`], or *unsettled*, and then [`AggregateBounds`] say what it may add. A
//! [`CompiledScan`] settles or bounds any [`Region`]: a node of a tree, some cells, or a shard's
//! [`Envelope`]. [`finalize`] turns a state and its bounds into a [`Cell`] of the [`Answer`].
//!
//! Sums are exact, even of doubles. Bounds are worked out in doubles and rounded outward.

mod aggregate_bounds;
mod aggregate_state;
mod answer;
pub mod cell;
mod column_stats;
mod compiled_scan;
mod envelope;
mod exact_sum;
mod finalize;
mod float_sum;
mod group_bounds;
mod histogram;
mod moments;
mod predicate;
mod region;
mod selection;
mod share;
mod span;
mod summarized;
mod summary;
mod value_set;

pub use aggregate_bounds::{AggregateBounds, CountBounds, SumBounds, ValueBounds, ValueRange};
pub use aggregate_state::AggregateState;
pub use answer::{Answer, Stats, Stopped};
pub use cell::Cell;
pub use compiled_scan::CompiledScan;
pub use envelope::Envelope;
pub use exact_sum::ExactSum;
pub use finalize::finalize;
pub use float_sum::FloatSum;
pub use group_bounds::{BoundsByKey, GroupBounds, coalesce};
pub use histogram::{Bucket, Histogram};
pub use moments::Moments;
pub use predicate::{Predicate, ResidualFilter, Test};
pub use region::{NumericStats, Region, Subregion, constant_in, span_in};
pub use share::{Share, Verdict, Weight};
pub use span::Span;
pub use summary::{Summary, Sums};
pub use value_set::{Cut, ValueSet};

/// The share by which a bound is widened to allow for rounding: far more than doubles lose, and far
/// less than anyone asks for.
const SLACK: f64 = 1e-9;
