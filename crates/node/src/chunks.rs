//! Segments in slices small enough for a log entry or a message.

use std::{mem, sync::Arc};

use bytes::Bytes;
use pcube_format::stored;
use pcube_model::Result;
use pcube_protocol::node::Chunk;
use pcube_segment::{Segment, View};

/// Cuts a segment into slices of at most `size` bytes, without copying.
pub fn chunks(segment: Bytes, deletions: Bytes, size: usize) -> impl Iterator<Item = Chunk> {
    let total = segment.len();
    (0..total).step_by(size).map(move |offset| {
        let end = total.min(offset + size);
        Chunk {
            offset: offset as u64,
            total: total as u64,
            bytes: segment.slice(offset..end),
            deletions: if end == total { deletions.clone() } else { Bytes::new() },
        }
    })
}

/// The slices of a segment that have arrived so far.
#[derive(Clone, Debug, Default)]
pub struct Assembly(Vec<u8>);

stored!(struct Assembly(x));

impl Assembly {
    /// Adds the next slice, ignoring any other, and gives the segment once it is whole.
    pub fn push(&mut self, chunk: &Chunk) -> Option<Bytes> {
        if chunk.offset != self.0.len() as u64 {
            return None;
        }
        self.0.extend_from_slice(&chunk.bytes);
        (self.0.len() as u64 == chunk.total).then(|| mem::take(&mut self.0).into())
    }
}

/// The view of an encoded segment less its `deletions`, which are empty if there are none.
pub fn restore_view(name: &str, segment: Bytes, deletions: &[u8]) -> Result<View> {
    let segment = Arc::new(Segment::from_bytes(name, segment)?);
    if deletions.is_empty() { Ok(View::new(segment)) } else { View::restore(segment, deletions) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn repeated_and_early_chunks_are_ignored() {
        let segment = Bytes::from_static(b"abcdefgh");
        let parts: Vec<_> = chunks(segment.clone(), Bytes::from_static(b"x"), 3).collect();
        let mut assembly = Assembly::default();
        for index in [1, 0, 0, 2, 1, 0, 1] {
            assert_eq!(assembly.push(&parts[index]), None);
        }
        assert_eq!(assembly.push(&parts[2]), Some(segment));
        assert_eq!((&parts[1].deletions[..], &parts[2].deletions[..]), (&b""[..], &b"x"[..]));
    }
}
