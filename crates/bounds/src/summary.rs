//! What is kept about one column over a set of rows.

use std::borrow::Cow;

use pcube_model::{AggregateFunction, Column, DataType, Value, Values};
use serde::{Deserialize, Serialize};

use crate::{Moments, Outline, Partial, Span, Total, moments::sum_by, total::held_f64};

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

/// The sums of a numeric column.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sums {
    /// The sum of the values.
    pub total: Total,
    /// The sum of the positive values.
    pub positive: f64,
    /// The sum of the negative values, negated.
    pub negative: f64,
    /// Their spread.
    pub moments: Moments,
}

/// The column less its NULL rows.
pub(crate) fn without_nulls(column: &Column) -> Cow<'_, Column> {
    let Some(nulls) = &column.nulls else { return Cow::Borrowed(column) };
    let rows: Vec<u32> = (0..).zip(nulls).filter(|(_, null)| !**null).map(|(row, _)| row).collect();
    Cow::Owned(column.take(&rows))
}

/// The least and greatest of values of which none is NULL.
pub(crate) fn extremes(values: &Values) -> (Value, Value) {
    fn ends<T: Ord + Copy>(
        mut items: impl Iterator<Item = T>,
        value: impl Fn(T) -> Value,
    ) -> (Value, Value) {
        let Some(first) = items.next() else { return (Value::Null, Value::Null) };
        let (least, most) =
            items.fold((first, first), |(lo, hi), item| (lo.min(item), hi.max(item)));
        (value(least), value(most))
    }
    match values {
        Values::Int(ints) => ends(ints.iter().copied(), Value::from),
        Values::Wide(ints) => ends(ints.iter().copied(), Value::Int),
        Values::Float(floats) => {
            let ordinals = floats.iter().map(|&float| pcube_model::float_ordinal(float));
            ends(ordinals, |ordinal| pcube_model::float_from_ordinal(ordinal).into())
        }
        Values::Text { codes, dictionary } => {
            ends(codes.iter().map(|&code| dictionary.get(code as usize)), Value::from)
        }
    }
}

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
        Self { total: Total::of(values), positive, negative, moments: Moments::of(values) }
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

    /// All that the column may be among `rows` rows.
    pub fn span(&self, rows: u64) -> Span {
        let end = |value: &Value| (self.present > 0).then(|| value.clone());
        Span {
            lo: end(&self.least),
            hi: end(&self.most),
            value: self.present > 0,
            null: self.present < rows,
        }
    }

    /// The figures that bound a sum over some of the rows.
    pub fn outline(&self) -> Option<Outline> {
        let sums = self.sums.as_ref()?;
        Some(Outline {
            least: held_f64(&self.least),
            most: held_f64(&self.most),
            sum: sums.total.to_f64(),
            positive: sums.positive,
            negative: sums.negative,
            squares: sums.moments.squares,
        })
    }

    /// The function's state over all of the rows, if a summary is enough for it.
    pub fn partial(&self, function: AggregateFunction) -> Option<Partial> {
        use AggregateFunction as F;
        Some(match function {
            F::Count => Partial::Count(self.present),
            F::Sum | F::Avg => Partial::Sum(self.present, self.sums.as_ref()?.total.clone()),
            F::Min => Partial::Least(self.least.clone()),
            F::Max => Partial::Most(self.most.clone()),
            F::Variance { .. } | F::StdDev { .. } => {
                Partial::Moments(self.sums.as_ref()?.moments.clone())
            }
            _ => return None,
        })
    }
}
