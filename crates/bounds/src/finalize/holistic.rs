//! Aggregates that need every value: percentiles, distinct counts and the mode.

use foldhash::HashMap;
use pcube_model::{AggregateFunction, Value};

use super::interval::{doubles, numbers};
use crate::{Cell, CountBounds, SLACK, Span, ValueBounds, cell, exact_sum::held_f64};

type Frequencies = HashMap<Value, u64>;

pub(super) fn finalize(
    function: AggregateFunction,
    seen: &Frequencies,
    unsettled: CountBounds,
    detail: Option<&ValueBounds>,
    unit: f64,
) -> Cell {
    match (function, detail) {
        (AggregateFunction::CountDistinct, _) => distinct(seen, unsettled, detail),
        (_, None) if seen.is_empty() => Cell::Known(Value::Null),
        (AggregateFunction::PercentileDisc(share), None) => Cell::Known(discrete(seen, share)),
        (AggregateFunction::PercentileDiscDesc(share), None) => {
            let count = seen.values().sum::<u64>();
            let [value, _] = at_places(seen, [count - rank(count, share); 2]);
            Cell::Known(value)
        }
        // Counted from the top, it lies between the two values that interpolation would mix.
        (AggregateFunction::PercentileDiscDesc(share), Some(detail)) => {
            let (span, est) = percentile(seen, unsettled, detail, 1.0 - share, true);
            cell::bounded(span, est)
        }
        (AggregateFunction::PercentileCont(share), None) => {
            Cell::Known((continuous(seen, share) / unit).into())
        }
        (AggregateFunction::PercentileDisc(share), Some(detail)) => {
            let (span, est) = percentile(seen, unsettled, detail, share, false);
            cell::bounded(span, est)
        }
        (AggregateFunction::PercentileCont(share), Some(detail)) => {
            let (span, est) = percentile(seen, unsettled, detail, share, true);
            let [lo, est, hi] =
                [span.lo, est, span.hi].map(|end| end.as_ref().map_or(f64::NAN, held_f64) / unit);
            doubles(lo, est, hi, span.null)
        }
        _ => mode(seen, unsettled, detail),
    }
}

fn distinct(seen: &Frequencies, unsettled: CountBounds, detail: Option<&ValueBounds>) -> Cell {
    let (mut fewest, mut most) = (0, 0);
    if let Some(span) = detail.map(ValueBounds::span) {
        let known = seen.keys().filter(|value| span.contains(value)).count() as u64;
        let room = match (&span.lo, &span.hi) {
            (Some(Value::Int(lo)), Some(Value::Int(hi))) => hi.abs_diff(*lo).saturating_add(1),
            (Some(lo), Some(hi)) if lo == hi => 1,
            _ => u128::MAX,
        };
        most = room.saturating_sub(known.into()).min(unsettled.hi.into()) as u64;
        fewest = u64::from(unsettled.lo > 0 && known == 0);
    }
    let count = |more: u64| Some(Value::Int(seen.len() as i128 + i128::from(more)));
    cell::bounded(numbers(count(fewest), count(most), false), count(fewest))
}

/// The values at these places in sorted order, counted from zero.
fn at_places(seen: &Frequencies, places: [u64; 2]) -> [Value; 2] {
    let mut sorted: Vec<_> = seen.iter().collect();
    sorted.sort_unstable();
    places.map(|place| {
        let mut passed = 0;
        let found = sorted.iter().find(|(_, times)| {
            passed += **times;
            passed > place
        });
        found.or(sorted.last()).map_or(Value::Null, |(value, _)| (*value).clone())
    })
}

/// The least rank, counted from one, that is at least `share` of `count`.
fn rank(count: u64, share: f64) -> u64 {
    // 0.07 times 100 is a hair over 7 in binary, and means 7.
    ((share * count as f64 * (1.0 - 4.0 * f64::EPSILON)).ceil() as u64).min(count).max(1)
}

fn discrete(seen: &Frequencies, share: f64) -> Value {
    let [value, _] = at_places(seen, [rank(seen.values().sum(), share) - 1; 2]);
    value
}

fn continuous(seen: &Frequencies, share: f64) -> f64 {
    let place = share * (seen.values().sum::<u64>() - 1) as f64;
    let places = [place.floor() as u64, place.ceil() as u64];
    let [below, above] = at_places(seen, places).map(|value| held_f64(&value));
    if below == above {
        return below;
    }
    let mixed = below * (1.0 - place.fract()) + above * place.fract();
    if mixed.is_nan() { mixed } else { mixed.max(below).min(above) }
}

/// The values at one point of the sort order: how many count toward reaching a rank, and how many
/// against.
struct Mark<'a> {
    at: Option<&'a Value>,
    toward: f64,
    against: f64,
}

/// Bounds a percentile by rank counts. For the lower end, every unsettled value sits at the bottom of
/// its range, with as many as can be below the answer and as few as can be above. For the upper
/// end it is the other way round.
fn percentile(
    seen: &Frequencies,
    unsettled: CountBounds,
    detail: &ValueBounds,
    share: f64,
    interpolated: bool,
) -> (Span, Option<Value>) {
    let marks = |of_range: fn(&'_ crate::ValueRange) -> Mark<'_>, unbounded_last: bool| {
        let settled = seen.iter().map(|(value, &times)| Mark {
            at: Some(value),
            toward: times as f64,
            against: times as f64,
        });
        let mut marks: Vec<_> = settled.chain(detail.ranges.iter().map(of_range)).collect();
        marks.sort_unstable_by_key(|mark| (unbounded_last && mark.at.is_none(), mark.at));
        marks
    };
    // The first mark by which enough values are passed, given the least and most rank needed.
    let reach = |marks: &[Mark<'_>], margin: f64| {
        let (mut below, mut above) = (0.0, marks.iter().map(|mark| mark.against).sum::<f64>());
        let enough = marks.iter().find(|mark| {
            (below, above) = (below + mark.toward, above - mark.against);
            let all = below + above;
            let needed = match interpolated {
                true => share * (all - 1.0) + f64::from(margin > 0.0),
                false => share * all,
            };
            below >= 1.0 && below >= needed + margin * all
        });
        enough.or(marks.last()).and_then(|mark| mark.at.cloned())
    };
    let low = marks(
        |p| Mark { at: p.span.lo.as_ref(), toward: p.count.hi as f64, against: p.count.lo as f64 },
        false,
    );
    let high = marks(
        |p| Mark { at: p.span.hi.as_ref(), toward: p.count.lo as f64, against: p.count.hi as f64 },
        true,
    );
    let span =
        numbers(reach(&low, -SLACK), reach(&high, SLACK), seen.is_empty() && unsettled.lo == 0);
    let est = match (&span.lo, &span.hi) {
        _ if !seen.is_empty() => Some(discrete(seen, share)),
        (Some(Value::Int(lo)), Some(Value::Int(hi))) => Some(Value::Int(lo.midpoint(*hi))),
        (Some(Value::Float(lo)), Some(Value::Float(hi))) => Some(lo.midpoint(*hi).into()),
        _ => None,
    };
    (span, est)
}

/// A value can still be the mode only if the unsettled rows could lift it to the leader's count.
fn mode(seen: &Frequencies, unsettled: CountBounds, detail: Option<&ValueBounds>) -> Cell {
    let leader = seen.iter().min_by_key(|&(value, &times)| (std::cmp::Reverse(times), value));
    let (leader, lead) = leader.map_or((Value::Null, 0), |(value, &times)| (value.clone(), times));
    let Some(unseen) = detail.map(ValueBounds::span) else { return Cell::Known(leader) };
    let rivals = seen.iter().filter(|&(value, &times)| {
        *value == leader || (times + unsettled.hi >= lead && unseen.contains(value))
    });
    let start = if unsettled.hi >= lead { unseen.clone() } else { Span::EMPTY };
    let span = rivals.fold(start, |span, (value, _)| span.union(&Span::point(value.clone())));
    cell::bounded(Span { null: seen.is_empty() && unsettled.lo == 0, ..span }, Some(leader))
}
