//! A report on cells as a report on the rows that they sum up.

use std::sync::Arc;

use pcube_bounds::{Amount, Bracket, Count, FloatSum, GroupList, Open, Partial, Report, Total};

use super::rewrite::Origin;

/// How to read the reports of one rewritten scan over one cuboid.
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
        let mut groups = GroupList::default();
        for (key, partials) in cells.groups.iter() {
            groups.push(key, self.origins.iter().map(|&origin| self.partial(origin, partials)));
        }
        let open = |Open { keys, brackets, .. }| Open {
            keys,
            rows: counted(&brackets[0]),
            brackets: self.origins.iter().map(|&origin| self.bracket(origin, &brackets)).collect(),
        };
        Report {
            groups,
            open: cells.open.into_iter().map(open).collect(),
            widest: cells.widest.map(|width| (width * self.rows_per_cell).min(f32::MAX)),
            cuboids: vec![self.id],
            ..cells
        }
    }

    fn summed(&self, measure: usize) -> Summed {
        self.measures[measure].expect("each measure that is summed has been looked up")
    }

    fn partial(&self, origin: Origin, partials: &[Partial]) -> Partial {
        match origin {
            Origin::Count(count) => Partial::Count(total(&partials[count]) as u64),
            Origin::Same(same) => partials[same].clone(),
            Origin::Sum { measure, count, sum } => {
                let sum = total(&partials[sum]);
                let sum = match self.summed(measure).exponent {
                    Some(exponent) => Total::Float(float_sum(sum, exponent)),
                    None => Total::Int(sum.into()),
                };
                Partial::Sum(total(&partials[count]) as u64, sum)
            }
        }
    }

    fn bracket(&self, origin: Origin, brackets: &[Bracket]) -> Bracket {
        match origin {
            Origin::Count(count) => {
                Bracket { count: counted(&brackets[count]), ..Bracket::default() }
            }
            // These count cells. A cell gives such a function at most one value, as a row does.
            Origin::Same(same) => brackets[same].clone(),
            Origin::Sum { measure, count, sum } => {
                let Summed { exponent, least, most } = self.summed(measure);
                let (Amount { lo, est, hi }, unit) =
                    (brackets[sum].sum, 2_f64.powi(exponent.unwrap_or(0).into()));
                let sum = Amount {
                    lo: (lo * unit).next_down(),
                    est: est * unit,
                    hi: (hi * unit).next_up(),
                };
                Bracket { count: counted(&brackets[count]), sum, least, most, detail: None }
            }
        }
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
