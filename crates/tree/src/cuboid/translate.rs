//! A report on cells as a report on the rows that they sum up.

use std::sync::Arc;

use pcube_bounds::{
    Amount, Bracket, Count, FloatSum, GroupList, Open, Partial, Report, Span, Total,
};
use pcube_model::Value;

use super::rewrite::Origin;

/// How to read the reports of one rewritten scan over one cuboid.
#[derive(Clone)]
pub(crate) struct Translation {
    pub(super) id: u64,
    pub(super) origins: Arc<[Origin]>,
    /// For each of the cuboid's measures that the scan sums.
    pub(super) measures: Vec<Option<Summed>>,
    pub(super) rows_per_cell: f32,
}

/// What the cells do not say about a measure's values.
#[derive(Clone, Copy)]
pub(super) struct Summed {
    /// For doubles, the power of two that the stored sums count.
    pub exponent: Option<i16>,
    pub least: f64,
    pub most: f64,
}

impl Translation {
    pub(crate) fn apply(&self, cells: Report) -> Report {
        let (mut opens, width) = (Vec::new(), self.modelled_width(&cells.groups));
        let groups = cells.groups.restate(|key, partials| {
            opens.extend(self.modelled(key, partials));
            self.origins.iter().map(|&origin| self.partial(origin, partials)).collect()
        });
        let modelled_width = (!opens.is_empty()).then_some(width);
        opens.extend(cells.open.into_iter().map(|Open { keys, brackets, .. }| Open {
            keys,
            rows: counted(&brackets[0]),
            brackets: self.origins.iter().map(|&origin| self.bracket(origin, &brackets)).collect(),
        }));
        let unread_width = cells.widest.map(|width| (width * self.rows_per_cell).min(f32::MAX));
        let widest = unread_width.into_iter().chain(modelled_width).reduce(f32::max);
        Report { groups, open: opens, widest, cuboids: vec![self.id], ..cells }
    }

    /// The doubt that modelled sums leave in these groups of cells, counted in rows.
    pub(crate) fn modelled_width(&self, groups: &GroupList) -> f32 {
        let doubt = |origin: &Origin| {
            let &Origin::Sum { measure, slack: Some(slack), .. } = origin else { return 0.0 };
            let Summed { least, most, .. } = self.summed(measure);
            let slack: f64 =
                groups.iter().map(|(_, partials)| total(&partials[slack]) as f64).sum();
            slack * self.summed(measure).unit()
                / (least.abs().max(most.abs()) / 2.0 + f64::MIN_POSITIVE)
        };
        (self.origins.iter().map(doubt).fold(0.0, f64::max) as f32).min(f32::MAX)
    }

    fn summed(&self, measure: usize) -> Summed {
        self.measures[measure].expect("each measure that is summed has been looked up")
    }

    fn partial(&self, origin: Origin, partials: &[Partial]) -> Partial {
        match origin {
            Origin::Count(count) => Partial::Count(total(&partials[count]) as u64),
            Origin::Same(same) => partials[same].clone(),
            Origin::Sum { measure, count, sum, .. } => {
                let (count, sum) = match slack(origin, partials) {
                    0 => (total(&partials[count]) as u64, total(&partials[sum])),
                    _ => (0, 0),
                };
                Partial::Sum(
                    count,
                    match self.summed(measure).exponent {
                        Some(exponent) => Total::Float(float_sum(sum, exponent)),
                        None => Total::Int(sum.into()),
                    },
                )
            }
        }
    }

    /// Bounds on those of a group's sums that are known only from models, if any is.
    fn modelled(&self, key: &[Value], partials: &[Partial]) -> Option<Open> {
        let bracket = |&origin: &Origin| match (origin, slack(origin, partials)) {
            (Origin::Sum { measure, count, sum, .. }, slack @ 1..) => {
                let (count, least) = (total(&partials[count]) as u64, total(&partials[sum]));
                let (lo, hi) = (least as f64, least.saturating_add(slack) as f64);
                let sum = Amount { lo: lo.next_down(), est: lo.midpoint(hi), hi: hi.next_up() };
                self.summed(measure).bracket(Count { lo: count, est: count as f64, hi: count }, sum)
            }
            _ => Bracket::default(),
        };
        self.origins.iter().any(|&origin| slack(origin, partials) > 0).then(|| Open {
            keys: key.iter().cloned().map(Span::point).collect(),
            // The group's rows are already among the settled ones.
            rows: Count { lo: 0, est: 0.0, hi: total(&partials[0]) as u64 },
            brackets: self.origins.iter().map(bracket).collect(),
        })
    }

    fn bracket(&self, origin: Origin, brackets: &[Bracket]) -> Bracket {
        match origin {
            Origin::Count(count) => {
                Bracket { count: counted(&brackets[count]), ..Bracket::default() }
            }
            // These count cells. A cell gives such a function at most one value, as a row does.
            Origin::Same(same) => brackets[same].clone(),
            Origin::Sum { measure, count, sum, slack } => {
                let mut sum = brackets[sum].sum;
                if let Some(more) = slack.map(|slack| brackets[slack].sum) {
                    (sum.est, sum.hi) = (sum.est + more.est / 2.0, (sum.hi + more.hi).next_up());
                }
                self.summed(measure).bracket(counted(&brackets[count]), sum)
            }
        }
    }
}

impl Summed {
    /// What one in a stored sum stands for.
    fn unit(self) -> f64 {
        2_f64.powi(self.exponent.unwrap_or(0).into())
    }

    /// Bounds on so many values, whose stored sum is `sum`.
    fn bracket(self, count: Count, sum: Amount) -> Bracket {
        let [lo, est, hi] = [sum.lo, sum.est, sum.hi].map(|stored| stored * self.unit());
        let sum = Amount { lo: lo.next_down(), est, hi: hi.next_up() };
        Bracket { count, sum, least: self.least, most: self.most, detail: None }
    }
}

/// How much the true sum of a group's values may exceed the stored one.
fn slack(origin: Origin, partials: &[Partial]) -> i128 {
    match origin {
        Origin::Sum { slack: Some(slack), .. } => total(&partials[slack]),
        _ => 0,
    }
}

/// A stored sum over some of one cuboid's cells, which fits as the sum over all of them does.
fn total(partial: &Partial) -> i128 {
    match partial {
        Partial::Sum(_, Total::Int(sum)) => sum.as_i128(),
        _ => unreachable!("stored sums are whole numbers"),
    }
}

/// Bounds on a sum of counts, as a count.
fn counted(bracket: &Bracket) -> Count {
    let Amount { lo, est, hi } = bracket.sum;
    Count { lo: lo.ceil() as u64, est, hi: hi as u64 }
}

/// `whole` times two to the `exponent`, added in pieces that a double holds exactly.
fn float_sum(whole: i128, exponent: i16) -> FloatSum {
    const PIECE_BITS: i32 = 48;
    let (mut sum, sign) = (FloatSum::default(), whole.signum() as f64);
    for shift in (0..128).step_by(PIECE_BITS as usize) {
        let piece = (whole.unsigned_abs() >> shift) as u64 & ((1 << PIECE_BITS) - 1);
        if piece != 0 {
            sum.add(sign * piece as f64 * 2_f64.powi(i32::from(exponent) + shift), 1);
        }
    }
    sum
}
