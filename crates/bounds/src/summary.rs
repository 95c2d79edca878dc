//! What is kept about one column over a set of rows.

use pcube_format::stored;
use pcube_model::{AggregateFunction, Column, DataType, Value, Values};
use serde::{Deserialize, Serialize};

use crate::{
    AggregateState, ExactSum, Moments, NumericStats, Span,
    column_stats::{extremes, without_nulls},
    exact_sum::held_f64,
    moments::sum_by,
};

/// One column's extremes and, if it is numeric, its sums.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Summary {
    /// How many values are not NULL.
    pub present: u64,
    /// The least value, or NULL if there is none.
    pub least: Value,
    /// The greatest value, or NULL if there is none.
    pub most: Value,
    /// Set for a numeric column.
    pub sums: Option<Sums>,
}

stored!(struct Summary { present, least, most, sums });

/// The sums of a numeric column.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sums {
    /// The sum of the values.
    pub total: ExactSum,
    /// The sum of the positive values.
    pub positive: f64,
    /// The sum of the negative values, negated.
    pub negative: f64,
    /// Their spread.
    pub moments: Moments,
}

stored!(struct Sums { total, positive, negative, moments });

impl Sums {
    /// The sums of a numeric column.
    pub fn of(column: &Column) -> Self {
        fn signed<T: Copy>(items: &[T], float: impl Fn(T) -> f64) -> (f64, f64) {
            let part = |sign: f64| sum_by(items, |item| (sign * float(item)).max(0.0));
            (part(1.0), part(-1.0))
        }
        let values = &without_nulls(column).values;
        let (positive, negative) = match values {
            Values::Int(ints) => signed(ints, |int| int as f64),
            Values::Wide(ints) => signed(ints, |int| int as f64),
            Values::Float(floats) => signed(floats, |float| float),
            Values::Text { .. } => (0.0, 0.0),
        };
        Self { total: ExactSum::of(values), positive, negative, moments: Moments::of(values) }
    }

    /// Adds the sums of other rows.
    pub fn merge(&mut self, other: &Self) {
        self.total.merge(&other.total);
        self.positive += other.positive;
        self.negative += other.negative;
        self.moments.merge(&other.moments);
    }
}

impl Summary {
    /// The summary of a column of this type.
    pub fn of(column: &Column, data_type: DataType) -> Self {
        let present = without_nulls(column);
        let (least, most) = extremes(&present.values);
        let sums = data_type.is_numeric().then(|| Sums::of(column));
        Self { present: present.len() as u64, least, most, sums }
    }

    /// Adds the summary of other rows.
    pub fn merge(&mut self, other: &Self) {
        if other.present == 0 {
            return;
        }
        if other.least < self.least {
            self.least = other.least.clone();
        }
        if self.most.is_null() || other.most > self.most {
            self.most = other.most.clone();
        }
        self.present += other.present;
        if let (Some(sums), Some(more)) = (&mut self.sums, &other.sums) {
            sums.merge(more);
        }
    }

    /// The column's span, given the number of `rows` that the summary covers.
    pub fn span(&self, rows: u64) -> Span {
        let end = |value: &Value| (self.present > 0).then(|| value.clone());
        Span {
            lo: end(&self.least),
            hi: end(&self.most),
            value: self.present > 0,
            null: self.present < rows,
        }
    }

    /// The statistics that bound a sum over some of the rows.
    pub fn numeric_stats(&self) -> Option<NumericStats> {
        let sums = self.sums.as_ref()?;
        Some(NumericStats {
            least: held_f64(&self.least),
            most: held_f64(&self.most),
            sum: sums.total.to_f64(),
            positive: sums.positive,
            negative: sums.negative,
            squares: sums.moments.squares,
        })
    }

    /// The function's state over all of the rows, if a summary is enough for it.
    pub fn state(&self, function: AggregateFunction) -> Option<AggregateState> {
        use AggregateFunction as F;
        Some(match function {
            F::Count => AggregateState::Count(self.present),
            F::Sum | F::Avg => AggregateState::Sum(self.present, self.sums.as_ref()?.total.clone()),
            F::Min => AggregateState::Least(self.least.clone()),
            F::Max => AggregateState::Most(self.most.clone()),
            F::Variance { .. } | F::StdDev { .. } => {
                AggregateState::Moments(self.sums.as_ref()?.moments.clone())
            }
            _ => return None,
        })
    }
}
