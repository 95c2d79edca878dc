//! An aggregate's exact state over the rows that are settled.

use foldhash::HashMap;
use pcube_model::{Aggregate, AggregateFunction, Column, Value};
use serde::{Deserialize, Serialize};

use crate::{
    ExactSum, Moments,
    column_stats::{extremes, without_nulls},
};

/// What an aggregate remembers of the values that it has seen. States merge in any order.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum AggregateState {
    /// How many there were.
    Count(u64),
    /// How many there were, and their sum.
    Sum(u64, ExactSum),
    /// The least, or NULL.
    Least(Value),
    /// The greatest, or NULL.
    Most(Value),
    /// Their spread.
    Moments(Moments),
    /// How often each occurred.
    Frequencies(HashMap<Value, u64>),
}

impl AggregateState {
    /// The state before any value.
    #[inline]
    pub fn new(aggregate: &Aggregate) -> Self {
        use AggregateFunction as F;
        match aggregate.function {
            F::Count => Self::Count(0),
            F::Sum | F::Avg => Self::Sum(0, ExactSum::zero(aggregate.argument.data_type)),
            F::Min => Self::Least(Value::Null),
            F::Max => Self::Most(Value::Null),
            F::Variance { .. } | F::StdDev { .. } => Self::Moments(Moments::default()),
            F::CountDistinct
            | F::PercentileDisc(_)
            | F::PercentileDiscDesc(_)
            | F::PercentileCont(_)
            | F::Mode => Self::Frequencies(HashMap::default()),
        }
    }

    /// Adds `value`, `times` over. NULL is ignored.
    #[inline(always)]
    pub fn add(&mut self, value: &Value, times: u64) {
        if value.is_null() || times == 0 {
            return;
        }
        match self {
            Self::Count(count) => *count += times,
            Self::Sum(count, total) => {
                *count += times;
                total.add(value, times);
            }
            Self::Least(least) if value < least => *least = value.clone(),
            Self::Most(most) if most.is_null() || value > most => *most = value.clone(),
            Self::Least(_) | Self::Most(_) => {}
            Self::Moments(moments) => moments.merge(&Moments::repeated(value, times)),
            Self::Frequencies(seen) => *seen.entry(value.clone()).or_default() += times,
        }
    }

    /// Adds every value of `column`.
    pub fn add_column(&mut self, column: &Column) {
        let column = without_nulls(column);
        let count = column.len() as u64;
        match self {
            Self::Count(_) => self.merge(&Self::Count(count)),
            Self::Sum(..) => self.merge(&Self::Sum(count, ExactSum::of(&column.values))),
            Self::Least(_) => self.add(&extremes(&column.values).0, 1),
            Self::Most(_) => self.add(&extremes(&column.values).1, 1),
            Self::Moments(moments) => moments.merge(&Moments::of(&column.values)),
            Self::Frequencies(_) => {
                (0..column.len()).for_each(|row| self.add(&column.value(row), 1))
            }
        }
    }

    /// Adds the state of the same aggregate over other rows.
    pub fn merge(&mut self, other: &Self) {
        match (&mut *self, other) {
            (Self::Count(count), Self::Count(more)) => *count += more,
            (Self::Sum(count, total), Self::Sum(more, more_total)) => {
                *count += more;
                total.merge(more_total);
            }
            (_, Self::Least(value) | Self::Most(value)) => self.add(value, 1),
            (Self::Moments(moments), Self::Moments(more)) => moments.merge(more),
            (Self::Frequencies(seen), Self::Frequencies(more)) => {
                seen.reserve(more.len().saturating_sub(seen.len()));
                more.iter().for_each(|(value, &times)| self.add(value, times));
            }
            _ => debug_assert!(false, "states of different aggregates"),
        }
    }

    /// How many separate values it remembers.
    pub fn remembered(&self) -> usize {
        match self {
            Self::Frequencies(seen) => seen.len(),
            _ => 0,
        }
    }
}
