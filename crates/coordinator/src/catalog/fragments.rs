//! Actions that are too long for one log entry.
//!
//! A commit grows with the shards and columns that it touches, and a draft with its router. Such an
//! action is logged in fragments, which change nothing that a statement sees. One more entry then
//! carries out all of it, so it is as atomic as a short one.

use std::{collections::BTreeMap, ops::Range};

use bytes::Bytes;
use pcube_format::stored;
use pcube_model::{Error, Result};
use pcube_node::from_record;
use pcube_protocol::node::TxnId;

use super::Action;

/// The fragments of the writes in flight, by write and number.
#[derive(Clone, Default)]
pub struct Fragments(BTreeMap<(TxnId, u32), Bytes>);

stored!(struct Fragments(x));

impl Fragments {
    pub fn insert(&mut self, txn: TxnId, number: u32, bytes: Bytes) {
        self.0.insert((txn, number), bytes);
    }

    /// The fragments stay, since the action may have to wait for a lock and be asked for again.
    pub fn assemble(&self, txn: TxnId, numbers: Range<u32>) -> Result<Action> {
        let mut encoded = Vec::new();
        for number in numbers {
            let missing = || Error::internal("the catalog lacks a fragment of a write");
            encoded.extend_from_slice(self.0.get(&(txn, number)).ok_or_else(missing)?);
        }
        from_record(&encoded)
    }

    pub fn writes(&self) -> impl Iterator<Item = TxnId> {
        self.0.keys().map(|&(txn, _)| txn)
    }

    pub fn release(&mut self, ended: &[TxnId]) {
        self.0.retain(|(txn, _), _| !ended.contains(txn));
    }
}
