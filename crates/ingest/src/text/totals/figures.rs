//! Whether a row adds up other rows, and how unlikely that is to be chance.
//!
//! Evidence is counted in bits: a match of `n` bits would occur by chance about once in `2^n` tries.

use super::{
    Ledger,
    labels::Label,
    ledger::{Entry, Pattern},
};
use crate::DecimalMark;

/// What a number that is not its column's sum takes from the evidence.
const MISS_BITS: f64 = 3.0;
/// What a further matching column gives anyway by being proportional to the first.
const PROPORTION_BITS: f64 = 2.0;
/// How far off a labelled total may be, since its terms may have been rounded for print.
const ROUNDING: f64 = 0.005;
/// A match is weighed by the terms nearest to it.
const WEIGHED_TERMS: usize = 16;
const WEIGHED_ROWS: usize = 256;
/// Doubles count exactly up to about here.
const LARGEST_TOTAL: f64 = 1e15;

/// How a row stands out from the rows of data, apart from its arithmetic.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Cue {
    None,
    /// It lacks some labels, as `North,,70` does, and has those of this pattern.
    Gaps(Pattern),
    /// It has no label at all.
    Unlabelled,
    /// A label has a word for total.
    Word,
    Formula,
}

impl Cue {
    /// The evidence that rows with this cue need between them.
    pub fn needed_bits(self) -> f64 {
        match self {
            Self::None => 6.0,
            Self::Gaps(_) | Self::Unlabelled => 3.0,
            Self::Word | Self::Formula => 0.0,
        }
    }

    /// How many of its numbers count against it by not being sums. A row that stands out may well
    /// have means and ratios beside its sums.
    fn counted_misses(self) -> u32 {
        match self {
            Self::None => u32::MAX,
            Self::Gaps(_) | Self::Unlabelled => 2,
            Self::Word | Self::Formula => 1,
        }
    }
}

/// A row that equals the sum of some others.
#[derive(Clone, Copy, Debug)]
pub struct Match {
    pub bits: f64,
    /// It repeats a single row, as the subtotal of a group of one does.
    pub is_copy: bool,
}

/// A ledger's columns of numbers, each read with its decimal mark.
pub struct Figures<'a> {
    entries: &'a [Entry],
    usual: Pattern,
    /// The ledger's column for each of ours.
    columns: Vec<usize>,
    /// A row of `columns` for each entry.
    values: Vec<f64>,
    /// For each column, a bound on the rounding error of its sums.
    slack: Vec<f64>,
}

impl<'a> Figures<'a> {
    pub fn new(ledger: &'a Ledger, marks: &[DecimalMark]) -> Self {
        let entries = ledger.entries();
        let numeric = entries.iter().fold(0, |numeric, entry| numeric | entry.pattern.numbers);
        let columns: Vec<usize> =
            (0..marks.len().min(u64::BITS as usize)).filter(|at| numeric >> at & 1 == 1).collect();
        let mut values = Vec::with_capacity(entries.len() * columns.len());
        let mut slack = vec![0.0; columns.len()];
        for row in 0..entries.len() {
            let amounts = ledger.amounts(row);
            for (&column, slack) in columns.iter().zip(&mut slack) {
                let value = amounts[column].under(marks[column]);
                values.push(value);
                *slack = (*slack + value.abs() * 1e-11).min(0.4);
            }
        }
        Self { entries, usual: ledger.usual_pattern(), columns, values, slack }
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn entry(&self, row: usize) -> &Entry {
        &self.entries[row]
    }

    fn row(&self, row: usize) -> &[f64] {
        &self.values[row * self.columns.len()..][..self.columns.len()]
    }

    /// Whether it has no number but zero.
    pub fn is_nil(&self, row: usize) -> bool {
        self.row(row).iter().all(|&value| value == 0.0)
    }

    pub fn zeros(&self) -> Vec<f64> {
        vec![0.0; self.columns.len()]
    }

    pub fn add_to(&self, sums: &mut [f64], row: usize) {
        sums.iter_mut().zip(self.row(row)).for_each(|(sum, value)| *sum += value);
    }

    pub fn cue(&self, row: usize) -> Cue {
        let entry = &self.entries[row];
        if entry.has_sum_formula {
            Cue::Formula
        } else if entry.label != Label::Plain {
            Cue::Word
        } else if !entry.pattern.departs_from(self.usual) {
            Cue::None
        } else if entry.pattern.has_labels() {
            Cue::Gaps(Pattern { numbers: 0, ..entry.pattern })
        } else {
            Cue::Unlabelled
        }
    }

    /// Compares `row` with the sums of all other `rows`, given the `sums` that include it.
    pub fn compare_with_rest(&self, row: usize, sums: &[f64], rows: &[usize]) -> Option<Match> {
        let others = rows.iter().copied().filter(move |&other| other != row);
        self.compare(row, self.cue(row), sums, self.row(row), others)
    }

    /// Compares `row` with `sums` less `before`, which are the sums of `terms`, nearest first.
    #[inline]
    pub fn compare(
        &self,
        row: usize,
        cue: Cue,
        sums: &[f64],
        before: &[f64],
        terms: impl Iterator<Item = usize> + Clone,
    ) -> Option<Match> {
        let values = self.row(row);
        let may_be_rounded = matches!(cue, Cue::Word | Cue::Unlabelled);
        let agrees = |column: usize| {
            let size = values[column].abs();
            let slack =
                if may_be_rounded { size * ROUNDING } else { self.slack[column].min(size * 1e-6) };
            (values[column] - (sums[column] - before[column])).abs() < slack && size < LARGEST_TOTAL
        };
        if !(0..values.len()).any(agrees) || self.entries[row].is_run {
            return None;
        }
        let mut weights = Vec::new();
        let mut misses = 0;
        for column in 0..values.len() {
            if agrees(column) {
                weights.extend(self.weigh(row, column, cue, terms.clone()));
            } else if self.entries[row].pattern.numbers >> self.columns[column] & 1 == 1 {
                let is_zero_sum = values[column] == 0.0 && sums[column] == before[column];
                misses += u32::from(!is_zero_sum);
            }
        }
        weights.sort_by(|a, b| b.total().total_cmp(&a.total()));
        let Some((best, others)) = weights.split_first() else {
            return (misses == 0).then_some(Match { bits: 0.0, is_copy: true });
        };
        let further: f64 = others.iter().map(|it| (it.digits - PROPORTION_BITS).max(0.0)).sum();
        // Totals have no date of their own, so a row that has one like the rest is likely data.
        let dated = if cue == Cue::None && self.usual.times != 0 { cue.needed_bits() } else { 0.0 };
        let missed = MISS_BITS * f64::from(misses.min(cue.counted_misses()));
        Some(Match { bits: best.total() + further - missed - dated, is_copy: false })
    }

    /// The evidence in one column's match, unless it has a single term.
    fn weigh(
        &self,
        row: usize,
        column: usize,
        cue: Cue,
        terms: impl Iterator<Item = usize>,
    ) -> Option<Weight> {
        let total = self.row(row)[column].abs();
        let rows = terms.take(WEIGHED_ROWS).filter(|&term| !self.entries[term].is_run);
        let sizes = rows.map(|term| self.row(term)[column].abs()).filter(|&size| size > 0.0);
        let sizes: Vec<f64> = sizes.take(WEIGHED_TERMS).collect();
        if sizes.len() == 1 && (sizes[0] - total).abs() <= total * ROUNDING {
            return None;
        }
        // In 1, 1, 2, 4, 8 and in 1, 2, 3, 5, 8 the last is a sum, but so are the others.
        let doubles = [2.0, 4.0].iter().all(|factor| sizes.contains(&(total / factor)));
        let is_series = (doubles && sizes.len() > 3) || self.recurs(row, column);
        if sizes.is_empty() || (is_series && cue == Cue::None) {
            return Some(Weight::default());
        }
        let millionths = |size: f64| (size * 1e6).round() as u128;
        let step = sizes.iter().fold(millionths(total), |step, &size| gcd(step, millionths(size)));
        let digits = (total * 1e6 / step.max(1) as f64).max(1.0).log2();
        // A row as large as `n` usual ones is about as rare as `n` rows in rising order.
        let mean = sizes.iter().sum::<f64>() / sizes.len() as f64;
        let multiple = (total / mean).round().min(WEIGHED_TERMS as f64) as u32;
        let rarity: f64 = (2..=multiple).map(|factor| f64::from(factor).log2()).sum();
        // Counts of one digit are the commonest numbers, and so the likeliest to meet.
        Some(Weight { digits, size: rarity + f64::from(total >= 10.0) })
    }

    /// Whether both `row` and the one above it are the sums of the two rows above them.
    fn recurs(&self, row: usize, column: usize) -> bool {
        let above = |rows: usize| self.row(row - rows)[column];
        row >= 3 && above(0) == above(1) + above(2) && above(1) == above(2) + above(3)
    }
}

/// The bits of evidence in one column's match.
#[derive(Default)]
struct Weight {
    /// From how many values the total could have had.
    digits: f64,
    /// From how far it exceeds a usual row.
    size: f64,
}

impl Weight {
    fn total(&self) -> f64 {
        self.digits + self.size
    }
}

fn gcd(a: u128, b: u128) -> u128 {
    if b == 0 { a } else { gcd(b, a % b) }
}
