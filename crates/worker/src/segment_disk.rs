//! Keeps the bytes of a damaged segment out of snapshots.

use std::sync::Arc;

use bytes::Bytes;
use pcube_model::{Error, Result};
use pcube_replica::{Chunks, Disk, file_group};
use pcube_segment::Segment;

use crate::shards::Shards;

/// The shards' disk as Raft gets it. Segments are checked as they are sent in a snapshot, so that a
/// damaged replica is taken out of service instead of being copied.
pub struct SegmentDisk {
    pub disk: Arc<dyn Disk>,
    pub shards: Arc<Shards>,
}

impl Disk for SegmentDisk {
    fn write(&self, name: &str, bytes: &[u8]) -> Result<()> {
        self.disk.write(name, bytes)
    }

    fn append(&self, name: &str, bytes: &[u8]) -> Result<()> {
        self.disk.append(name, bytes)
    }

    fn read(&self, name: &str) -> Result<Bytes> {
        self.disk.read(name)
    }

    fn chunks(&self, name: &str, chunk_bytes: usize) -> Result<Chunks> {
        let shard = file_group(name).and_then(|shard| self.shards.get(shard).ok());
        let note = move |error: &Error| shard.iter().for_each(|shard| shard.note(error));
        let segment = Segment::from_bytes(name, self.read(name)?).inspect_err(&note)?;
        let total = segment.bytes().len();
        Ok(Box::new((0..total).step_by(chunk_bytes).map(move |start| {
            segment.copy(start..total.min(start + chunk_bytes)).inspect_err(&note)
        })))
    }

    fn list(&self) -> Result<Vec<String>> {
        self.disk.list()
    }

    fn remove(&self, name: &str) -> Result<()> {
        self.disk.remove(name)
    }
}
