//! A test of one column, as ranges of one segment's codes.

use std::sync::Arc;

use pcube_bounds::{Share, Test, Verdict};
use pcube_model::{Column, Expr, Result, Strings, Values};
use smallvec::SmallVec;

use crate::{
    Dimension, Segment,
    coding::{Coding, Dictionary},
    format::{BUCKETS, Extent, WHOLE, bucket_shift},
    kernels::prefetch,
};

/// The codes that pass a test, as sorted cut points. Membership flips at each cut.
pub struct CodeSet {
    /// The column that is tested.
    pub column: usize,
    starts_inside: bool,
    pub(super) cuts: SmallVec<[u64; 2]>,
    pub(super) null: bool,
    /// If the column is a dimension: its marginals, and where each cut falls among its ranks.
    ranked: Option<(Arc<Dimension>, SmallVec<[RankCut; 2]>)>,
}

#[derive(Clone, Copy)]
struct RankCut {
    /// How many ranks lie wholly below the cut.
    below: usize,
    /// How many start below it.
    touched: usize,
}

impl CodeSet {
    /// The test as a set of codes, if it can be put so.
    pub(super) fn bind(test: &Test, segment: &Segment) -> Result<Option<Self>> {
        let set = match test {
            Test::Member(column, set) => segment.column(*column)?.map(|stored| {
                let cuts = set.cuts.iter().map(|cut| stored.coding.code_above(cut));
                Self::new(*column, set.starts_inside, cuts, set.null)
            }),
            Test::Holds(expr) => Self::from_dictionary(expr, segment)?,
        };
        let Some(set) = set else { return Ok(None) };
        let dimension = segment.dimension(set.column)?;
        Ok(Some(set.ranked(dimension)))
    }

    /// The codes in `band` of a dimension, or else just its NULLs.
    pub fn of_band(column: usize, band: Option<(u64, u64)>, dimension: &Arc<Dimension>) -> Self {
        let cuts = band.into_iter().flat_map(|(first, last)| [first, last.saturating_add(1)]);
        Self::new(column, false, cuts, band.is_none()).ranked(Some(dimension.clone()))
    }

    fn ranked(mut self, dimension: Option<Arc<Dimension>>) -> Self {
        self.ranked = dimension.map(|dimension| {
            let place = |&cut: &u64| {
                let below = dimension.ranks.partition_point(|rank| rank.hi < cut);
                let inside = dimension.ranks.get(below).is_some_and(|rank| rank.lo < cut);
                RankCut { below, touched: below + usize::from(inside) }
            };
            let cuts = self.cuts.iter().map(place).collect();
            (dimension, cuts)
        });
        self
    }

    fn new(
        column: usize,
        starts_inside: bool,
        rising: impl Iterator<Item = u64>,
        null: bool,
    ) -> Self {
        let mut cuts = SmallVec::new();
        for cut in rising {
            // Two cuts with no code between them undo each other.
            if cuts.last() == Some(&cut) {
                cuts.pop();
            } else {
                cuts.push(cut);
            }
        }
        Self { column, starts_inside, cuts, null, ranked: None }
    }

    /// Any test of one text column, LIKE for one, is settled by trying each entry of a small
    /// dictionary. One that fails on some entry is left to the rows, which may never reach it.
    fn from_dictionary(expr: &Expr, segment: &Segment) -> Result<Option<Self>> {
        let &[column] = &expr.columns()[..] else { return Ok(None) };
        Ok(match segment.column(column)?.as_ref().map(|stored| &stored.coding) {
            Some(Coding::Text(Dictionary { shared: Some(dictionary), .. })) => {
                Self::of_entries(expr, column, dictionary)
            }
            _ => None,
        })
    }

    fn of_entries(expr: &Expr, column: usize, dictionary: &Arc<Strings>) -> Option<Self> {
        let entries = dictionary.len();
        let tried = every_entry_and_null(dictionary);
        let truths = expr.eval(&|_| &tried, entries + 1).ok()?;
        let passes = |entry: usize| truths.value(entry) == true.into();
        let turns = (1..entries).filter(|&entry| passes(entry) != passes(entry - 1));
        Some(Self::new(column, passes(0), turns.map(|entry| entry as u64), passes(entries)))
    }

    /// How many cuts are at or below `code`.
    #[inline]
    pub(super) fn cuts_up_to(&self, code: u64) -> usize {
        match self.cuts[..] {
            [only] => usize::from(only <= code),
            [first, second] => usize::from(first <= code) + usize::from(second <= code),
            _ => self.cuts.partition_point(|&cut| cut <= code),
        }
    }

    #[inline]
    pub(super) fn inside_after(&self, cuts: usize) -> bool {
        self.starts_inside != (cuts % 2 == 1)
    }

    #[inline(always)]
    pub(super) fn judge(&self, extent: &Extent, rows: u32) -> Verdict {
        let (first, last) = (self.cuts_up_to(extent.lo), self.cuts_up_to(extent.hi));
        let inside = self.inside_after(first);
        let cut = first != last;
        let values = extent.present > 0;
        let nulls = extent.present < rows;
        Verdict::of(
            values & (inside | cut) | nulls & self.null,
            values & (!inside | cut) | nulls & !self.null,
        )
    }

    /// Prefetches the first lanes of a node's marginal, which hold the row count and the likeliest
    /// measure.
    #[inline]
    pub(super) fn prefetch(&self, slot: u32) {
        if let Some((dimension, _)) = &self.ranked {
            let record =
                dimension.marginals.get(slot as usize * dimension.stride..).unwrap_or_default();
            prefetch(&record[..record.len().min(2 + 2 * dimension.buckets)]);
        }
    }

    /// The share of the weight in this lane that passes, in the node with marginals at `slot`.
    #[inline]
    pub(super) fn share(&self, slot: u32, lane: usize) -> Option<Share> {
        let (dimension, cuts) = self.ranked.as_ref()?;
        let record =
            dimension.marginals.get(slot as usize * dimension.stride..)?.get(..dimension.stride)?;
        let marginal =
            Marginal::new(record, &record[2 + lane * dimension.buckets..][..dimension.buckets]);
        // Ranges and points are most tests. They need no search, as a cut outside the node's ranks
        // has none of its weight below it, or all.
        match (&cuts[..], self.starts_inside, self.null) {
            (&[end], true, false) => return Some(marginal.below(end)),
            (&[start, end], false, false) => {
                return Some(between(marginal.below(start), marginal.below(end)));
            }
            _ => {}
        }
        let first = cuts.partition_point(|cut| cut.touched <= marginal.first);
        let within = &cuts[first..];
        let within = &within[..within.partition_point(|cut| cut.below <= marginal.last)];
        if within.len() > 2 * BUCKETS {
            return None;
        }
        let values = marginal.in_first(BUCKETS);
        let mut share = if self.null { between(values, Share::ALL) } else { Share::NONE };
        let mut inside = self.inside_after(first);
        let mut passed = Share::NONE;
        for reached in within.iter().map(|&cut| marginal.below(cut)).chain([values]) {
            if inside {
                let part = between(passed, reached);
                share = Share {
                    lo: share.lo + part.lo,
                    est: share.est + part.est,
                    hi: share.hi + part.hi,
                };
            }
            (inside, passed) = (!inside, reached);
        }
        Some(Share { lo: share.lo.min(1.0), est: share.est.min(1.0), hi: share.hi.min(1.0) })
    }
}

fn every_entry_and_null(dictionary: &Arc<Strings>) -> Column {
    let entries = dictionary.len() as u32;
    let codes = (0..entries).chain([0]).collect();
    let nulls = Some((0..=entries).map(|entry| entry == entries).collect());
    Column { values: Values::Text { codes, dictionary: dictionary.clone() }, nulls }
}

/// The weight between two places, from the weight below each.
#[inline]
fn between(from: Share, to: Share) -> Share {
    Share { lo: (to.lo - from.hi).max(0.0), est: (to.est - from.est).max(0.0), hi: to.hi - from.lo }
}

/// One weight's cumulative shares along one dimension of one node.
struct Marginal<'a> {
    first: usize,
    last: usize,
    shift: u32,
    shares: &'a [u16],
}

impl<'a> Marginal<'a> {
    #[inline]
    fn new(record: &[u16], shares: &'a [u16]) -> Self {
        let (first, last) = (record[0].into(), record[1].into());
        Self { first, last, shift: bucket_shift(first, last), shares }
    }

    /// The weight in the first buckets, allowing for its rounding to 16 bits.
    #[inline]
    fn in_first(&self, buckets: usize) -> Share {
        const UNIT: f64 = 1.0 / WHOLE;
        match buckets.min(self.shares.len()).checked_sub(1) {
            Some(last) => {
                let est = f64::from(self.shares[last]) * UNIT;
                Share { lo: (est - 0.51 * UNIT).max(0.0), est, hi: (est + 0.51 * UNIT).min(1.0) }
            }
            None => Share::NONE,
        }
    }

    /// The weight below a cut.
    #[inline(always)]
    fn below(&self, cut: RankCut) -> Share {
        let start = self.first >> self.shift;
        let size = 1 << self.shift;
        if cut.touched <= self.first {
            return Share::NONE;
        } else if cut.below > self.last {
            return self.in_first(BUCKETS);
        }
        let whole = self.in_first((cut.below >> self.shift).saturating_sub(start));
        let touched = self.in_first(((cut.touched + size - 1) >> self.shift).saturating_sub(start));
        let halves_in = 2 * (cut.below & (size - 1)) + usize::from(cut.touched != cut.below);
        let est = whole.est
            + (touched.est - whole.est) * f64::from(halves_in as u32) / f64::from(2 * size as u32);
        Share { lo: whole.lo, est, hi: touched.hi }
    }
}
