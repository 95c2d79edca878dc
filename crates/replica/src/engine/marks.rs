//! How far the log is known to have been synced.
//!
//! After a crash the engine cuts its newest file at the first bad checksum. That is right for a
//! torn write, but after a flipped bit it would silently drop acknowledged entries. So each sync is
//! noted in a side file, and nothing below that mark may be cut. The side file itself is never
//! synced: a stale or unreadable mark only claims less.
//!
//! The file has a slot for each of the engine's two queues: the sequence number of its newest file,
//! the synced length of that file, and the CRC-32 of those two, each as a little-endian `u64`.

use std::{
    fs::{File, OpenOptions},
    io,
    os::unix::fs::FileExt,
    path::Path,
};

const EXTENSIONS: [&str; 2] = ["raftlog", "rewrite"];
const SLOT_BYTES: usize = 24;

/// One of the engine's files.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct FileId {
    queue: usize,
    sequence: u64,
}

impl FileId {
    pub fn of(path: &Path) -> Option<Self> {
        let queue = EXTENSIONS.iter().position(|name| path.extension() == Some(name.as_ref()))?;
        Some(Self { queue, sequence: path.file_stem()?.to_str()?.parse().ok()? })
    }

    pub fn name(self) -> String {
        format!("{:016}.{}", self.sequence, EXTENSIONS[self.queue])
    }
}

pub(super) struct Marks {
    file: File,
    slots: [Option<(FileId, u64)>; 2],
}

impl Marks {
    pub fn open(path: &Path) -> io::Result<Self> {
        let file =
            OpenOptions::new().read(true).write(true).create(true).truncate(false).open(path)?;
        let slots = [0, 1].map(|queue| {
            let mut slot = [[0; 8]; 3];
            file.read_exact_at(slot.as_flattened_mut(), (queue * SLOT_BYTES) as u64).ok()?;
            let [sequence, length, _] = slot.map(u64::from_le_bytes);
            (slot == encode(sequence, length)).then_some((FileId { queue, sequence }, length))
        });
        Ok(Self { file, slots })
    }

    /// How much of this file is known to be synced.
    pub fn synced(&self, id: FileId) -> u64 {
        self.slots[id.queue].filter(|(marked, _)| *marked == id).map_or(0, |(_, length)| length)
    }

    pub fn set(&mut self, id: FileId, length: u64) -> io::Result<()> {
        self.slots[id.queue] = Some((id, length));
        let slot = encode(id.sequence, length);
        self.file.write_all_at(slot.as_flattened(), (id.queue * SLOT_BYTES) as u64)
    }

    /// A marked file that is missing or too short, given the length of each file there is.
    pub fn find_loss(&self, files: &[(FileId, u64)]) -> Option<FileId> {
        let is_kept = |(marked, synced): &(FileId, u64)| {
            let mut queue = files.iter().filter(|(id, _)| id.queue == marked.queue);
            queue.any(|(id, length)| (id.sequence, length) >= (marked.sequence, synced))
        };
        self.slots.into_iter().flatten().find(|mark| !is_kept(mark)).map(|(id, _)| id)
    }
}

fn encode(sequence: u64, length: u64) -> [[u8; 8]; 3] {
    let checksum = crc32fast::hash([sequence, length].map(u64::to_le_bytes).as_flattened());
    [sequence, length, checksum.into()].map(u64::to_le_bytes)
}
