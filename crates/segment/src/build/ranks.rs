//! Maps a dimension's codes to quantile ranks.

use pcube_model::Column;

use super::encoder::{Encoder, present};
use crate::{
    format::{BUCKETS, Rank},
    kernels::width_of,
    zorder::{quantile_starts, sample_rows},
};

const MAX_RANKS: usize = 4096;

/// Rows are ranked this many at a time, so that their codes stay in the cache.
const RUN_ROWS: usize = 4096;

/// One dimension's quantile ranks, and the rank of each row.
pub(super) struct Ranked {
    pub column: usize,
    pub ranks: Vec<Rank>,
    /// Each row's rank. NULL's is one past the last.
    pub of_row: Vec<u16>,
    search: Search,
}

impl Ranked {
    pub fn new(index: usize, column: &Column, encoder: &Encoder<'_>, leaf_rows: usize) -> Self {
        let rows = column.len();
        // Enough for full marginals in each leaf, even if this is the only dimension.
        let wanted = (rows.div_ceil(leaf_rows) * BUCKETS).min(MAX_RANKS);
        let sample = column.take(&sample_rows(rows, 8 * wanted));
        let mut sample: Vec<u64> = present(&encoder.codes(&sample.values), &sample).collect();
        sample.sort_unstable();
        let search = Search::new(quantile_starts(&sample, wanted), rows);

        // NULL's entry is dropped at the end.
        let mut ranks = vec![Rank { lo: u64::MAX, hi: 0, rows: 0 }; search.starts.len() + 2];
        let mut of_row = Vec::with_capacity(rows);
        for start in (0..rows).step_by(RUN_ROWS) {
            let run = start..rows.min(start + RUN_ROWS);
            let codes = encoder.codes_in(&column.values, run.clone());
            let found = search.ranks(&codes, column.nulls.as_ref().map(|nulls| &nulls[run]));
            for (&at, &code) in found.iter().zip(&codes) {
                let rank = &mut ranks[usize::from(at)];
                *rank = Rank { lo: rank.lo.min(code), hi: rank.hi.max(code), rows: rank.rows + 1 };
            }
            of_row.extend(found);
        }
        ranks.pop();
        Self { column: index, ranks, of_row, search }
    }

    /// The ranks of some rows, from their codes. That is quicker than fetching them from `of_row`.
    pub fn ranks_of(&self, codes: &[u64], column: &Column) -> Vec<u16> {
        self.search.ranks(codes, column.nulls.as_deref())
    }

    /// The rows in each rank, NULL's last.
    pub fn weights(&self) -> Vec<u64> {
        let mut weights: Vec<u64> = self.ranks.iter().map(|rank| rank.rows).collect();
        weights.push(self.of_row.len() as u64 - weights.iter().sum::<u64>());
        weights
    }
}

/// Finds a code's rank. A table on the code's top bits leaves only a short range for binary search.
struct Search {
    starts: Vec<u64>,
    shift: usize,
    /// For each value of the top bits, how many starts lie below all such codes.
    passed: Vec<u16>,
}

impl Search {
    fn new(starts: Vec<u64>, rows: usize) -> Self {
        const MAX_TABLE_BITS: usize = 18;
        let last = starts.last().copied().unwrap_or(0);
        let shift =
            width_of(last).saturating_sub(width_of(rows as u64 / 8).clamp(1, MAX_TABLE_BITS));
        let mut passed = Vec::new();
        for (before, start) in starts.iter().enumerate() {
            passed.resize((start >> shift) as usize + 1, before as u16);
        }
        passed.resize((last >> shift) as usize + 2, starts.len() as u16);
        Self { starts, shift, passed }
    }

    fn ranks(&self, codes: &[u64], nulls: Option<&[bool]>) -> Vec<u16> {
        let top = |code: u64| (code >> self.shift).min(self.passed.len() as u64 - 2) as usize;
        let searched = |&code: &u64| {
            let (from, to) = (self.passed[top(code)], self.passed[top(code) + 1]);
            from + self.starts[from.into()..to.into()].partition_point(|&start| start <= code)
                as u16
        };
        let mut ranks: Vec<u16> = match self.shift {
            0 => codes.iter().map(|&code| self.passed[top(code) + 1]).collect(),
            _ => codes.iter().map(searched).collect(),
        };
        let nulls = ranks.iter_mut().zip(nulls.unwrap_or_default()).filter(|(_, null)| **null);
        nulls.for_each(|(rank, _)| *rank = self.starts.len() as u16 + 1);
        ranks
    }
}
