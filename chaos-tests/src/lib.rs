//! Chaos tests: clients write and query while things break, and one checker judges what they saw.
//!
//! [`sim`] runs the cluster on one thread from a seed. [`real`] runs it as processes or containers.
//! `docs/guarantees.md` lists what is checked.

mod check;
mod model;
pub mod real;
pub mod sim;
mod workload;

use std::{collections::BTreeMap, fmt, ops::AddAssign};

pub use check::{Counts, Verdict};

/// The steps at which a coordinator can be made to crash, then those of a worker.
const FAILPOINTS: [&[&str]; 2] = [
    &[
        "txn::after_draft",
        "txn::after_lock",
        "txn::before_commit",
        "txn::after_commit",
        "reshape::before_swap",
        "catalog::checkpoint",
    ],
    &[
        "stage::before_log",
        "stage::after_log",
        "merge::after_write",
        "merge::after_swap",
        "shard::checkpoint",
    ],
];

/// What some runs did and checked.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    /// What the clients saw.
    pub counts: Counts,
    /// How often each fault struck, and each notable situation came about.
    pub events: BTreeMap<&'static str, u64>,
}

impl Tally {
    fn note(&mut self, event: &'static str) {
        *self.events.entry(event).or_default() += 1;
    }
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.counts += other.counts;
        for (event, count) in other.events {
            *self.events.entry(event).or_default() += count;
        }
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Counts { writes, doubtful_writes, queries, frames, bounded_frames } = self.counts;
        let counts = [
            ("acknowledged writes", writes),
            ("writes of unknown outcome", doubtful_writes),
            ("queries", queries),
            ("frames", frames),
            ("frames with bounds", bounded_frames),
        ];
        let mut lines = counts.into_iter().chain(self.events.clone());
        lines.try_for_each(|(what, count)| writeln!(f, "{count:>9}  {what}"))
    }
}
