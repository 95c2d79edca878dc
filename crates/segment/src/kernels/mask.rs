//! A set of a leaf's rows.

use multiversion::multiversion;
use smallvec::{SmallVec, smallvec};

use super::{BLOCK_ROWS, NO_ROWS, Plane, is_empty, zip};

/// A bitmap with one bit for each row of a leaf. For a leaf of the usual size it needs no
/// allocation.
#[derive(Debug, PartialEq)]
pub struct Mask(pub(super) SmallVec<[Plane; 16]>);

impl Clone for Mask {
    #[inline]
    fn clone(&self) -> Self {
        Self(SmallVec::from_slice(&self.0))
    }
}

impl Mask {
    /// Every one of `rows` rows.
    #[inline]
    pub fn full(rows: usize) -> Self {
        let mut planes: SmallVec<_> = smallvec![[u64::MAX; 4]; rows / BLOCK_ROWS];
        let rest = rows % BLOCK_ROWS;
        if rest > 0 {
            let word = |word: usize| !u64::MAX.unbounded_shl(rest.saturating_sub(64 * word) as u32);
            planes.push(std::array::from_fn(word));
        }
        Self(planes)
    }

    /// Its bits, a plane for each block of rows.
    #[inline]
    pub fn planes(&self) -> &[Plane] {
        &self.0
    }

    /// Whether it holds no row.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.iter().all(|&plane| is_empty(plane))
    }

    /// How many rows it holds.
    #[inline]
    pub fn count(&self) -> usize {
        count(&self.0)
    }

    pub(crate) fn clear(&mut self) {
        self.0.fill(NO_ROWS);
    }

    /// Keeps the rows that are also in `other`.
    #[inline]
    pub fn intersect(&mut self, other: &[Plane]) {
        self.combine(other, |ours, theirs| ours & theirs);
    }

    /// Drops the rows that are in `other`.
    #[inline]
    pub fn subtract(&mut self, other: &[Plane]) {
        self.combine(other, |ours, theirs| ours & !theirs);
    }

    /// Adds the rows that are in `other`.
    #[inline]
    pub fn unite(&mut self, other: &[Plane]) {
        self.combine(other, |ours, theirs| ours | theirs);
    }

    #[inline]
    fn combine(&mut self, other: &[Plane], op: impl Fn(u64, u64) -> u64) {
        self.0.iter_mut().zip(other).for_each(|(ours, theirs)| *ours = zip(*ours, *theirs, &op));
    }

    /// Calls `visit` with each row, in order.
    #[inline]
    pub fn for_each(&self, mut visit: impl FnMut(usize)) {
        for (at, mut word) in self.0.as_flattened().iter().copied().enumerate() {
            while word != 0 {
                visit(at * 64 + word.trailing_zeros() as usize);
                word &= word - 1;
            }
        }
    }

    /// Keeps the rows whose verdict is true. `verdicts` has one for each row in the set, in order.
    pub fn keep(&mut self, verdicts: impl IntoIterator<Item = bool>) {
        let mut verdicts = verdicts.into_iter();
        for word in self.0.as_flattened_mut() {
            let mut left = *word;
            while left != 0 {
                let row = left & left.wrapping_neg();
                *word ^= row * u64::from(verdicts.next() != Some(true));
                left ^= row;
            }
        }
    }

    /// For each row in order, whether it is missing from `other`.
    pub fn missing_from(&self, other: &[Plane]) -> Vec<bool> {
        let words = other.as_flattened();
        let mut missing = Vec::with_capacity(self.count());
        self.for_each(|row| missing.push(words[row / 64] >> (row % 64) & 1 == 0));
        missing
    }
}

#[multiversion(targets("x86_64+avx2+bmi1+bmi2+popcnt"))]
fn count(planes: &[Plane]) -> usize {
    planes.as_flattened().iter().map(|word| word.count_ones() as usize).sum()
}
