//! All that is known of a scan over one shard.

use std::borrow::Cow;

use indexmap::IndexMap;
use pcube_model::Value;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::{Bracket, Count, GroupList, Span, Stats};

/// How many stretches of mixed groups a report tells apart.
const MAX_MIXED: usize = 256;

/// Bounds on what some rows that are not settled add to the answer.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Open {
    /// What each of their keys may be.
    pub keys: Vec<Span>,
    /// How many of them pass the WHERE clause.
    pub rows: Count,
    /// One for each aggregate.
    pub brackets: SmallVec<[Bracket; 2]>,
}

impl Open {
    /// How much doubt it adds to the answer, counted in rows.
    #[inline]
    pub fn width(&self) -> f32 {
        let doubt = |bracket: &Bracket| {
            let (count, sum) = (bracket.count, bracket.sum);
            if bracket.detail.is_some() || !sum.is_finite() {
                return count.hi as f64;
            }
            let typical = bracket.least.abs().max(bracket.most.abs()) / 2.0;
            let of_sum = if typical > 0.0 { (sum.hi - sum.lo) / typical } else { 0.0 };
            of_sum.max((count.hi - count.lo) as f64)
        };
        let rows = if self.is_mixed() { self.rows.hi } else { self.rows.hi - self.rows.lo };
        self.brackets.iter().map(doubt).fold(rows as f64, f64::max) as f32
    }

    /// Whether its rows may belong to more than one group.
    #[inline]
    pub fn is_mixed(&self) -> bool {
        self.keys.iter().any(|key| key.as_point().is_none())
    }

    /// Adds bounds on other rows, whose keys are taken to be among its own.
    pub(crate) fn merge_bounds(&mut self, other: &Self) {
        self.rows.merge(other.rows);
        self.brackets.iter_mut().zip(&other.brackets).for_each(|(ours, more)| ours.merge(more));
    }

    /// Adds bounds on other rows, and their keys.
    pub(crate) fn merge(&mut self, other: &Self) {
        self.keys.iter_mut().zip(&other.keys).for_each(|(key, more)| *key = key.union(more));
        self.merge_bounds(other);
    }
}

/// Joins neighbours in key order until at most `limit` are left.
pub(crate) fn coalesce(mut opens: Vec<Open>, limit: usize) -> Vec<Open> {
    if opens.len() <= limit {
        return opens;
    }
    fn starts(open: &Open) -> impl Iterator<Item = &Option<Value>> {
        open.keys.iter().map(|key| &key.lo)
    }
    opens.sort_by(|a, b| starts(a).cmp(starts(b)));
    let join = |run: &[Open]| {
        let mut joined = run[0].clone();
        run[1..].iter().for_each(|open| joined.merge(open));
        joined
    };
    opens.chunks(opens.len().div_ceil(limit)).map(join).collect()
}

/// Gathers [`Open`]s, joining those with the same keys.
#[derive(Clone, Debug, Default)]
pub struct Opens {
    by_keys: IndexMap<Vec<Span>, Open, foldhash::fast::RandomState>,
}

impl Opens {
    /// Adds one.
    pub fn add(&mut self, open: &Open) {
        if open.rows.hi == 0 {
            return;
        }
        let known = match open.keys.is_empty() {
            true => self.by_keys.first_mut().map(|(_, only)| only),
            false => self.by_keys.get_mut(&open.keys),
        };
        match known {
            Some(known) => known.merge_bounds(open),
            None => drop(self.by_keys.insert(open.keys.clone(), open.clone())),
        }
    }

    /// How many there are.
    pub fn count(&self) -> usize {
        self.by_keys.len()
    }

    /// Those gathered so far.
    pub fn iter(&self) -> impl Iterator<Item = &Open> {
        self.by_keys.values()
    }

    /// One for each group that has some to itself, and a bounded number of mixed ones.
    pub fn finish(self) -> Vec<Open> {
        let (mixed, mut opens): (Vec<_>, Vec<_>) =
            self.by_keys.into_values().partition(Open::is_mixed);
        opens.extend(coalesce(mixed, MAX_MIXED));
        opens
    }
}

/// Exact states for the rows that are settled, and bounds for the rest. Every row of the shard is
/// in just one of the two, so a later report replaces an earlier one.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Report {
    /// The groups that have a settled row.
    pub groups: GroupList,
    /// The rows found, for a listing.
    pub listed: Vec<Vec<Value>>,
    /// The rows that are not settled.
    pub open: Vec<Open>,
    /// The width of the widest region that can still be refined.
    pub widest: Option<f32>,
    /// Refinement steps taken.
    pub steps: u64,
    /// What was read.
    pub stats: Stats,
    /// The ids of the cuboids among that.
    pub cuboids: Vec<u64>,
}

impl Report {
    /// Adds the report on other rows of the shard.
    pub fn merge(&mut self, mut other: Self) {
        self.groups.append(Cow::Owned(other.groups));
        self.listed.append(&mut other.listed);
        self.open.append(&mut other.open);
        self.widest = self.widest.into_iter().chain(other.widest).reduce(f32::max);
        self.steps += other.steps;
        self.stats += other.stats;
        self.cuboids.append(&mut other.cuboids);
    }

    /// Whether more effort would change nothing.
    pub fn is_complete(&self) -> bool {
        self.widest.is_none()
    }
}

/// How far a shard's cursor should get. It counts from the cursor's start, so a replica that takes
/// over from another catches up by itself.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Effort {
    /// Refine every region that is at least this wide. All shards share one such line, so work
    /// goes where the doubt is.
    pub width: f32,
    /// But take no more steps than this in all, widest first.
    pub steps: Option<u64>,
}

impl Effort {
    /// All the way to the exact answer.
    pub const FULL: Self = Self { width: 0.0, steps: None };
}
