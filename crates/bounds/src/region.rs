//! A set of rows that is known only in outline: a tree node, or a shard's envelope.

use pcube_model::{AggregateFunction, Value};

use crate::{Moments, Partial, Share, Span, Verdict, Weight};

/// The figures of a numeric column that bound a sum over some of a region's rows. Each is true to
/// nine digits. Decimals are unscaled.
#[derive(Clone, Copy, Debug)]
pub struct Outline {
    /// No value is less.
    pub least: f64,
    /// No value is greater.
    pub most: f64,
    /// The sum of the values.
    pub sum: f64,
    /// The sum of the positive values.
    pub positive: f64,
    /// The sum of the negative values, negated. A region that knows no shares of these two weights
    /// may overstate both by the same amount.
    pub negative: f64,
    /// At least the sum of squared deviations from the mean.
    pub squares: f64,
}

/// What a [`Plan`](crate::Plan) can ask about rows without reading them. Tests are named by their
/// position in [`Plan::tests`](crate::Plan::tests).
pub trait Region {
    /// How many rows it holds.
    fn rows(&self) -> u64;

    /// How many of them are not NULL in this column.
    fn present(&self, column: usize) -> u64;

    /// All that the column may be.
    fn span(&self, column: usize) -> Span;

    /// Whether the rows pass the test.
    fn judge(&self, test: usize) -> Verdict;

    /// How much of the weight passes a test that some rows may pass.
    fn share(&self, test: usize, weight: Weight) -> Share;

    /// The outline of a numeric column.
    fn outline(&self, column: usize) -> Option<Outline>;

    /// The moments of a numeric column over these rows, and perhaps over others too.
    fn moments(&self, column: usize) -> Option<Moments>;

    /// The function's exact state over all of the column's values, if that is known.
    fn partial(&self, function: AggregateFunction, column: usize) -> Option<Partial>;

    /// The column's value, if it is the same in every row.
    fn constant(&self, column: usize) -> Option<Value> {
        self.span(column).as_point()
    }
}

/// Some of a region's rows, such as those of one group.
pub trait Part {
    /// How much of the region's weight lies on them.
    fn share(&self, weight: Weight) -> Share;

    /// Whether they pass the test, if more is known of that than for the whole region.
    fn judge(&self, test: usize) -> Option<Verdict>;
}

/// All of a region's rows.
pub(crate) struct Whole;

impl Part for Whole {
    #[inline]
    fn share(&self, _: Weight) -> Share {
        Share::ALL
    }

    #[inline]
    fn judge(&self, _: usize) -> Option<Verdict> {
        None
    }
}
