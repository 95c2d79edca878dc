//! Which files the log consists of, and how much of each is known to be synced.
//!
//! The engine opens with whatever files it finds, and cuts a file at a bad checksum. That is right
//! for a torn write, but after a lost file or a flipped bit it would silently drop acknowledged
//! entries. The manifest tells the two apart.
//!
//! It is overwritten after each sync of the log, but is itself synced only when a file is added or
//! is about to be removed. A stale or unreadable manifest only claims less.
//!
//! Its bytes are little-endian `u64`s: each queue's first sequence number that is not purged; the
//! number of files; each file's queue, sequence number and length; and the CRC-32 of all that.
//! The first release wrote, for each queue, its newest file's sequence number and length and the
//! CRC-32 of those two. That is read too.

use std::{collections::BTreeMap, path::Path};

pub(super) const MANIFEST_FILE: &str = "synced";

const EXTENSIONS: [&str; 2] = ["raftlog", "rewrite"];

/// One of the engine's files. Its queue is a `LogQueue`, as a number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct FileId {
    pub queue: usize,
    sequence: u64,
}

impl FileId {
    pub fn of(path: &Path) -> Option<Self> {
        let queue = EXTENSIONS.iter().position(|name| path.extension() == Some(name.as_ref()))?;
        let id = Self { queue, sequence: path.file_stem()?.to_str()?.parse().ok()? };
        path.ends_with(id.name()).then_some(id)
    }

    pub fn name(self) -> String {
        format!("{:016}.{}", self.sequence, EXTENSIONS[self.queue])
    }

    fn next(self) -> Self {
        Self { sequence: self.sequence + 1, ..self }
    }
}

pub(super) type Lengths = BTreeMap<FileId, u64>;

fn has_later_file(files: &Lengths, id: FileId) -> bool {
    files.range(id.next()..).next().is_some_and(|(later, _)| later.queue == id.queue)
}

#[derive(Default)]
pub(super) struct Manifest {
    /// For each queue, the files before this one are purged, though a crash may have left some.
    first_kept: [u64; 2],
    synced: Lengths,
    /// In the first release's form, which may name a file that has since been purged.
    is_partial: bool,
}

impl Manifest {
    pub fn decode(bytes: &[u8]) -> Self {
        let words: Vec<u64> = bytes.as_chunks().0.iter().copied().map(u64::from_le_bytes).collect();
        Self::decode_whole(&words).unwrap_or_else(|| Self::decode_partial(&words))
    }

    fn decode_whole(words: &[u64]) -> Option<Self> {
        let files = usize::try_from(*words.get(2)?).ok().filter(|files| *files < words.len())?;
        let [append, rewrite, _, files @ ..] = checked(words.get(..3 + 3 * files + 1)?)? else {
            return None;
        };
        let file = |&[queue, sequence, length]: &[u64; 3]| {
            (queue < 2).then_some((FileId { queue: queue as usize, sequence }, length))
        };
        let synced = files.as_chunks().0.iter().map(file).collect::<Option<_>>()?;
        Some(Self { first_kept: [*append, *rewrite], synced, is_partial: false })
    }

    fn decode_partial(words: &[u64]) -> Self {
        let newest = words.chunks_exact(3).zip(0..2).filter_map(|(slot, queue)| {
            checked(slot).map(|slot| (FileId { queue, sequence: slot[0] }, slot[1]))
        });
        Self { synced: newest.collect(), is_partial: true, ..Self::default() }
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut words = self.first_kept.to_vec();
        words.push(self.synced.len() as u64);
        for (id, length) in &self.synced {
            words.extend([id.queue as u64, id.sequence, *length]);
        }
        words.push(checksum(&words));
        to_bytes(&words)
    }

    /// Holds the manifest against the files that there are, and adds those that it does not list.
    ///
    /// # Errors
    /// The first file that is missing or too short.
    pub fn reconcile(&mut self, found: &Lengths) -> Result<(), FileId> {
        if self.is_partial {
            self.synced.retain(|id, _| found.contains_key(id) || !has_later_file(found, *id));
        }
        if let Some((id, _)) = self.synced.iter().find(|(id, synced)| found.get(id) < Some(synced))
        {
            return Err(*id);
        }
        for (&id, &length) in found {
            if self.is_purged(id) || !has_later_file(found, id) {
                continue;
            }
            if !found.contains_key(&id.next()) {
                return Err(id.next());
            }
            // The engine syncs a file before it starts the next.
            self.synced.insert(id, length);
        }
        Ok(())
    }

    /// How much of this file is known to be synced.
    pub fn synced(&self, id: FileId) -> u64 {
        self.synced.get(&id).copied().unwrap_or(0)
    }

    pub fn set_synced(&mut self, id: FileId, length: u64) {
        self.synced.insert(id, length);
    }

    pub fn is_purged(&self, id: FileId) -> bool {
        id.sequence < self.first_kept[id.queue]
    }

    /// Gives up `id`, which must be the oldest file of its queue.
    pub fn purge(&mut self, id: FileId) {
        self.synced.remove(&id);
        self.first_kept[id.queue] = id.next().sequence;
    }
}

/// All but the last word, if that is their checksum.
fn checked(words: &[u64]) -> Option<&[u64]> {
    let (last, content) = words.split_last()?;
    (*last == checksum(content)).then_some(content)
}

fn checksum(words: &[u64]) -> u64 {
    crc32fast::hash(&to_bytes(words)).into()
}

fn to_bytes(words: &[u64]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}
