//! Groups by key, each with its aggregates' exact states.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use pcube_model::{Error, ErrorCode, Result, Scan, Value};
use serde::{Deserialize, Serialize};

use crate::Partial;

/// The most groups that one query holds.
pub const MAX_GROUPS: usize = 4_000_000;

/// The most keys, states and remembered values that one query holds, each of about 64 bytes.
pub const MAX_STATE_CELLS: usize = 24_000_000;

/// Keys and states, end to end. A key may occur more than once.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct GroupList {
    len: usize,
    keys: Vec<Value>,
    partials: Vec<Partial>,
}

impl GroupList {
    /// Each group's key and states.
    pub fn iter(&self) -> impl Iterator<Item = (&[Value], &[Partial])> {
        let (keys, partials) = self.widths();
        (0..self.len).map(move |group| {
            (&self.keys[group * keys..][..keys], &self.partials[group * partials..][..partials])
        })
    }

    /// Adds a group, with as many keys and states as the others.
    pub fn push(&mut self, key: &[Value], partials: impl IntoIterator<Item = Partial>) {
        self.len += 1;
        self.keys.extend_from_slice(key);
        self.partials.extend(partials);
    }

    /// Adds the groups of another list for the same scan.
    pub fn append(&mut self, other: &Self) {
        self.len += other.len;
        self.keys.extend_from_slice(&other.keys);
        self.partials.extend_from_slice(&other.partials);
    }

    fn widths(&self) -> (usize, usize) {
        let each = |all: usize| all.checked_div(self.len).unwrap_or(0);
        (each(self.keys.len()), each(self.partials.len()))
    }
}

/// A [`GroupList`] in which each key occurs once, and can be found.
#[derive(Debug)]
pub struct Groups {
    list: GroupList,
    positions: HashTable<u32>,
    hasher: RandomState,
    fresh: Vec<Partial>,
}

impl Groups {
    /// No groups yet.
    pub fn new(scan: &Scan) -> Self {
        Self {
            list: GroupList::default(),
            positions: HashTable::new(),
            hasher: RandomState::default(),
            fresh: scan.aggregates.iter().map(Partial::new).collect(),
        }
    }

    /// The groups, in the order in which they were first found.
    pub fn list(&self) -> &GroupList {
        &self.list
    }

    /// The position of the group with this key, which is added if need be.
    pub fn find(&mut self, key: &[Value]) -> u32 {
        if key.is_empty() && self.list.len > 0 {
            return 0;
        }
        let key_of = |group: &u32| &self.list.keys[*group as usize * key.len()..][..key.len()];
        let hash = self.hasher.hash_one(key);
        if let Some(&group) = self.positions.find(hash, |group| key_of(group) == key) {
            return group;
        }
        let group = self.list.len as u32;
        self.positions.insert_unique(hash, group, |group| self.hasher.hash_one(key_of(group)));
        self.list.push(key, self.fresh.iter().cloned());
        group
    }

    /// The same for many keys of `width` values each, end to end. Each pass reads memory at places
    /// that the pass before has given, so that with many groups the waits for it overlap.
    pub fn find_all(&mut self, keys: &[Value], width: usize) -> Vec<u32> {
        let hashes: Vec<u64> = keys.chunks(width).map(|key| self.hasher.hash_one(key)).collect();
        let guess = |&hash: &u64| self.positions.find(hash, |_| true).copied();
        let guesses: Vec<Option<u32>> = hashes.iter().map(guess).collect();
        let key_of = |group: u32| &self.list.keys[group as usize * width..][..width];
        let touched = guesses.iter().flatten().filter(|&&group| key_of(group)[width - 1].is_null());
        std::hint::black_box(touched.count());
        let confirm =
            |(key, guess): (&[Value], Option<u32>)| guess.filter(|&group| key_of(group) == key);
        let known: Vec<Option<u32>> = keys.chunks(width).zip(guesses).map(confirm).collect();
        keys.chunks(width)
            .zip(known)
            .map(|(key, known)| known.unwrap_or_else(|| self.find(key)))
            .collect()
    }

    /// The state of one aggregate in the group at this position.
    #[inline]
    pub fn partial(&mut self, group: u32, aggregate: usize) -> &mut Partial {
        &mut self.list.partials[group as usize * self.fresh.len() + aggregate]
    }

    /// Adds states to the group with this key.
    pub fn merge(&mut self, key: &[Value], partials: &[Partial]) {
        let group = self.find(key);
        for (aggregate, partial) in partials.iter().enumerate() {
            self.partial(group, aggregate).merge(partial);
        }
    }

    /// How many groups there are.
    pub fn count(&self) -> usize {
        self.list.len
    }

    /// How many keys, states and remembered values there are.
    pub fn cells(&self) -> usize {
        let remembers = self.fresh.iter().any(|partial| matches!(partial, Partial::Frequencies(_)));
        let remembered =
            if remembers { self.list.partials.iter().map(Partial::remembered).sum() } else { 0 };
        self.list.keys.len() + self.list.partials.len() + remembered
    }
}

/// Refuses a query that has come to hold this many groups and cells.
pub fn check_size(groups: usize, cells: usize) -> Result<()> {
    let (limit, what) = if groups > MAX_GROUPS {
        (MAX_GROUPS, "groups; group more coarsely")
    } else if cells > MAX_STATE_CELLS {
        (MAX_STATE_CELLS, "values in memory; ask for fewer columns, add a LIMIT to plain rows")
    } else {
        return Ok(());
    };
    let message = format!("the query needs more than {limit} {what}, or narrow it with WHERE");
    Err(Error::new(ErrorCode::LimitExceeded, message))
}
