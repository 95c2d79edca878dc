//! One aggregate's exact states, for many groups.
//!
//! With many groups, cache misses dominate. So counts and integer sums, which most queries want,
//! are kept in a fraction of the space of an [`AggregateState`].

use std::{borrow::Cow, ops::Range};

use pcube_bounds::{AggregateState, ExactSum};
use pcube_model::{Column, Values};
use serde::{Deserialize, Serialize};

use crate::VALUE_BYTES;

/// A merged sum is kept below this, so that no number of 64-bit values can make it overflow.
const NARROW: u128 = 1 << 126;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum States {
    Counts(Vec<u64>),
    Sums(Vec<Sum>),
    Whole(Vec<AggregateState>),
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[repr(C, packed(8))]
pub(super) struct Sum {
    count: u64,
    total: i128,
}

impl Sum {
    #[inline]
    fn plus(self, count: u64, total: i128) -> Option<Self> {
        let total = self.total.checked_add(total).filter(|total| total.unsigned_abs() < NARROW)?;
        Some(Self { count: self.count + count, total })
    }

    fn state(self) -> AggregateState {
        AggregateState::Sum(self.count, ExactSum::Int(self.total.into()))
    }
}

impl States {
    /// No states yet, for the aggregate that starts as `fresh`.
    pub fn new(fresh: &AggregateState) -> Self {
        match fresh {
            AggregateState::Count(_) => Self::Counts(Vec::new()),
            AggregateState::Sum(_, ExactSum::Int(_)) => Self::Sums(Vec::new()),
            _ => Self::Whole(Vec::new()),
        }
    }

    /// Extends it to `groups` states, each new one starting as `fresh`.
    pub fn grow(&mut self, groups: usize, fresh: &AggregateState) {
        match self {
            Self::Counts(counts) => counts.resize(groups, 0),
            Self::Sums(sums) => sums.resize(groups, Sum::default()),
            Self::Whole(states) => states.resize_with(groups, || fresh.clone()),
        }
    }

    #[inline]
    pub fn get(&self, group: usize) -> Cow<'_, AggregateState> {
        match self {
            Self::Counts(counts) => Cow::Owned(AggregateState::Count(counts[group])),
            Self::Sums(sums) => Cow::Owned(sums[group].state()),
            Self::Whole(states) => Cow::Borrowed(&states[group]),
        }
    }

    #[inline]
    pub fn merge(&mut self, group: usize, more: &AggregateState) {
        match (&mut *self, more) {
            (Self::Counts(counts), AggregateState::Count(more)) => counts[group] += more,
            (Self::Sums(sums), AggregateState::Sum(count, ExactSum::Int(total)))
                if let Ok(total) = i128::try_from(*total)
                    && let Some(sum) = sums[group].plus(*count, total) =>
            {
                sums[group] = sum;
            }
            _ => self.widen()[group].merge(more),
        }
    }

    /// Applies `change` to one group's state, keeping the compact form if the result fits it.
    pub fn change(
        &mut self,
        group: usize,
        fresh: &AggregateState,
        change: impl FnOnce(&mut AggregateState),
    ) {
        if let Self::Whole(states) = self {
            return change(&mut states[group]);
        }
        let mut more = fresh.clone();
        change(&mut more);
        self.merge(group, &more);
    }

    /// Adds each of the values to the state of its own group.
    pub fn add_each(&mut self, groups: &[u32], values: &Column) {
        let rows = groups.iter().enumerate().filter(|&(row, _)| !values.is_null(row));
        let rows = rows.map(|(row, &group)| (row, group as usize));
        match (&mut *self, &values.values) {
            (Self::Counts(counts), _) => rows.for_each(|(_, group)| counts[group] += 1),
            (Self::Sums(sums), Values::Int(ints)) => rows.for_each(|(row, group)| {
                let Sum { count, total } = sums[group];
                sums[group] = Sum { count: count + 1, total: total + i128::from(ints[row]) };
            }),
            _ => {
                let states = self.widen();
                rows.for_each(|(row, group)| states[group].add(&values.value(row), 1));
            }
        }
    }

    /// Merges a run of the states of `other`, each into that of its own group.
    pub fn merge_each(&mut self, groups: &[u32], other: &Self, run: Range<usize>) {
        if let (Self::Counts(counts), Self::Counts(more)) = (&mut *self, other) {
            return groups
                .iter()
                .zip(&more[run])
                .for_each(|(&group, more)| counts[group as usize] += more);
        }
        for (&group, at) in groups.iter().zip(run) {
            match (&mut *self, other) {
                (Self::Sums(sums), Self::Sums(more))
                    if let Some(sum) =
                        sums[group as usize].plus(more[at].count, more[at].total) =>
                {
                    sums[group as usize] = sum;
                }
                _ => self.merge(group as usize, &other.get(at)),
            }
        }
    }

    pub fn append(&mut self, other: &Self) {
        match (&mut *self, other) {
            (Self::Counts(counts), Self::Counts(more)) => counts.extend(more),
            (Self::Sums(sums), Self::Sums(more)) => sums.extend(more),
            _ => self.widen().append(other.clone().widen()),
        }
    }

    pub fn bytes(&self) -> usize {
        match self {
            Self::Counts(counts) => size_of_val(&counts[..]),
            Self::Sums(sums) => size_of_val(&sums[..]),
            Self::Whole(states) => {
                let remembers = matches!(states.first(), Some(AggregateState::Frequencies(_)));
                let remembered =
                    states.iter().take_while(|_| remembers).map(AggregateState::remembered);
                size_of_val(&states[..]) + VALUE_BYTES * remembered.sum::<usize>()
            }
        }
    }

    /// Converts compact counts or sums to whole states, which can hold any result.
    #[inline]
    fn widen(&mut self) -> &mut Vec<AggregateState> {
        let states = match self {
            Self::Whole(states) => return states,
            Self::Counts(counts) => counts.iter().copied().map(AggregateState::Count).collect(),
            Self::Sums(sums) => sums.iter().copied().map(Sum::state).collect(),
        };
        *self = Self::Whole(states);
        self.widen()
    }
}
