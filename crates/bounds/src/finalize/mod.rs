//! One aggregate's cell, from its exact state and the bounds on the rows that are not settled.
//!
//! Means and variances are derived here from merged parts, and are never merged themselves.

mod holistic;
mod interval;

use ethnum::I256;
use pcube_model::{Aggregate, AggregateFunction, DataType, Error, ErrorCode, Result, Value};

use self::interval::{doubles, numbers};
use crate::{
    AggregateBounds, AggregateState, Cell, ExactSum, Moments, SLACK, Span, ValueBounds, cell,
    exact_sum::held_f64,
};

/// The aggregate's value, or bounds on it if `unsettled` may hold more values.
pub fn finalize(
    aggregate: &Aggregate,
    state: &AggregateState,
    unsettled: &AggregateBounds,
) -> Result<Cell> {
    use AggregateFunction as F;
    let unit = 10_f64.powi(aggregate.argument.data_type.scale().into());
    let detail = unsettled.detail.as_deref().filter(|_| unsettled.count.hi > 0);
    Ok(match (aggregate.function, state) {
        (F::Count, AggregateState::Count(seen)) => {
            let count = |more: u64| Some(Value::Int((seen + more).into()));
            let span = numbers(count(unsettled.count.lo), count(unsettled.count.hi), false);
            cell::bounded(span, count(unsettled.count.est.round() as u64))
        }
        (F::Sum, AggregateState::Sum(seen, total)) => {
            sum(*seen, total, unsettled, aggregate.data_type())?
        }
        (F::Avg, AggregateState::Sum(seen, total)) => {
            mean(*seen as f64, total.to_f64(), unsettled, unit)
        }
        (F::Min, AggregateState::Least(least)) => least_of(least, unsettled, detail),
        (F::Max, AggregateState::Most(most)) => most_of(most, unsettled, detail),
        (F::Variance { sample }, AggregateState::Moments(seen)) => {
            variance(seen, unsettled, detail, sample, &|variance| variance / (unit * unit))
        }
        (F::StdDev { sample }, AggregateState::Moments(seen)) => {
            variance(seen, unsettled, detail, sample, &|variance| variance.sqrt() / unit)
        }
        (function, AggregateState::Frequencies(seen)) => {
            holistic::finalize(function, seen, unsettled.count, detail, unit)
        }
        _ => return Err(Error::internal("a shard reported on another aggregate")),
    })
}

fn sum(
    seen: u64,
    total: &ExactSum,
    unsettled: &AggregateBounds,
    data_type: DataType,
) -> Result<Cell> {
    let null = seen + unsettled.count.lo == 0;
    let (least, most) = data_type.int_range().unwrap_or_default();
    let fitting = |sum: I256| i128::try_from(sum).ok().filter(|sum| (least..=most).contains(sum));
    Ok(match total {
        _ if seen + unsettled.count.hi == 0 => Cell::Known(Value::Null),
        ExactSum::Float(sum) if unsettled.count.hi == 0 => Cell::Known(sum.round().into()),
        ExactSum::Int(sum) if unsettled.count.hi == 0 => {
            Cell::Known(Value::Int(fitting(*sum).ok_or_else(|| {
                let message =
                    format!("a sum does not fit {data_type}; cast its argument to DOUBLE");
                Error::new(ErrorCode::OutOfRange, message)
            })?))
        }
        ExactSum::Float(sum) => {
            let settled = sum.round();
            let more = unsettled.sum;
            let (lo, hi) = (settled.next_down() + more.lo, settled.next_up() + more.hi);
            doubles(lo, settled + more.est, hi, null)
        }
        ExactSum::Int(sum) => {
            let plus = |more: f64| {
                let more = (more.abs() < 1e38).then_some(more as i128)?;
                fitting(sum + I256::from(more)).map(Value::Int)
            };
            let span = numbers(plus(unsettled.sum.lo.ceil()), plus(unsettled.sum.hi.floor()), null);
            cell::bounded(span, plus(unsettled.sum.est.round()))
        }
    })
}

fn mean(seen: f64, settled: f64, unsettled: &AggregateBounds, unit: f64) -> Cell {
    if unsettled.count.hi == 0 {
        return Cell::Known(if seen > 0.0 {
            (settled / (seen * unit)).into()
        } else {
            Value::Null
        });
    }
    let null = seen == 0.0 && unsettled.count.lo == 0;
    let est = (settled + unsettled.sum.est) / (seen + unsettled.count.est) / unit;
    if !(unsettled.sum.is_finite() && settled.is_finite()) {
        return doubles(f64::NEG_INFINITY, est, f64::INFINITY, null);
    }
    let fewest = (unsettled.count.lo as f64).max(if seen == 0.0 { 1.0 } else { 0.0 });
    // With k more values, the sum grows by at most the lesser of `cap` and k times `most`. Either
    // way the mean is monotonic in k, so it peaks at an end of k's range or where the two meet.
    let peak = |settled: f64, cap: f64, most: f64| {
        let at = |k: f64| {
            let more = cap.min(k * most);
            (settled + more + (settled.abs() + more.abs()) * SLACK) / (seen + k)
        };
        let most_rows = unsettled.count.hi as f64;
        at(fewest).max(at(most_rows)).max(at((cap / most).max(fewest).min(most_rows)))
    };
    let (lo, hi) = (
        -peak(-settled, -unsettled.sum.lo, -unsettled.least),
        peak(settled, unsettled.sum.hi, unsettled.most),
    );
    doubles(lo / unit, est, hi / unit, null)
}

fn least_of(seen: &Value, unsettled: &AggregateBounds, detail: Option<&ValueBounds>) -> Cell {
    let Some(detail) = detail else { return Cell::Known(seen.clone()) };
    let unseen = detail.span();
    let reached = seen.min(&detail.reaches_down_to);
    let lo = unseen.lo.map(|lo| lo.min(seen.clone()));
    let hi = if reached.is_null() { unseen.hi } else { Some(reached.clone()) };
    cell::bounded(numbers(lo, hi, seen.is_null() && unsettled.count.lo == 0), Some(reached.clone()))
}

fn most_of(seen: &Value, unsettled: &AggregateBounds, detail: Option<&ValueBounds>) -> Cell {
    let Some(detail) = detail else { return Cell::Known(seen.clone()) };
    let unseen = detail.span();
    let reached = [seen, &detail.reaches_up_to].into_iter().filter(|value| !value.is_null()).max();
    let hi = unseen.hi.map(|hi| if seen.is_null() { hi } else { hi.max(seen.clone()) });
    let est = reached.cloned().or_else(|| hi.clone());
    cell::bounded(
        numbers(reached.cloned().or(unseen.lo), hi, seen.is_null() && unsettled.count.lo == 0),
        est,
    )
}

/// Adding values never lessens the squared deviations, so those of the answer lie between those of
/// the settled values and those of any superset.
fn variance(
    seen: &Moments,
    unsettled: &AggregateBounds,
    detail: Option<&ValueBounds>,
    sample: bool,
    finish: &dyn Fn(f64) -> f64,
) -> Cell {
    let freedom = |more: u64| (seen.count + more).saturating_sub(sample.into()) as f64;
    if freedom(unsettled.count.hi) == 0.0 {
        return Cell::Known(Value::Null);
    }
    let Some(detail) = detail else { return Cell::Known(finish(seen.squares / freedom(0)).into()) };
    let mut superset = seen.clone();
    match &detail.superset {
        Some(more) => superset.merge(more),
        None => superset.squares = squares_within(seen, &detail.span(), unsettled.count.hi),
    }
    let lo = seen.squares / freedom(unsettled.count.hi);
    let hi = superset.squares / freedom(unsettled.count.lo).max(1.0);
    let typical = if seen.count > 1 || detail.superset.is_none() { seen } else { &superset };
    let est = typical.squares / typical.count as f64;
    doubles(
        finish(lo),
        finish(est),
        finish(hi + f64::MIN_POSITIVE),
        freedom(unsettled.count.lo) == 0.0,
    )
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
