//! A checked SELECT: what each shard does, and how the coordinator finishes.

use std::{cmp::Ordering, ops::Range, time::Duration};

use serde::{Deserialize, Serialize};

use crate::{DataType, Expr, Value};

/// A SELECT over one table.
///
/// `having`, `outputs` and `order` read the scan's row: its keys, then its aggregates, then a
/// `BIGINT` whose bit `i` is set when key `i` is left out of the row's grouping set.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Query {
    /// What each shard computes.
    pub scan: Scan,
    /// For each grouping set, the keys left out, as bits. A plain GROUP BY, or none, has `[0]`.
    pub grouping_sets: Vec<u64>,
    /// Which groups to keep.
    pub having: Option<Expr>,
    /// The result's columns.
    pub outputs: Vec<Output>,
    /// The result's order. Ties, and all rows without it, come in the order of their keys.
    pub order: Vec<SortKey>,
    /// Rows to skip.
    pub offset: u64,
    /// The most rows to return.
    pub limit: Option<u64>,
}

impl Query {
    /// The positions in the sorted result that OFFSET and LIMIT keep.
    pub fn window(&self) -> Range<usize> {
        window(self.offset, self.limit)
    }

    /// Whether HAVING or LIMIT picks among the groups of a plain GROUP BY.
    pub fn is_selective(&self) -> bool {
        let is_grouped = !self.scan.keys.is_empty() && self.scan.listing.is_none();
        is_grouped && self.grouping_sets == [0] && (self.having.is_some() || self.limit.is_some())
    }
}

/// The positions that skipping `offset` rows and keeping `limit` leaves.
pub fn window(offset: u64, limit: Option<u64>) -> Range<usize> {
    let position = |rows: u64| usize::try_from(rows).unwrap_or(usize::MAX);
    position(offset)..position(offset.saturating_add(limit.unwrap_or(u64::MAX)))
}

/// The part of a query that runs where the rows are. Its expressions read the table's columns.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Scan {
    /// Which rows count.
    pub filter: Option<Expr>,
    /// What to group by or, in a listing, what to list.
    pub keys: Vec<Expr>,
    /// What to compute for each group. A listing has none.
    pub aggregates: Vec<Aggregate>,
    /// Set when the query lists plain rows, where equal keys stay apart.
    pub listing: Option<Listing>,
}

impl Scan {
    /// Whether it lists plain rows in no particular order.
    pub fn is_unordered_listing(&self) -> bool {
        self.listing.as_ref().is_some_and(|listing| listing.order.is_empty())
    }
}

/// Which plain rows a query needs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Listing {
    /// The query's order, as positions among the keys.
    pub order: Vec<(usize, Direction)>,
    /// The query's offset and limit together.
    pub rows: Option<u64>,
}

/// One aggregate call.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Aggregate {
    /// What it computes.
    pub function: AggregateFunction,
    /// What it reads. `count(*)` counts the constant TRUE.
    pub argument: Expr,
    /// Its FILTER clause.
    pub filter: Option<Expr>,
}

/// What an aggregate computes from its argument's non-NULL values.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum AggregateFunction {
    /// How many there are.
    Count,
    /// Their sum, exact unless they are doubles.
    Sum,
    /// Their mean.
    Avg,
    /// The least.
    Min,
    /// The greatest.
    Max,
    /// Their variance.
    Variance {
        /// Whether to divide by one less than their count.
        sample: bool,
    },
    /// Their standard deviation.
    StdDev {
        /// Whether to divide by one less than their count.
        sample: bool,
    },
    /// How many different ones there are.
    CountDistinct,
    /// The first value that at least this share of them do not exceed.
    PercentileDisc(f64),
    /// The value at this share of the way through them, interpolated.
    PercentileCont(f64),
    /// The most frequent; of several, the least.
    Mode,
    /// The same as `PercentileDisc`, counting down from the greatest.
    PercentileDiscDesc(f64),
}

impl Aggregate {
    /// The type of its result.
    pub fn data_type(&self) -> DataType {
        use AggregateFunction as F;
        let argument = self.argument.data_type;
        match (self.function, argument) {
            (F::Count | F::CountDistinct, _) => DataType::BigInt,
            (F::Sum, DataType::SmallInt | DataType::Integer) => DataType::BigInt,
            (F::Sum, DataType::BigInt | DataType::Decimal { .. }) => {
                DataType::Decimal { precision: crate::MAX_DECIMAL_DIGITS, scale: argument.scale() }
            }
            (
                F::Sum
                | F::Min
                | F::Max
                | F::PercentileDisc(_)
                | F::PercentileDiscDesc(_)
                | F::Mode,
                _,
            ) => argument,
            (F::Avg | F::Variance { .. } | F::StdDev { .. } | F::PercentileCont(_), _) => {
                DataType::Double
            }
        }
    }
}

/// A column of the result.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Output {
    /// Its heading.
    pub name: String,
    /// Its value.
    pub expr: Expr,
    /// Set when the column shows one end of the value's interval, and not the interval itself.
    pub end: Option<End>,
}

/// An end of an interval, as `lower_bound` and `upper_bound` give it: NULL while there is none.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum End {
    /// The least that the value may be.
    Lower,
    /// The greatest that the value may be.
    Upper,
}

/// One term of ORDER BY.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SortKey {
    /// What to sort by.
    pub expr: Expr,
    /// Which way.
    pub direction: Direction,
}

/// Which way a sort runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Direction {
    /// Greatest first.
    pub descending: bool,
    /// NULL before every value.
    pub nulls_first: bool,
}

impl Direction {
    /// `Less` if `a` comes before `b`.
    pub fn compare(self, a: &Value, b: &Value) -> Ordering {
        let reversed = if a.is_null() || b.is_null() { self.nulls_first } else { self.descending };
        if reversed { b.cmp(a) } else { a.cmp(b) }
    }
}

/// When a query may stop short of the exact answer. The default is never.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Limits {
    /// Once every estimate is provably within this share of the truth.
    pub within: Option<f64>,
    /// After this long.
    pub deadline: Option<Duration>,
    /// After so many refinement steps on each shard.
    pub budget: Option<u64>,
}

impl Limits {
    /// Whether the query may end on bounds.
    pub fn allow_bounds(&self) -> bool {
        *self != Self::default()
    }
}
