//! One aggregate's cell, from its exact state and the bracket on the rest.

use ethnum::I256;
use pcube_model::{Aggregate, AggregateFunction, DataType, Error, ErrorCode, Result, Value};

use super::holistic;
use crate::{Bracket, Cell, Detail, Moments, Partial, SLACK, Span, Total, total::held_f64};

/// The aggregate's value, or bounds on it if `open` may hold more values.
pub(super) fn conclude(aggregate: &Aggregate, partial: &Partial, open: &Bracket) -> Result<Cell> {
    use AggregateFunction as F;
    let unit = 10_f64.powi(aggregate.argument.data_type.scale().into());
    let detail = open.detail.as_deref().filter(|_| open.count.hi > 0);
    Ok(match (aggregate.function, partial) {
        (F::Count, Partial::Count(seen)) => {
            let count = |more: u64| Some(Value::Int((seen + more).into()));
            let span = numbers(count(open.count.lo), count(open.count.hi), false);
            Cell::new(span, count(open.count.est.round() as u64))
        }
        (F::Sum, Partial::Sum(seen, total)) => sum(*seen, total, open, aggregate.data_type())?,
        (F::Avg, Partial::Sum(seen, total)) => mean(*seen as f64, total.to_f64(), open, unit),
        (F::Min, Partial::Least(least)) => least_of(least, open, detail),
        (F::Max, Partial::Most(most)) => most_of(most, open, detail),
        (F::Variance { sample }, Partial::Moments(seen)) => {
            variance(seen, open, detail, sample, &|variance| variance / (unit * unit))
        }
        (F::StdDev { sample }, Partial::Moments(seen)) => {
            variance(seen, open, detail, sample, &|variance| variance.sqrt() / unit)
        }
        (function, Partial::Frequencies(seen)) => {
            holistic::conclude(function, seen, open.count, detail, unit)
        }
        _ => return Err(Error::internal("a shard reported on another aggregate")),
    })
}

pub(super) fn numbers(lo: Option<Value>, hi: Option<Value>, null: bool) -> Span {
    Span::between(lo, hi).or_null(null)
}

/// Doubles from `lo` to `hi`, with room for rounding. An end that is not finite bounds nothing,
/// and then neither does the other, as the result may be NaN.
pub(super) fn doubles(lo: f64, est: f64, hi: f64, null: bool) -> Cell {
    let slack = |end: f64| end.abs() * SLACK + f64::MIN_POSITIVE;
    let (lo, hi) = (if lo == 0.0 { lo } else { lo - slack(lo) }, hi + slack(hi));
    let end = |end: f64| (lo.is_finite() && hi.is_finite()).then_some(Value::Float(end));
    Cell::new(numbers(end(lo), end(hi), null), est.is_finite().then_some(Value::Float(est)))
}

fn sum(seen: u64, total: &Total, open: &Bracket, data_type: DataType) -> Result<Cell> {
    let null = seen + open.count.lo == 0;
    let (least, most) = data_type.int_range().unwrap_or_default();
    let fitting = |sum: I256| i128::try_from(sum).ok().filter(|sum| (least..=most).contains(sum));
    Ok(match total {
        _ if seen + open.count.hi == 0 => Cell::Known(Value::Null),
        Total::Float(sum) if open.count.hi == 0 => Cell::Known(sum.round().into()),
        Total::Int(sum) if open.count.hi == 0 => {
            Cell::Known(Value::Int(fitting(*sum).ok_or_else(|| {
                let message =
                    format!("a sum does not fit {data_type}; cast its argument to DOUBLE");
                Error::new(ErrorCode::OutOfRange, message)
            })?))
        }
        Total::Float(sum) => {
            let (settled, more) = (sum.round(), open.sum);
            let (lo, hi) = (settled.next_down() + more.lo, settled.next_up() + more.hi);
            doubles(lo, settled + more.est, hi, null)
        }
        Total::Int(sum) => {
            let plus = |more: f64| {
                let more = (more.abs() < 1e38).then_some(more as i128)?;
                fitting(sum + I256::from(more)).map(Value::Int)
            };
            let span = numbers(plus(open.sum.lo.ceil()), plus(open.sum.hi.floor()), null);
            Cell::new(span, plus(open.sum.est.round()))
        }
    })
}

fn mean(seen: f64, settled: f64, open: &Bracket, unit: f64) -> Cell {
    if open.count.hi == 0 {
        return Cell::Known(if seen > 0.0 {
            (settled / (seen * unit)).into()
        } else {
            Value::Null
        });
    }
    let null = seen == 0.0 && open.count.lo == 0;
    let est = (settled + open.sum.est) / (seen + open.count.est) / unit;
    if !(open.sum.is_finite() && settled.is_finite()) {
        return doubles(f64::NEG_INFINITY, est, f64::INFINITY, null);
    }
    let fewest = (open.count.lo as f64).max(if seen == 0.0 { 1.0 } else { 0.0 });
    // With k more values, the sum grows by at most the lesser of `cap` and k times `most`. Either
    // way the mean is monotonic in k, so it peaks at an end of k's range or where the two meet.
    let peak = |settled: f64, cap: f64, most: f64| {
        let at = |k: f64| {
            let more = cap.min(k * most);
            (settled + more + (settled.abs() + more.abs()) * SLACK) / (seen + k)
        };
        let most_rows = open.count.hi as f64;
        at(fewest).max(at(most_rows)).max(at((cap / most).max(fewest).min(most_rows)))
    };
    let (lo, hi) =
        (-peak(-settled, -open.sum.lo, -open.least), peak(settled, open.sum.hi, open.most));
    doubles(lo / unit, est, hi / unit, null)
}

fn least_of(seen: &Value, open: &Bracket, detail: Option<&Detail>) -> Cell {
    let Some(detail) = detail else { return Cell::Known(seen.clone()) };
    let (unseen, reached) = (detail.span(), seen.min(&detail.reaches_down_to));
    let lo = unseen.lo.map(|lo| lo.min(seen.clone()));
    let hi = if reached.is_null() { unseen.hi } else { Some(reached.clone()) };
    Cell::new(numbers(lo, hi, seen.is_null() && open.count.lo == 0), Some(reached.clone()))
}

fn most_of(seen: &Value, open: &Bracket, detail: Option<&Detail>) -> Cell {
    let Some(detail) = detail else { return Cell::Known(seen.clone()) };
    let unseen = detail.span();
    let reached = [seen, &detail.reaches_up_to].into_iter().filter(|value| !value.is_null()).max();
    let hi = unseen.hi.map(|hi| if seen.is_null() { hi } else { hi.max(seen.clone()) });
    let est = reached.cloned().or_else(|| hi.clone());
    Cell::new(
        numbers(reached.cloned().or(unseen.lo), hi, seen.is_null() && open.count.lo == 0),
        est,
    )
}

/// Adding values never lessens the squared deviations, so those of the answer lie between those of
/// the settled values and those of any superset.
fn variance(
    seen: &Moments,
    open: &Bracket,
    detail: Option<&Detail>,
    sample: bool,
    finish: &dyn Fn(f64) -> f64,
) -> Cell {
    let freedom = |more: u64| (seen.count + more).saturating_sub(sample.into()) as f64;
    if freedom(open.count.hi) == 0.0 {
        return Cell::Known(Value::Null);
    }
    let Some(detail) = detail else { return Cell::Known(finish(seen.squares / freedom(0)).into()) };
    let mut superset = seen.clone();
    match &detail.superset {
        Some(more) => superset.merge(more),
        None => superset.squares = squares_within(seen, &detail.span(), open.count.hi),
    }
    let lo = seen.squares / freedom(open.count.hi);
    let hi = superset.squares / freedom(open.count.lo).max(1.0);
    let typical = if seen.count > 1 || detail.superset.is_none() { seen } else { &superset };
    let est = typical.squares / typical.count as f64;
    doubles(finish(lo), finish(est), finish(hi + f64::MIN_POSITIVE), freedom(open.count.lo) == 0.0)
}

/// The most that the squared deviations can be once `more` values from `span` are added.
fn squares_within(seen: &Moments, span: &Span, more: u64) -> f64 {
    let (Some(lo), Some(hi)) = (&span.lo, &span.hi) else { return f64::INFINITY };
    let reach = match seen.count {
        0 => Moments::repeated(hi, 1).mean_from(lo) / 2.0,
        _ => seen.mean_from(lo).abs().max(seen.mean_from(hi).abs()),
    };
    let finite = (held_f64(lo) + held_f64(hi)).is_finite();
    if finite { seen.squares + reach * reach * more as f64 } else { f64::INFINITY }
}
