//! Bounds on what unsettled rows add to the groups of a scan.

use indexmap::IndexMap;
use pcube_model::Value;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::{AggregateBounds, CountBounds, Span};

/// The most bounds on mixed groups that are kept apart. Beyond it, neighbours are joined.
const MAX_MIXED: usize = 256;

/// Bounds on what some rows that are not settled add to the answer.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GroupBounds {
    /// What each of their keys may be.
    pub keys: Vec<Span>,
    /// How many of them pass the WHERE clause.
    pub rows: CountBounds,
    /// One for each aggregate.
    pub aggregates: SmallVec<[AggregateBounds; 2]>,
}

impl GroupBounds {
    /// How much doubt it adds to the answer, counted in rows.
    #[inline]
    pub fn width(&self) -> f32 {
        let doubt = |bounds: &AggregateBounds| {
            let count = bounds.count;
            let sum = bounds.sum;
            if bounds.detail.is_some() || !sum.is_finite() {
                return count.hi as f64;
            }
            let typical = bounds.least.abs().max(bounds.most.abs()) / 2.0;
            let of_sum = if typical > 0.0 { (sum.hi - sum.lo) / typical } else { 0.0 };
            of_sum.max((count.hi - count.lo) as f64)
        };
        let rows = if self.is_mixed() { self.rows.hi } else { self.rows.hi - self.rows.lo };
        self.aggregates.iter().map(doubt).fold(rows as f64, f64::max) as f32
    }

    /// Whether its rows may belong to more than one group.
    #[inline]
    pub fn is_mixed(&self) -> bool {
        self.keys.iter().any(|key| key.as_point().is_none())
    }

    /// Adds bounds on other rows, whose keys are taken to be among its own.
    pub fn merge_bounds(&mut self, other: &Self) {
        self.rows.merge(other.rows);
        self.aggregates.iter_mut().zip(&other.aggregates).for_each(|(ours, more)| ours.merge(more));
    }

    /// Loosens the bounds so that they hold for any one group, which may get only some of the rows
    /// or none.
    pub fn weakened(mut self) -> Self {
        self.rows.lo = 0;
        self.aggregates.iter_mut().for_each(AggregateBounds::weaken);
        self
    }

    /// Scales the estimates, leaving the bounds as they are.
    pub fn scale_estimates(&mut self, factor: f64) {
        self.rows.est *= factor;
        self.aggregates.iter_mut().for_each(|bounds| bounds.scale_estimates(factor));
    }

    /// Adds bounds on other rows, and their keys.
    pub fn merge(&mut self, other: &Self) {
        self.keys.iter_mut().zip(&other.keys).for_each(|(key, more)| *key = key.union(more));
        self.merge_bounds(other);
    }
}

/// Joins neighbours in key order until at most `limit` are left.
pub fn coalesce(mut all: Vec<GroupBounds>, limit: usize) -> Vec<GroupBounds> {
    if all.len() <= limit {
        return all;
    }
    fn starts(group: &GroupBounds) -> impl Iterator<Item = &Option<Value>> {
        group.keys.iter().map(|key| &key.lo)
    }
    all.sort_by(|a, b| starts(a).cmp(starts(b)));
    let join = |run: &[GroupBounds]| {
        let mut joined = run[0].clone();
        run[1..].iter().for_each(|group| joined.merge(group));
        joined
    };
    all.chunks(all.len().div_ceil(limit)).map(join).collect()
}

/// Collects [`GroupBounds`], merging those with the same keys.
#[derive(Clone, Debug, Default)]
pub struct BoundsByKey {
    by_keys: IndexMap<Vec<Span>, GroupBounds, foldhash::fast::RandomState>,
}

impl BoundsByKey {
    /// Adds bounds, unless they cover no row.
    pub fn add(&mut self, group: &GroupBounds) {
        if group.rows.hi == 0 {
            return;
        }
        let known = match group.keys.is_empty() {
            true => self.by_keys.first_mut().map(|(_, only)| only),
            false => self.by_keys.get_mut(&group.keys),
        };
        match known {
            Some(known) => known.merge_bounds(group),
            None => drop(self.by_keys.insert(group.keys.clone(), group.clone())),
        }
    }

    /// How many there are.
    pub fn count(&self) -> usize {
        self.by_keys.len()
    }

    /// Those gathered so far.
    pub fn iter(&self) -> impl Iterator<Item = &GroupBounds> {
        self.by_keys.values()
    }

    /// The merged bounds: one for each single group, and a limited number that cover several
    /// groups.
    pub fn finish(self) -> Vec<GroupBounds> {
        let (mixed, mut all): (Vec<_>, Vec<_>) =
            self.by_keys.into_values().partition(GroupBounds::is_mixed);
        all.extend(coalesce(mixed, MAX_MIXED));
        all
    }
}
