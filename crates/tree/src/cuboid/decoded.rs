//! Keeps the cuboids that were decoded from models, within a limit for the whole process.

use std::{
    collections::VecDeque,
    sync::{Arc, Weak},
};

use parking_lot::Mutex;
use pcube_model::Result;

use crate::Segment;

static RECENT: Recent = Recent::new(256 << 20);

/// Owns the segments, the least recently used first. One that it lets go lives on only in the
/// queries that are reading it.
struct Recent {
    max_bytes: usize,
    segments: Mutex<VecDeque<Arc<Segment>>>,
}

/// Where one cuboid is found at one depth, for as long as it is kept.
pub(super) struct Slot {
    recent: &'static Recent,
    segment: Mutex<Weak<Segment>>,
}

impl Recent {
    const fn new(max_bytes: usize) -> Self {
        Self { max_bytes, segments: Mutex::new(VecDeque::new()) }
    }

    fn touch(&self, segment: &Arc<Segment>) {
        self.forget(segment);
        let mut segments = self.segments.lock();
        segments.push_back(segment.clone());
        let mut bytes: usize = segments.iter().map(|kept| kept.bytes().len()).sum();
        while let Some(oldest) = segments.pop_front_if(|_| bytes > self.max_bytes) {
            bytes -= oldest.bytes().len();
        }
    }

    fn forget(&self, segment: &Arc<Segment>) {
        self.segments.lock().retain(|kept| !Arc::ptr_eq(kept, segment));
    }
}

impl Slot {
    /// Queries that want it at once wait for the first to decode it.
    pub fn get_or_decode(&self, decode: impl FnOnce() -> Result<Segment>) -> Result<Arc<Segment>> {
        let mut known = self.segment.lock();
        let segment = known.upgrade().map_or_else(|| decode().map(Arc::new), Ok)?;
        *known = Arc::downgrade(&segment);
        self.recent.touch(&segment);
        Ok(segment)
    }
}

impl Default for Slot {
    fn default() -> Self {
        Self { recent: &RECENT, segment: Mutex::default() }
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        if let Some(segment) = self.segment.get_mut().upgrade() {
            self.recent.forget(&segment);
        }
    }
}

#[cfg(test)]
mod tests {
    use pcube_model::{Batch, DataType, Layout, Values};

    use super::*;

    #[test]
    fn the_least_recently_used_goes_first_and_none_outlives_its_slot() {
        let batch = Batch { columns: vec![Values::Int((0..100).collect()).into()] };
        let bytes =
            Segment::encode(&Layout::new(vec![DataType::BigInt], vec![], 64), &batch).unwrap();
        let recent: &Recent = Box::leak(Box::new(Recent::new(2 * bytes.len())));
        let slots = [(); 3].map(|()| Slot { recent, segment: Mutex::default() });
        let mut decoded = Vec::new();
        for at in [0, 1, 0, 2, 0, 1] {
            let decode = || {
                decoded.push(at);
                Segment::from_bytes("", bytes.clone().into())
            };
            assert_eq!(slots[at].get_or_decode(decode).unwrap().rows(), 100);
        }
        assert_eq!(decoded, [0, 1, 2, 1]);
        drop(slots);
        assert!(recent.segments.lock().is_empty());
    }
}
