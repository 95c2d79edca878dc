//! What a coordinator keeps alive on workers.

use std::collections::{BTreeMap, BTreeSet};

use parking_lot::Mutex;
use pcube_protocol::node::{NodeId, ReaderId};

/// The workers on which each live reader has streams, or cursors that list plain rows.
///
/// A reader opens all its streams at the start, to see one version, and may come to the last of
/// them hours later. So they are renewed until it is dropped, and expire only if this node is lost.
#[derive(Default)]
pub struct Leases(Mutex<BTreeSet<(NodeId, ReaderId)>>);

impl Leases {
    pub fn add(&self, node: NodeId, reader: ReaderId) {
        self.0.lock().insert((node, reader));
    }

    pub fn remove(&self, node: NodeId, reader: ReaderId) {
        self.0.lock().remove(&(node, reader));
    }

    pub fn by_node(&self) -> BTreeMap<NodeId, Vec<ReaderId>> {
        let mut readers = BTreeMap::<_, Vec<_>>::new();
        for &(node, reader) in self.0.lock().iter() {
            readers.entry(node).or_default().push(reader);
        }
        readers
    }
}
