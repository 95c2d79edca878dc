//! What is known of one measure over some rows.

use pcube_bounds::{AggregateState, ExactSum, Moments, Span, SumBounds};
use pcube_format::stored;
use pcube_model::{AggregateFunction, DataType, Value};

/// A measure's count, extremes, sum and moments, over one cell or many.
#[derive(Clone, Debug)]
pub(crate) struct MeasureStats {
    /// How many values are not NULL.
    pub present: u64,
    /// No value is less; NULL if there is none.
    pub least: Value,
    /// No value is greater; NULL if there is none.
    pub most: Value,
    /// Their sum, give or take `error`.
    pub total: ExactSum,
    pub error: f64,
    pub moments: Moments,
    /// Whether `least` and `most` are only bounds, and `moments` means nothing.
    pub blurred: bool,
}

stored!(struct MeasureStats { present, least, most, total, error, moments, blurred });

impl MeasureStats {
    pub fn none(data_type: DataType) -> Self {
        let total = ExactSum::zero(data_type);
        let moments = Moments::default();
        Self {
            present: 0,
            least: Value::Null,
            most: Value::Null,
            total,
            error: 0.0,
            moments,
            blurred: false,
        }
    }

    pub fn add(&mut self, value: &Value, times: u64) {
        if !value.is_null() {
            self.reach(value, value);
            self.present += times;
            self.total.add(value, times);
            self.moments.merge(&Moments::repeated(value, times));
        }
    }

    pub fn merge(&mut self, other: &Self) {
        if other.present > 0 {
            self.reach(&other.least, &other.most);
            self.present += other.present;
            self.total.merge(&other.total);
            self.moments.merge(&other.moments);
            self.error = add_errors(self.error, other.error);
            self.blurred |= other.blurred;
        }
    }

    fn reach(&mut self, least: &Value, most: &Value) {
        if *least < self.least {
            self.least = least.clone();
        }
        if self.present == 0 || *most > self.most {
            self.most = most.clone();
        }
    }

    /// The measure's span, given the number of `rows` that these statistics cover.
    pub fn span(&self, rows: u64) -> Span {
        let end = |end: &Value| (self.present > 0).then(|| end.clone());
        Span {
            lo: end(&self.least),
            hi: end(&self.most),
            value: self.present > 0,
            null: self.present < rows,
        }
    }

    /// The function's state over all of the values, if that is known.
    pub fn state(&self, function: AggregateFunction) -> Option<AggregateState> {
        use AggregateFunction as F;
        Some(match function {
            F::Count => AggregateState::Count(self.present),
            F::Sum | F::Avg if self.error == 0.0 => {
                AggregateState::Sum(self.present, self.total.clone())
            }
            _ if self.blurred => return None,
            F::Min => AggregateState::Least(self.least.clone()),
            F::Max => AggregateState::Most(self.most.clone()),
            F::Variance { .. } | F::StdDev { .. } => AggregateState::Moments(self.moments.clone()),
            _ => return None,
        })
    }

    /// Tightens `sum`, which bounds the sum of these values when up to `left_out` of them are
    /// omitted.
    pub fn narrow(&self, sum: &mut SumBounds, left_out: u64) {
        let total = self.total.to_f64();
        let (least, most) = self.held_range();
        let (gain, loss) = (most.max(0.0) * left_out as f64, least.min(0.0) * left_out as f64);
        let margin = self.error + (total.abs() + self.error + gain - loss) * 1e-12;
        if margin.is_finite() && !most.is_nan() {
            (sum.lo, sum.hi) =
                (sum.lo.max(total - gain - margin), sum.hi.min(total - loss + margin));
            let kept = 1.0 - left_out as f64 / (2 * self.present.max(1)) as f64;
            sum.est = (total * kept).max(sum.lo).min(sum.hi);
        }
    }

    /// The least and greatest value as they are held, so decimals are unscaled.
    pub fn held_range(&self) -> (f64, f64) {
        let held = |value: &Value| value.to_f64(DataType::BigInt).unwrap_or(0.0);
        (held(&self.least), held(&self.most))
    }
}

/// Adds two error bounds, rounding up.
pub(crate) fn add_errors(a: f64, b: f64) -> f64 {
    let sum = a + b;
    if sum - a.max(b) < a.min(b) { sum.next_up() } else { sum }
}
