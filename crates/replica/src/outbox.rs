//! The effects that groups have asked for since the last flush.

use std::{
    collections::{BTreeMap, BTreeSet},
    mem,
};

use crate::{
    Change, Event, GroupId, NodeId,
    packet::{Letter, Packet},
};

/// A packet is cut at this size, unless it holds a single letter.
const PACKET_BYTES: usize = 1 << 20;

#[derive(Default)]
pub(crate) struct Outbox {
    /// Letters that promise nothing about this node's disk.
    pub before_write: Mail,
    pub changes: Vec<Change>,
    pub must_sync: bool,
    pub after_write: Mail,
    /// Files to remove once `changes` are durable.
    pub garbage: Vec<String>,
    pub events: Vec<(GroupId, Event)>,
    /// Told last, when the machines have caught up with everything else in the flush.
    pub checkpoints_wanted: BTreeSet<GroupId>,
}

impl Outbox {
    pub fn is_empty(&self) -> bool {
        self.before_write.0.is_empty()
            && self.changes.is_empty()
            && self.after_write.0.is_empty()
            && self.garbage.is_empty()
            && self.events.is_empty()
    }
}

/// Letters by destination.
#[derive(Default)]
pub(crate) struct Mail(BTreeMap<NodeId, Vec<Letter>>);

impl Mail {
    pub fn push(&mut self, to: NodeId, letter: Letter) {
        self.0.entry(to).or_default().push(letter);
    }

    pub fn post(&mut self, from: NodeId, send: &mut dyn FnMut(Packet)) {
        for (to, queued) in mem::take(&mut self.0) {
            let (mut letters, mut bytes) = (Vec::new(), 0);
            for letter in queued {
                if bytes > 0 && bytes + letter.bytes() > PACKET_BYTES {
                    send(Packet { from, to, letters: mem::take(&mut letters) });
                    bytes = 0;
                }
                bytes += letter.bytes();
                letters.push(letter);
            }
            send(Packet { from, to, letters });
        }
    }
}
