//! What an aggregate may yet gain from rows that are not settled.

use pcube_model::Value;
use serde::{Deserialize, Serialize};

use crate::{Moments, SLACK, Share, Span};

/// Ranges of values that one aggregate's bounds tell apart. More tighten percentiles, and cost time.
const MAX_RANGES: usize = 128;

/// Bounds on a number of rows, with an estimate.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct CountBounds {
    /// At least this.
    pub lo: u64,
    /// Probably about this.
    pub est: f64,
    /// At most this.
    pub hi: u64,
}

impl CountBounds {
    /// The given share of `rows`.
    #[inline]
    pub fn of(share: Share, rows: u64) -> Self {
        let all = rows as f64;
        let slack = rows as f64 * SLACK * 1e-3;
        // The casts round toward zero, which takes the place of floor and ceiling.
        let lo = rows - (((1.0 - share.lo) * all + slack) as u64).min(rows);
        let hi = ((share.hi * all + slack) as u64).min(rows);
        Self { lo: lo.min(hi), est: share.est * all, hi }
    }

    /// Clamps it to the range from `lo` to `hi`.
    pub(crate) fn within(self, lo: u64, hi: u64) -> Self {
        let hi = self.hi.min(hi);
        let lo = self.lo.max(lo).min(hi);
        Self { lo, est: self.est.max(lo as f64).min(hi as f64), hi }
    }

    pub(crate) fn merge(&mut self, other: Self) {
        *self = Self { lo: self.lo + other.lo, est: self.est + other.est, hi: self.hi + other.hi };
    }
}

/// A sum, with its ends rounded outward. They are infinite when nothing is known.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct SumBounds {
    /// At least this.
    pub lo: f64,
    /// Probably about this.
    pub est: f64,
    /// At most this.
    pub hi: f64,
}

impl SumBounds {
    /// Any number, or none: the values may include NaN or an infinity.
    pub const UNKNOWN: Self = Self { lo: f64::NEG_INFINITY, est: 0.0, hi: f64::INFINITY };

    pub(crate) fn is_finite(&self) -> bool {
        self.lo.is_finite() && self.hi.is_finite()
    }

    fn merge(&mut self, other: Self) {
        self.lo = (self.lo + other.lo).next_down();
        self.est += other.est;
        self.hi = (self.hi + other.hi).next_up();
    }
}

/// Some values of which only the range is known.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ValueRange {
    /// Where they lie.
    pub span: Span,
    /// How many there are.
    pub count: CountBounds,
}

/// What functions other than COUNT, SUM and AVG need to know.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ValueBounds {
    /// Where the values lie. Only percentiles keep more than one range.
    pub ranges: Vec<ValueRange>,
    /// Some value is certainly this small or smaller; NULL if that cannot be said.
    pub reaches_down_to: Value,
    /// Some value is certainly this great or greater; NULL if that cannot be said.
    pub reaches_up_to: Value,
    /// The moments of a superset of these values, if known.
    pub superset: Option<Moments>,
    /// Whether the aggregate is a percentile, which needs the ranges kept apart.
    pub ranked: bool,
}

/// Bounds on the values that an aggregate has yet to see.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct AggregateBounds {
    /// How many there are. When there can be none, the other fields mean nothing.
    pub count: CountBounds,
    /// Their sum, for SUM and AVG.
    pub sum: SumBounds,
    /// A lower bound on each value, for AVG.
    pub least: f64,
    /// An upper bound on each value, for AVG.
    pub most: f64,
    /// Set for every function but COUNT, SUM and AVG.
    pub detail: Option<Box<ValueBounds>>,
}

impl AggregateBounds {
    /// Adds the bounds on other rows.
    #[inline]
    pub fn merge(&mut self, other: &Self) {
        if other.count.hi == 0 {
            return;
        }
        if self.count.hi == 0 {
            return self.clone_from(other);
        }
        self.count.merge(other.count);
        self.sum.merge(other.sum);
        self.least = self.least.min(other.least);
        self.most = self.most.max(other.most);
        if let (Some(detail), Some(more)) = (&mut self.detail, &other.detail) {
            detail.merge(more);
        }
    }

    /// Loosens the bounds so that they hold for any subset of the values, since one group may get
    /// only some or none.
    pub(crate) fn weaken(&mut self) {
        self.count.lo = 0;
        // What one group gets lies between the sums of the negative and of the positive values.
        let reach = |end: f64| end * self.count.hi as f64 * (1.0 + SLACK);
        let lo = if self.least >= 0.0 {
            0.0
        } else if self.most <= 0.0 {
            self.sum.lo
        } else {
            reach(self.least).max((self.sum.lo - reach(self.most)).next_down())
        };
        let hi = if self.most <= 0.0 {
            0.0
        } else if self.least >= 0.0 {
            self.sum.hi
        } else {
            reach(self.most).min((self.sum.hi - reach(self.least)).next_up())
        };
        if self.sum.is_finite() {
            (self.sum.lo, self.sum.hi) = (lo, hi);
        }
        if let Some(detail) = &mut self.detail {
            detail.ranges.iter_mut().for_each(|range| range.count.lo = 0);
            (detail.reaches_down_to, detail.reaches_up_to) = (Value::Null, Value::Null);
        }
    }

    /// Scales the estimates, leaving the bounds as they are.
    pub(crate) fn scale_estimates(&mut self, factor: f64) {
        self.count.est *= factor;
        self.sum.est *= factor;
    }
}

impl ValueBounds {
    /// Where all of the values lie.
    pub(crate) fn span(&self) -> Span {
        self.ranges.iter().fold(Span::EMPTY, |span, range| span.union(&range.span))
    }

    fn merge(&mut self, other: &Self) {
        if other.reaches_down_to < self.reaches_down_to {
            self.reaches_down_to = other.reaches_down_to.clone();
        }
        let (ours, theirs) = (&self.reaches_up_to, &other.reaches_up_to);
        if ours.is_null() || (!theirs.is_null() && theirs > ours) {
            self.reaches_up_to = theirs.clone();
        }
        match (&mut self.superset, &other.superset) {
            (Some(moments), Some(more)) => moments.merge(more),
            _ => self.superset = None,
        }
        match self.ranges.first_mut() {
            Some(only) if !self.ranked => other.ranges.iter().for_each(|range| only.merge(range)),
            _ => self.ranges.extend_from_slice(&other.ranges),
        }
        if self.ranges.len() > 2 * MAX_RANGES {
            self.join_ranges();
        }
    }

    /// Joins neighbours until each range holds a fair share of the values.
    fn join_ranges(&mut self) {
        let fair =
            self.ranges.iter().map(|range| range.count.hi).sum::<u64>() * 2 / MAX_RANGES as u64;
        self.ranges.sort_by(|a, b| (&a.span.lo, &a.span.hi).cmp(&(&b.span.lo, &b.span.hi)));
        self.ranges.dedup_by(|next, kept| {
            let join = kept.span == next.span || kept.count.hi + next.count.hi <= fair;
            if join {
                kept.merge(next);
            }
            join
        });
    }
}

impl ValueRange {
    fn merge(&mut self, other: &Self) {
        self.span = self.span.union(&other.span);
        self.count.merge(other.count);
    }
}
