//! Where a group key that reads one column keeps one value.
//!
//! `date_trunc('month', day)` is constant on bands of days, and a numeric bin on bands of numbers.
//! Bands are found by bisection, asking whether the key's span over a range is a single value, so
//! no function needs a rule of its own. A unit of time gives a first guess, which spares the
//! bisection. Bands are remembered for all shards of the query.

use std::collections::BTreeMap;

use parking_lot::RwLock;
use pcube_bounds::{Cut, Span};
use pcube_cube::Reads;
use pcube_model::{Expr, Grain, Value};
use pcube_segment::{
    StoredColumn,
    coding::{Coding, count_below},
    format::Extent,
};

/// Past this many, bands are too fine to be worth finding.
const MAX_BANDS: usize = 2048;

/// The ranges of one column's values on which a group key is constant, as far as they are known.
pub(super) struct Bands {
    pub column: usize,
    key: Expr,
    /// The key is constant in each bin of this grain.
    grain: Grain,
    /// Maps each band's last value to its first value and its key.
    known: RwLock<BTreeMap<Value, (Value, Value)>>,
}

impl Bands {
    pub fn new(key: &Expr) -> Option<Self> {
        let &[column] = &key.columns()[..] else { return None };
        let mut reads = Reads::default();
        reads.add(key);
        let grain = reads.levels().first().map_or(Grain::Exact, |level| level.grain);
        Some(Self { column, key: key.clone(), grain, known: RwLock::default() })
    }

    /// The key where the column is NULL.
    pub fn of_null(&self) -> Option<Value> {
        Span::of(&self.key, &|_| Span::point(Value::Null)).as_point()
    }

    /// The last code of each band in the extent, with the key there unless that is the column's own
    /// value. Nothing if there are more than `limit` bands.
    pub fn between(
        &self,
        stored: &StoredColumn,
        extent: Extent,
        limit: usize,
    ) -> Option<Vec<(u64, Option<Value>)>> {
        if self.key.as_column().is_some() {
            let few = extent.hi - extent.lo < limit as u64;
            return few.then(|| (extent.lo..=extent.hi).map(|code| (code, None)).collect());
        }
        let mut ends = Vec::new();
        let mut code = extent.lo;
        while code <= extent.hi {
            let (last, key) = self.band_at(stored, code)?;
            let bands_like_it = (extent.hi - code) / (last - code + 1);
            // The extent may start near the end of the first band, so that band's size predicts
            // little.
            if !ends.is_empty() && ends.len() as u64 + bands_like_it / 2 >= limit as u64 {
                return None;
            }
            ends.push((last, Some(key)));
            code = last.saturating_add(1);
        }
        Some(ends)
    }

    /// The last code of the band that holds `code`, and the key there.
    fn band_at(&self, stored: &StoredColumn, code: u64) -> Option<(u64, Value)> {
        let coding = &stored.coding;
        let value = stored.coding.value(code);
        let known = self.known.read();
        if let Some((last, (first, key))) = known.range(&value..).next()
            && *first <= value
        {
            let past = coding.code_above(&Cut { value: last.clone(), after: true });
            return Some((past.saturating_sub(1).max(code), key.clone()));
        }
        if known.len() >= MAX_BANDS {
            return None;
        }
        drop(known);

        let Extent { lo, hi, .. } = stored.extents[0];
        let bin_end = match value {
            Value::Int(int) => {
                let value = Value::Int(self.grain.bin(int, stored.data_type).1);
                coding.code_above(&Cut { value, after: true }).saturating_sub(1).min(hi).max(code)
            }
            _ => code,
        };
        let guessed = |end: u64| Some((end, self.key_over(coding, code, end)?));
        let (end, key) = guessed(bin_end).or_else(|| guessed(code))?;
        let same = |from: u64, to: u64| self.key_over(coding, from, to).is_some();
        let last = end + reach(hi.saturating_sub(end), |more| same(code, end + more + 1));
        let first = code - reach(code.saturating_sub(lo), |more| same(code - more - 1, last));
        self.known.write().insert(coding.value(last), (coding.value(first), key.clone()));
        Some((last, key))
    }

    /// The key's value, if it is provably constant on the codes from `first` to `last`.
    fn key_over(&self, coding: &Coding, first: u64, last: u64) -> Option<Value> {
        let (lo, hi) = (Some(coding.value(first)), Some(coding.value(last)));
        Span::of(&self.key, &|_| Span { lo: lo.clone(), hi: hi.clone(), value: true, null: false })
            .as_point()
    }
}

/// How many of the next `room` codes are in the band. Usually none is, so the first is tested
/// before any bisection.
fn reach(room: u64, is_inside: impl Fn(u64) -> bool) -> u64 {
    if room > 0 && is_inside(0) { count_below(room, is_inside) } else { 0 }
}
