//! A node's cache of the cuboids that were decoded from models.

use std::{
    collections::VecDeque,
    sync::{Arc, OnceLock, Weak},
};

use parking_lot::Mutex;
use pcube_model::Result;
use pcube_segment::Segment;

const MAX_BYTES: usize = 256 << 20;

/// Keeps the decoded cuboids that were used last. One that it lets go lives on only in the queries
/// that are reading it.
pub struct DecodedCuboids {
    max_bytes: usize,
    /// The least recently used first.
    entries: Mutex<VecDeque<Arc<Entry>>>,
}

struct Entry {
    /// The segment that holds the models.
    source: Weak<Segment>,
    /// The cuboid's position there, and how many layers of residuals were read.
    key: (usize, usize),
    decoded: OnceLock<Result<Arc<Segment>>>,
}

impl Default for DecodedCuboids {
    fn default() -> Self {
        Self { max_bytes: MAX_BYTES, entries: Mutex::default() }
    }
}

impl DecodedCuboids {
    /// Forgets the cuboids of segments that are gone, and the oldest of those past the limit.
    pub fn trim(&self) {
        let mut entries = self.entries.lock();
        entries.retain(|entry| entry.source.strong_count() > 0);
        let mut bytes: usize = entries.iter().map(|entry| entry.bytes()).sum();
        while let Some(oldest) = entries.pop_front_if(|_| bytes > self.max_bytes) {
            bytes = bytes.saturating_sub(oldest.bytes());
        }
    }

    /// Queries that want the same cuboid at once wait for the first to decode it.
    pub(super) fn get_or_decode(
        &self,
        source: &Arc<Segment>,
        key: (usize, usize),
        decode: impl FnOnce() -> Result<Segment>,
    ) -> Result<Arc<Segment>> {
        let entry = self.touch(Arc::downgrade(source), key);
        let decoded = entry.decoded.get_or_init(|| decode().map(Arc::new)).clone();
        self.trim();
        decoded
    }

    /// Finds or adds an entry, and makes it the most recent.
    fn touch(&self, source: Weak<Segment>, key: (usize, usize)) -> Arc<Entry> {
        let mut entries = self.entries.lock();
        let known =
            entries.iter().position(|entry| entry.key == key && entry.source.ptr_eq(&source));
        let known = known.and_then(|at| entries.remove(at));
        let entry =
            known.unwrap_or_else(|| Arc::new(Entry { source, key, decoded: OnceLock::new() }));
        entries.push_back(entry.clone());
        entry
    }
}

impl Entry {
    fn bytes(&self) -> usize {
        self.decoded.get().into_iter().flatten().map(|segment| segment.bytes().len()).sum()
    }
}

#[cfg(test)]
mod tests {
    use pcube_model::{Batch, DataType, Layout, Values};

    use super::*;

    #[test]
    fn the_least_recently_used_goes_first_and_none_outlives_its_segment() {
        let batch = Batch { columns: vec![Values::Int((0..100).collect()).into()] };
        let bytes =
            Segment::encode(&Layout::new(vec![DataType::BigInt], vec![], 64), &batch).unwrap();
        let open = || Segment::from_bytes("", bytes.clone().into());
        let cache = DecodedCuboids { max_bytes: 2 * bytes.len(), entries: Mutex::default() };
        let source = Arc::new(open().unwrap());
        let mut decoded = Vec::new();
        for at in [0, 1, 0, 2, 0, 1] {
            let decode = || {
                decoded.push(at);
                open()
            };
            assert_eq!(cache.get_or_decode(&source, (at, 0), decode).unwrap().rows(), 100);
        }
        assert_eq!(decoded, [0, 1, 2, 1]);
        drop(source);
        cache.trim();
        assert!(cache.entries.lock().is_empty());
    }
}
