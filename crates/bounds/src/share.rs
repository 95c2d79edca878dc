//! How much of a region a predicate selects.

use pcube_format::stored;

/// Whether a predicate is true of a region's rows. NULL counts as not true.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    /// Of none.
    None,
    /// Perhaps of some.
    Some,
    /// Of all.
    All,
}

impl Verdict {
    /// The verdict on rows that may include some that pass, and some that fail.
    #[inline]
    pub fn of(may_pass: bool, may_fail: bool) -> Self {
        match (may_pass, may_fail) {
            (false, _) => Self::None,
            (true, true) => Self::Some,
            (true, false) => Self::All,
        }
    }
}

/// A weight on rows that is never negative, so that shares of it can be bounded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Weight {
    /// One for each row.
    Rows,
    /// One for each row where this column is not NULL.
    Present(usize),
    /// This column's value, where it is positive.
    Positive(usize),
    /// This column's value negated, where it is negative.
    Negative(usize),
}

stored!(
    enum Weight {
        Rows,
        Present(x),
        Positive(x),
        Negative(x),
    }
);

/// The part of a region's weight that lies on the selected rows, from 0 to 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Share {
    /// At least this.
    pub lo: f64,
    /// Probably about this.
    pub est: f64,
    /// At most this.
    pub hi: f64,
}

impl Share {
    /// No row.
    pub const NONE: Self = Self { lo: 0.0, est: 0.0, hi: 0.0 };
    /// Every row.
    pub const ALL: Self = Self { lo: 1.0, est: 1.0, hi: 1.0 };
    /// Anything from none to all.
    pub const UNKNOWN: Self = Self { lo: 0.0, est: 0.5, hi: 1.0 };

    /// The rows in both, by Fréchet's bounds. The estimate takes the two as independent.
    #[inline]
    pub(crate) fn and(self, other: Self) -> Self {
        Self {
            lo: (self.lo + other.lo - 1.0).max(0.0),
            est: self.est * other.est,
            hi: self.hi.min(other.hi),
        }
    }

    /// The rows in either.
    #[inline]
    pub(crate) fn or(self, other: Self) -> Self {
        Self {
            lo: self.lo.max(other.lo),
            est: self.est + other.est - self.est * other.est,
            hi: (self.hi + other.hi).min(1.0),
        }
    }

    /// The share once rows were deleted, leaving `kept` of the weight that it was measured on.
    pub fn after_deleting(self, kept: f64) -> Self {
        let scaled = |share: f64| ((share + 1e-12) / (kept * (1.0 - crate::SLACK))).min(1.0);
        if kept > 0.0 {
            Self { lo: 1.0 - scaled(1.0 - self.lo), est: self.est, hi: scaled(self.hi) }
        } else {
            Self::UNKNOWN
        }
    }
}
