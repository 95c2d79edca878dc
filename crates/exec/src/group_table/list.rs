//! The groups that a shard reports.

use std::borrow::Cow;

use pcube_bounds::AggregateState;
use pcube_model::Value;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::{keys::Keys, states::States};

/// Groups, each with its key and its aggregates' exact states. A key may occur more than once.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct GroupList {
    pub(super) len: usize,
    pub(super) keys: Keys,
    pub(super) states: SmallVec<[States; 2]>,
}

impl GroupList {
    /// How many groups there are.
    pub fn count(&self) -> usize {
        self.len
    }

    /// The key of the group at this position.
    pub fn key(&self, group: u32) -> impl Iterator<Item = Value> {
        self.keys.values_of(group)
    }

    /// The aggregates' states of the group at this position.
    pub fn states(&self, group: u32) -> impl Iterator<Item = Cow<'_, AggregateState>> {
        self.states.iter().map(move |states| states.get(group as usize))
    }

    /// A copy of each group's key and states.
    pub fn iter(&self) -> impl Iterator<Item = (Vec<Value>, Vec<AggregateState>)> {
        let states = |group| self.states(group).map(Cow::into_owned).collect();
        (0..self.len as u32).map(move |group| (self.key(group).collect(), states(group)))
    }

    /// The same groups, with the states of other aggregates in place of their own.
    pub fn restate(
        self,
        mut restate: impl FnMut(&[Value], &[AggregateState]) -> Vec<AggregateState>,
    ) -> Self {
        let mut columns = Vec::new();
        for (key, states) in self.iter() {
            let restated = restate(&key, &states);
            columns.resize_with(restated.len(), Vec::new);
            columns.iter_mut().zip(restated).for_each(|(column, state)| column.push(state));
        }
        Self { states: columns.into_iter().map(States::Whole).collect(), ..self }
    }

    /// Adds the groups of another list for the same scan.
    pub fn append(&mut self, other: Cow<'_, Self>) {
        if self.len == 0 {
            *self = other.into_owned();
        } else if other.len > 0 {
            self.len += other.len;
            self.keys.append(&other.keys);
            self.states.iter_mut().zip(&other.states).for_each(|(ours, more)| ours.append(more));
        }
    }
}
