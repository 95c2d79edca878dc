//! What an aggregate may yet gain from rows that are not settled.

use pcube_model::Value;
use serde::{Deserialize, Serialize};

use crate::{Moments, SLACK, Share, Span};

/// Ranges of values that one bracket tells apart. More tighten percentiles, and cost time.
const MAX_PIECES: usize = 128;

/// A number of rows.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Count {
    /// At least this.
    pub lo: u64,
    /// Probably about this.
    pub est: f64,
    /// At most this.
    pub hi: u64,
}

impl Count {
    /// The given share of `rows`.
    #[inline]
    pub fn of(share: Share, rows: u64) -> Self {
        let (all, slack) = (rows as f64, rows as f64 * SLACK * 1e-3);
        // The casts round toward zero, which takes the place of floor and ceiling.
        let lo = rows - (((1.0 - share.lo) * all + slack) as u64).min(rows);
        let hi = ((share.hi * all + slack) as u64).min(rows);
        Self { lo: lo.min(hi), est: share.est * all, hi }
    }

    /// Keeps it from `lo` to `hi`.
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
pub struct Amount {
    /// At least this.
    pub lo: f64,
    /// Probably about this.
    pub est: f64,
    /// At most this.
    pub hi: f64,
}

impl Amount {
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
pub struct Piece {
    /// Where they lie.
    pub span: Span,
    /// How many there are.
    pub count: Count,
}

/// What functions other than COUNT, SUM and AVG need to know.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Detail {
    /// Where the values lie. Only percentiles keep more than one piece.
    pub pieces: Vec<Piece>,
    /// Some value is certainly this small or smaller; NULL if that cannot be said.
    pub reaches_down_to: Value,
    /// Some value is certainly this great or greater; NULL if that cannot be said.
    pub reaches_up_to: Value,
    /// The moments of values among which all of these are, if known.
    pub superset: Option<Moments>,
    /// Whether to keep the pieces apart.
    pub ranked: bool,
}

/// Bounds on the values that an aggregate has yet to see.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Bracket {
    /// How many there are. When there can be none, the other fields mean nothing.
    pub count: Count,
    /// Their sum, for SUM and AVG.
    pub sum: Amount,
    /// None is less, for AVG.
    pub least: f64,
    /// None is greater, for AVG.
    pub most: f64,
    /// Set for the other functions but COUNT.
    pub detail: Option<Box<Detail>>,
}

impl Bracket {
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

    /// Allows that only some of the values, or none, belong to the group in question.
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
            detail.pieces.iter_mut().for_each(|piece| piece.count.lo = 0);
            (detail.reaches_down_to, detail.reaches_up_to) = (Value::Null, Value::Null);
        }
    }

    /// Scales the estimates, leaving the bounds as they are.
    pub(crate) fn scale_estimates(&mut self, factor: f64) {
        self.count.est *= factor;
        self.sum.est *= factor;
    }
}

impl Detail {
    /// Where all of the values lie.
    pub(crate) fn span(&self) -> Span {
        self.pieces.iter().fold(Span::EMPTY, |span, piece| span.union(&piece.span))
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
        match self.pieces.first_mut() {
            Some(only) if !self.ranked => other.pieces.iter().for_each(|piece| only.merge(piece)),
            _ => self.pieces.extend_from_slice(&other.pieces),
        }
        if self.pieces.len() > 2 * MAX_PIECES {
            self.join_pieces();
        }
    }

    /// Joins neighbours until each piece holds a fair share of the values.
    fn join_pieces(&mut self) {
        let fair =
            self.pieces.iter().map(|piece| piece.count.hi).sum::<u64>() * 2 / MAX_PIECES as u64;
        self.pieces.sort_by(|a, b| (&a.span.lo, &a.span.hi).cmp(&(&b.span.lo, &b.span.hi)));
        self.pieces.dedup_by(|next, kept| {
            let join = kept.span == next.span || kept.count.hi + next.count.hi <= fair;
            if join {
                kept.merge(next);
            }
            join
        });
    }
}

impl Piece {
    fn merge(&mut self, other: &Self) {
        self.span = self.span.union(&other.span);
        self.count.merge(other.count);
    }
}
