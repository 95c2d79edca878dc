//! A set of rows that is known only by its summaries: a tree node, some cells, or a shard's envelope.

use pcube_model::{AggregateFunction, Expr, ExprKind, Value};

use crate::{AggregateState, Moments, Share, Span, Verdict, Weight};

/// The statistics of a numeric column that bound a sum over some of a region's rows. Each is true
/// to nine digits. Decimals are unscaled.
#[derive(Clone, Copy, Debug)]
pub struct NumericStats {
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

/// What a [`CompiledScan`](crate::CompiledScan) can ask about rows without reading them. Tests are
/// named by their position in [`CompiledScan::tests`](crate::CompiledScan::tests).
pub trait Region {
    /// How many rows it holds.
    fn rows(&self) -> u64;

    /// How many of them are not NULL in this column.
    fn present(&self, column: usize) -> u64;

    /// The column's span over its rows.
    fn span(&self, column: usize) -> Span;

    /// Whether the rows pass the test.
    fn judge(&self, test: usize) -> Verdict;

    /// How much of the weight passes a test that some rows may pass.
    fn share(&self, test: usize, weight: Weight) -> Share;

    /// The statistics of a numeric column.
    fn numeric_stats(&self, column: usize) -> Option<NumericStats>;

    /// The moments of a numeric column over these rows, and perhaps over others too.
    fn moments(&self, column: usize) -> Option<Moments>;

    /// The function's exact state over all of the column's values, if that is known.
    fn state(&self, function: AggregateFunction, column: usize) -> Option<AggregateState>;

    /// The column's value, if it is the same in every row.
    fn constant(&self, column: usize) -> Option<Value> {
        self.span(column).as_point()
    }
}

/// Some of a region's rows, such as those of one group.
pub trait Subregion {
    /// How much of the region's weight lies on them.
    fn share(&self, weight: Weight) -> Share;

    /// Whether they pass the test, if more is known of that than for the whole region.
    fn judge(&self, test: usize) -> Option<Verdict>;
}

/// All of a region's rows.
pub(crate) struct Whole;

impl Subregion for Whole {
    #[inline]
    fn share(&self, _: Weight) -> Share {
        Share::ALL
    }

    #[inline]
    fn judge(&self, _: usize) -> Option<Verdict> {
        None
    }
}

/// The span of `expr` over the region's rows.
#[inline]
pub fn span_in(expr: &Expr, region: &impl Region) -> Span {
    match expr.as_column() {
        Some(column) => region.span(column),
        None => Span::of(expr, &|column| region.span(column)),
    }
}

/// The value of `expr`, if it is certain to be the same throughout the region.
#[inline]
pub fn constant_in(expr: &Expr, region: &impl Region) -> Option<Value> {
    match &expr.kind {
        ExprKind::Literal(value) => Some(value.clone()),
        ExprKind::Column(column) => region.constant(*column),
        _ => span_in(expr, region).as_point(),
    }
}
