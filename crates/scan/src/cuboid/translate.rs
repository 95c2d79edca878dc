//! A report on cells as a report on the rows that they sum up.

use std::sync::Arc;

use pcube_bounds::{
    AggregateBounds, AggregateState, CountBounds, ExactSum, FloatSum, GroupBounds, Span, SumBounds,
};
use pcube_exec::{GroupList, Report};
use pcube_model::Value;

use super::rewrite::Origin;

/// How to read the reports of one rewritten scan over one cuboid.
#[derive(Clone)]
pub(crate) struct Translation {
    pub(super) id: u64,
    pub(super) origins: Arc<[Origin]>,
    /// For each of the cuboid's measures that the scan sums.
    pub(super) measures: Vec<Option<MeasureRange>>,
    pub(super) rows_per_cell: f32,
}

/// What the cells do not say about a measure's values.
#[derive(Clone, Copy)]
pub(super) struct MeasureRange {
    /// For doubles, the power of two that the stored sums count.
    pub exponent: Option<i16>,
    pub least: f64,
    pub most: f64,
}

impl Translation {
    pub(crate) fn apply(&self, cells: Report) -> Report {
        let mut unsettled = Vec::new();
        let width = self.modelled_width(&cells.groups);
        let groups = cells.groups.restate(|key, states| {
            unsettled.extend(self.modelled(key, states));
            self.origins.iter().map(|&origin| self.state(origin, states)).collect()
        });
        let modelled_width = (!unsettled.is_empty()).then_some(width);
        unsettled.extend(cells.unsettled.into_iter().map(
            |GroupBounds { keys, aggregates, .. }| GroupBounds {
                keys,
                rows: counted(&aggregates[0]),
                aggregates:
                    self.origins.iter().map(|&origin| self.bounds(origin, &aggregates)).collect(),
            },
        ));
        let unread_width = cells.widest.map(|width| (width * self.rows_per_cell).min(f32::MAX));
        let widest = unread_width.into_iter().chain(modelled_width).reduce(f32::max);
        Report { groups, unsettled, widest, cuboids: vec![self.id], ..cells }
    }

    /// The doubt that modelled sums leave in these groups of cells, counted in rows.
    pub(crate) fn modelled_width(&self, groups: &GroupList) -> f32 {
        let doubt = |origin: &Origin| {
            let &Origin::Sum { measure, slack: Some(slack), .. } = origin else { return 0.0 };
            let MeasureRange { least, most, .. } = self.range_of(measure);
            let slack: f64 = groups.iter().map(|(_, states)| total(&states[slack]) as f64).sum();
            slack * self.range_of(measure).unit()
                / (least.abs().max(most.abs()) / 2.0 + f64::MIN_POSITIVE)
        };
        (self.origins.iter().map(doubt).fold(0.0, f64::max) as f32).min(f32::MAX)
    }

    fn range_of(&self, measure: usize) -> MeasureRange {
        self.measures[measure].expect("each measure that is summed has been looked up")
    }

    fn state(&self, origin: Origin, states: &[AggregateState]) -> AggregateState {
        match origin {
            Origin::Count(count) => AggregateState::Count(total(&states[count]) as u64),
            Origin::Same(same) => states[same].clone(),
            Origin::Sum { measure, count, sum, .. } => {
                let (count, sum) = match slack(origin, states) {
                    0 => (total(&states[count]) as u64, total(&states[sum])),
                    _ => (0, 0),
                };
                AggregateState::Sum(
                    count,
                    match self.range_of(measure).exponent {
                        Some(exponent) => ExactSum::Float(float_sum(sum, exponent)),
                        None => ExactSum::Int(sum.into()),
                    },
                )
            }
        }
    }

    /// Bounds on those of a group's sums that are known only from models, if any is.
    fn modelled(&self, key: &[Value], states: &[AggregateState]) -> Option<GroupBounds> {
        let bounds = |&origin: &Origin| match (origin, slack(origin, states)) {
            (Origin::Sum { measure, count, sum, .. }, slack @ 1..) => {
                let count = total(&states[count]) as u64;
                let least = total(&states[sum]);
                let (lo, hi) = (least as f64, least.saturating_add(slack) as f64);
                let sum = SumBounds { lo: lo.next_down(), est: lo.midpoint(hi), hi: hi.next_up() };
                self.range_of(measure)
                    .bounds(CountBounds { lo: count, est: count as f64, hi: count }, sum)
            }
            _ => AggregateBounds::default(),
        };
        self.origins.iter().any(|&origin| slack(origin, states) > 0).then(|| GroupBounds {
            keys: key.iter().cloned().map(Span::point).collect(),
            // The group's rows are already among the settled ones.
            rows: CountBounds { lo: 0, est: 0.0, hi: total(&states[0]) as u64 },
            aggregates: self.origins.iter().map(bounds).collect(),
        })
    }

    fn bounds(&self, origin: Origin, aggregates: &[AggregateBounds]) -> AggregateBounds {
        match origin {
            Origin::Count(count) => {
                AggregateBounds { count: counted(&aggregates[count]), ..AggregateBounds::default() }
            }
            // These count cells. A cell gives such a function at most one value, as a row does.
            Origin::Same(same) => aggregates[same].clone(),
            Origin::Sum { measure, count, sum, slack } => {
                let mut sum = aggregates[sum].sum;
                if let Some(more) = slack.map(|slack| aggregates[slack].sum) {
                    (sum.est, sum.hi) = (sum.est + more.est / 2.0, (sum.hi + more.hi).next_up());
                }
                self.range_of(measure).bounds(counted(&aggregates[count]), sum)
            }
        }
    }
}

impl MeasureRange {
    /// The value of one unit of a stored sum.
    fn unit(self) -> f64 {
        2_f64.powi(self.exponent.unwrap_or(0).into())
    }

    /// Bounds on `count` values whose sum, in stored units, is `sum`.
    fn bounds(self, count: CountBounds, sum: SumBounds) -> AggregateBounds {
        let [lo, est, hi] = [sum.lo, sum.est, sum.hi].map(|stored| stored * self.unit());
        let sum = SumBounds { lo: lo.next_down(), est, hi: hi.next_up() };
        AggregateBounds { count, sum, least: self.least, most: self.most, detail: None }
    }
}

/// How much the true sum of a group's values may exceed the stored one.
fn slack(origin: Origin, states: &[AggregateState]) -> i128 {
    match origin {
        Origin::Sum { slack: Some(slack), .. } => total(&states[slack]),
        _ => 0,
    }
}

/// A stored sum over some of one cuboid's cells. It fits 128 bits, since the sum over all of them
/// does.
fn total(state: &AggregateState) -> i128 {
    match state {
        AggregateState::Sum(_, ExactSum::Int(sum)) => sum.as_i128(),
        _ => unreachable!("stored sums are whole numbers"),
    }
}

/// Bounds on a sum of counts, as a count.
fn counted(bounds: &AggregateBounds) -> CountBounds {
    let SumBounds { lo, est, hi } = bounds.sum;
    CountBounds { lo: lo.ceil() as u64, est, hi: hi as u64 }
}

/// `whole` times two to the `exponent`, added in pieces that a double holds exactly.
fn float_sum(whole: i128, exponent: i16) -> FloatSum {
    const PIECE_BITS: i32 = 48;
    let mut sum = FloatSum::default();
    let sign = whole.signum() as f64;
    for shift in (0..128).step_by(PIECE_BITS as usize) {
        let piece = (whole.unsigned_abs() >> shift) as u64 & ((1 << PIECE_BITS) - 1);
        if piece != 0 {
            sum.add(sign * piece as f64 * 2_f64.powi(i32::from(exponent) + shift), 1);
        }
    }
    sum
}
