//! Intervals from their ends.

use pcube_model::Value;

use crate::{Cell, SLACK, Span, cell};

pub(super) fn numbers(lo: Option<Value>, hi: Option<Value>, null: bool) -> Span {
    Span::between(lo, hi).or_null(null)
}

/// Doubles from `lo` to `hi`, with room for rounding. An end that is not finite bounds nothing,
/// and then neither does the other, as the result may be NaN.
pub(super) fn doubles(lo: f64, est: f64, hi: f64, null: bool) -> Cell {
    let slack = |end: f64| end.abs() * SLACK + f64::MIN_POSITIVE;
    let (lo, hi) = (if lo == 0.0 { lo } else { lo - slack(lo) }, hi + slack(hi));
    let end = |end: f64| (lo.is_finite() && hi.is_finite()).then_some(Value::Float(end));
    cell::bounded(numbers(end(lo), end(hi), null), est.is_finite().then_some(Value::Float(est)))
}
