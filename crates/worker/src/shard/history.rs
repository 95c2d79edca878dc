//! A replica's recent committed states, which queries and merges read while writes go on.

use std::{
    collections::VecDeque,
    sync::{Arc, Weak},
    time::Duration,
};

use super::{Change, Piece};

/// Bounds the memory of a shard that commits thousands of times a second.
const MAX_STATES: usize = 8192;

struct Committed {
    pieces: Arc<[Piece]>,
    /// The write that led here.
    changes: Arc<[Change]>,
    made: Duration,
}

/// While this lives, every write after this many is remembered.
pub type Pin = Arc<u64>;

pub struct History {
    /// How many writes the oldest state reflects. Each later state reflects one more.
    first: u64,
    /// Never empty.
    states: VecDeque<Committed>,
    pins: Vec<Weak<u64>>,
}

impl History {
    pub fn new(writes: u64, pieces: Vec<Piece>, now: Duration) -> Self {
        let state = Committed { pieces: pieces.into(), changes: Arc::new([]), made: now };
        Self { first: writes, states: [state].into(), pins: Vec::new() }
    }

    /// How many writes the latest state reflects.
    pub fn writes(&self) -> u64 {
        self.first + self.states.len() as u64 - 1
    }

    pub fn latest(&self) -> &Arc<[Piece]> {
        &self.states[self.states.len() - 1].pieces
    }

    /// When the latest write arrived.
    pub fn written(&self) -> Duration {
        self.states[self.states.len() - 1].made
    }

    pub fn at(&self, writes: u64) -> Option<&Arc<[Piece]>> {
        Some(&self.states.get(writes.checked_sub(self.first)? as usize)?.pieces)
    }

    /// The changes that lead from one state to a later one.
    pub fn between(&self, from: u64, to: u64) -> Option<Vec<Change>> {
        let skipped = from.checked_sub(self.first)? as usize + 1;
        let states = self.states.iter().skip(skipped).take(to.checked_sub(from)? as usize);
        Some(states.flat_map(|state| state.changes.iter().cloned()).collect())
    }

    pub fn push(&mut self, pieces: Vec<Piece>, changes: Arc<[Change]>, now: Duration) {
        self.states.push_back(Committed { pieces: pieces.into(), changes, made: now });
    }

    /// Gives the latest state other segments, which hold the same rows.
    pub fn repack(&mut self, pieces: Vec<Piece>) {
        let last = self.states.len() - 1;
        self.states[last].pieces = pieces.into();
    }

    pub fn pin(&mut self, writes: u64) -> Pin {
        let pin = Arc::new(writes);
        self.pins.push(Arc::downgrade(&pin));
        pin
    }

    /// Forgets the states that were replaced before `time`.
    pub fn forget_before(&mut self, time: Duration) {
        self.pins.retain(|pin| pin.strong_count() > 0);
        let pinned = self.pins.iter().filter_map(Weak::upgrade).map(|pin| *pin).min();
        while self
            .states
            .get(1)
            .is_some_and(|next| next.made < time || self.states.len() > MAX_STATES)
            && pinned.is_none_or(|pinned| self.first < pinned)
        {
            self.states.pop_front();
            self.first += 1;
        }
    }
}
