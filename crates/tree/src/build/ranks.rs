//! Maps a dimension's codes to quantile ranks.

use pcube_model::Column;

use super::encoder::{Encoder, present};
use crate::{
    kernels::width_of,
    segment::format::{BUCKETS, Rank},
    zorder::{quantile_starts, sample_rows},
};

const MAX_RANKS: usize = 4096;

/// One dimension, ranked.
pub(super) struct Ranked {
    pub column: usize,
    pub ranks: Vec<Rank>,
    /// Each row's rank. NULL's is one past the last.
    pub of_row: Vec<u16>,
}

impl Ranked {
    pub fn new(index: usize, column: &Column, encoder: &Encoder<'_>, leaf_rows: usize) -> Self {
        // Enough for full marginals in each leaf, even if this is the only dimension.
        let wanted = (column.len().div_ceil(leaf_rows) * BUCKETS).min(MAX_RANKS);
        let sample = column.take(&sample_rows(column.len(), 8 * wanted));
        let mut sample: Vec<u64> = present(&encoder.codes(&sample.values), &sample).collect();
        sample.sort_unstable();
        let search = Search::new(quantile_starts(&sample, wanted));

        let mut ranks = vec![Rank { lo: u64::MAX, hi: 0, rows: 0 }; search.starts.len() + 1];
        let null = ranks.len() as u16;
        let ranked = encoder.codes(&column.values).into_iter().enumerate().map(|(row, code)| {
            if column.is_null(row) {
                return null;
            }
            let at = search.rank(code);
            let Rank { lo, hi, rows } = ranks[at];
            ranks[at] = Rank { lo: lo.min(code), hi: hi.max(code), rows: rows + 1 };
            at as u16
        });
        let of_row = ranked.collect();
        Self { column: index, ranks, of_row }
    }

    /// The rows in each rank, NULL's last.
    pub fn weights(&self) -> Vec<u64> {
        let mut weights: Vec<u64> = self.ranks.iter().map(|rank| rank.rows).collect();
        weights.push(self.of_row.len() as u64 - weights.iter().sum::<u64>());
        weights
    }
}

/// A binary search that a table on the code's top bits has all but finished.
struct Search {
    starts: Vec<u64>,
    shift: usize,
    /// For each value of the top bits, how many starts lie below all such codes.
    passed: Vec<u16>,
}

impl Search {
    fn new(starts: Vec<u64>) -> Self {
        let last = starts.last().copied().unwrap_or(0);
        let shift = width_of(last).saturating_sub(width_of(starts.len() as u64) + 3);
        let passed = |top: u64| starts.partition_point(|start| start >> shift < top) as u16;
        Self { passed: (0..(last >> shift) + 2).map(passed).collect(), starts, shift }
    }

    #[inline]
    fn rank(&self, code: u64) -> usize {
        let top = (code >> self.shift).min(self.passed.len() as u64 - 2) as usize;
        let (from, to) = (usize::from(self.passed[top]), usize::from(self.passed[top + 1]));
        match to - from {
            // Written without a branch on the data, as this is the usual case.
            0 | 1 => from + usize::from(self.starts.get(from).is_some_and(|&start| start <= code)),
            _ => from + self.starts[from..to].partition_point(|&start| start <= code),
        }
    }
}
