//! The hash table of an aggregation: groups by key, each with its aggregates' exact states.

mod keys;
mod list;
mod positions;
mod states;

use std::hash::{BuildHasher, Hasher};

use foldhash::quality::RandomState;
pub use list::GroupList;
use pcube_bounds::AggregateState;
use pcube_model::{Column, Scan, Value};
use smallvec::SmallVec;

use self::{
    keys::{Encoder, Keys},
    positions::{NO_GROUP, Positions},
    states::States,
};

/// Keys are looked up in runs of this many, so that each pass over a run stays in the cache.
const RUN: usize = 1024;

/// A [`GroupList`] in which each key occurs once, and can be found. A group is named by its
/// position, and an aggregate by its position in the scan.
#[derive(Debug)]
pub struct GroupTable {
    list: GroupList,
    encoder: Encoder,
    positions: Positions,
    hasher: RandomState,
    fresh: Vec<AggregateState>,
}

impl GroupTable {
    /// No groups yet.
    pub fn new(scan: &Scan) -> Self {
        let fresh: Vec<_> = scan.aggregates.iter().map(AggregateState::new).collect();
        let keys = Keys::new(&scan.keys);
        let states = fresh.iter().map(States::new).collect();
        Self {
            list: GroupList { len: 0, keys, states },
            encoder: Encoder::default(),
            positions: Positions::default(),
            hasher: RandomState::default(),
            fresh,
        }
    }

    /// The groups, in the order in which they were first found.
    pub fn list(&self) -> &GroupList {
        &self.list
    }

    /// How many groups there are.
    pub fn count(&self) -> usize {
        self.list.len
    }

    /// About how much memory they take.
    pub fn bytes(&self) -> usize {
        let states = self.list.states.iter().map(States::bytes);
        self.list.keys.bytes() + self.positions.bytes() + states.sum::<usize>()
    }

    /// The group with this key, which is added if need be.
    #[inline]
    pub fn find(&mut self, key: &[Value]) -> u32 {
        if key.is_empty() && self.list.len > 0 {
            return 0;
        }
        let words = key.iter().map(|value| self.encoder.word(&mut self.list.keys, value));
        let words: SmallVec<[i64; 4]> = words.collect();
        let group = self.find_words(hash(&self.hasher, &words), &words);
        self.grow_states();
        group
    }

    /// The group of each row, which is added if need be. `keys` has a column for each of the scan's
    /// keys.
    pub fn find_all(&mut self, keys: &[Column]) -> Vec<u32> {
        let width = keys.len();
        let rows = keys.first().map_or(0, Column::len);
        let mut words = vec![0; rows * width];
        for (at, column) in keys.iter().enumerate() {
            let own = words.iter_mut().skip(at).step_by(width);
            self.encoder.column(&mut self.list.keys, column, own);
        }
        let mut found = Vec::with_capacity(rows);
        words.chunks(RUN * width).for_each(|run| self.find_run(run, &mut found));
        found
    }

    /// Adds the state of an aggregate over more rows of a group.
    #[inline]
    pub fn merge(&mut self, group: u32, aggregate: usize, state: &AggregateState) {
        self.list.states[aggregate].merge(group as usize, state);
    }

    /// Adds the states of all aggregates over more rows of the group with this key.
    #[inline]
    pub fn merge_group(&mut self, key: &[Value], states: &[AggregateState]) {
        let group = self.find(key);
        states
            .iter()
            .enumerate()
            .for_each(|(aggregate, state)| self.merge(group, aggregate, state));
    }

    /// Lets `add` give more values to an aggregate of a group.
    pub fn add(&mut self, group: u32, aggregate: usize, add: impl FnOnce(&mut AggregateState)) {
        self.list.states[aggregate].change(group as usize, &self.fresh[aggregate], add);
    }

    /// Gives each of the values to an aggregate of its own group.
    pub fn add_each(&mut self, groups: &[u32], aggregate: usize, values: &Column) {
        self.list.states[aggregate].add_each(groups, values);
    }

    /// Merges the groups of a list in, with NULL for each value of their keys that is `dropped`.
    pub(crate) fn absorb(&mut self, other: &GroupList, dropped: impl Fn(usize) -> bool) {
        let width = self.list.keys.width();
        if width == 0 {
            for at in 0..other.len as u32 {
                let only = self.find(&[]);
                other.states(at).zip(0..).for_each(|(more, call)| self.merge(only, call, &more));
            }
            return;
        }
        let adopt = self.encoder.adopt(&mut self.list.keys, &other.keys);
        let null = self.encoder.word(&mut self.list.keys, &Value::Null);
        let mut words = Vec::new();
        let mut found = Vec::new();
        for (run, first) in other.keys.words.chunks(RUN * width).zip((0..).step_by(RUN)) {
            let own = |(&word, at): (&i64, usize)| if dropped(at) { null } else { adopt(word) };
            words.clear();
            words.extend(run.iter().zip((0..width).cycle()).map(own));
            found.clear();
            self.find_run(&words, &mut found);
            for (ours, more) in self.list.states.iter_mut().zip(&other.states) {
                ours.merge_each(&found, more, first..first + found.len());
            }
        }
    }

    /// Appends the group of each key. It first guesses from the hash alone and then checks, so that
    /// no pass waits for one read of memory before it starts the next.
    fn find_run(&mut self, words: &[i64], found: &mut Vec<u32>) {
        let keys = words.chunks_exact(self.list.keys.width());
        let first = found.len();
        let hashes: Vec<u32> = keys.clone().map(|key| hash(&self.hasher, key)).collect();
        self.positions.fetch(&hashes);
        found.extend(hashes.iter().map(|&hash| self.positions.find(hash, |_| true)));
        for ((group, key), hash) in found[first..].iter_mut().zip(keys).zip(hashes) {
            if *group == NO_GROUP || !same(self.list.keys.words_of(*group), key) {
                *group = self.find_words(hash, key);
            }
        }
        self.grow_states();
    }

    fn find_words(&mut self, hash: u32, key: &[i64]) -> u32 {
        let Self { list: GroupList { len, keys, .. }, positions, .. } = self;
        let known = positions.find(hash, |group| same(keys.words_of(group), key));
        if known != NO_GROUP {
            return known;
        }
        let group = *len as u32;
        positions.insert(hash, group);
        keys.words.extend_from_slice(key);
        *len += 1;
        group
    }

    fn grow_states(&mut self) {
        for (states, fresh) in self.list.states.iter_mut().zip(&self.fresh) {
            states.grow(self.list.len, fresh);
        }
    }
}

#[inline]
fn hash(hasher: &RandomState, key: &[i64]) -> u32 {
    let mut state = hasher.build_hasher();
    key.iter().for_each(|&word| state.write_i64(word));
    state.finish() as u32
}

/// Keys are a word or two, for which a call to compare memory would be most of the cost.
#[inline]
fn same(a: &[i64], b: &[i64]) -> bool {
    a.iter().zip(b).fold(0, |differences, (a, b)| differences | (a ^ b)) == 0
}
