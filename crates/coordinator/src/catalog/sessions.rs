//! Which writes may still commit.
//!
//! A coordinator numbers its writes within a session, and says with each command which of them it
//! is finished with. Those can never commit afterwards, so that is how a write aborts. Closing the
//! session aborts them all. The catalog thus remembers only the writes that are in flight.

use std::{cmp::Reverse, collections::BTreeMap};

use pcube_format::stored;
use pcube_protocol::node::{NodeId, Verdict};

pub type SessionId = u64;

/// The writes that a coordinator is finished with. The set only grows.
#[derive(Clone, Default)]
pub struct Finished {
    pub below: u64,
    /// In rising order.
    pub except: Vec<u64>,
}

stored!(struct Finished { below, except });

impl Finished {
    fn contains(&self, number: u64) -> bool {
        number < self.below && self.except.binary_search(&number).is_err()
    }

    fn recency(&self) -> impl Ord + use<> {
        (self.below, Reverse(self.except.len()))
    }
}

#[derive(Clone)]
pub struct Session {
    pub node: NodeId,
    finished: Finished,
    /// Kept until the coordinator has heard, so that a repeated commit gets the same answer.
    pub decided: BTreeMap<u64, Verdict>,
}

stored!(struct Session { node, finished, decided });

impl Session {
    pub fn new(node: NodeId) -> Self {
        Self { node, finished: Finished::default(), decided: BTreeMap::new() }
    }

    pub fn finish(&mut self, finished: Finished) {
        if finished.recency() > self.finished.recency() {
            self.decided.retain(|&number, _| !finished.contains(number));
            self.finished = finished;
        }
    }

    pub fn has_ended(&self, number: u64) -> bool {
        self.finished.contains(number) || self.decided.contains_key(&number)
    }
}
