//! The [`Log`], on `raft-engine`.
//!
//! The engine has two queues of files. Changes go to the append queue. Purging copies what is still
//! needed of its old files to the rewrite queue, and that queue onto its own end when it is mostly
//! garbage.

mod files;
mod folder;
mod guard;
mod manifest;
mod memory;

use std::{ops::Range, path::Path, sync::Arc, thread};

use pcube_model::{Error, ErrorCode, Result};
use raft_engine::{Command, LogBatch, MessageExt, ReadableSize, internals::LogQueue};

pub use self::memory::MemoryFolder;
use self::{
    files::GuardedFiles,
    folder::{Folder, RealFolder},
    guard::Guard,
    manifest::FileId,
};
use crate::{Change, Entry, GroupId, Log, StoredGroup, disk::create_folder, log::not_whole};

type Engine = raft_engine::Engine<GuardedFiles>;

const STATE: &[u8] = b"state";
const CHECKPOINT: &[u8] = b"checkpoint";

const FILE_BYTES: u64 = 16 << 20;
/// Reading an entry reads its whole batch, so batches are cut near this size.
const BATCH_BYTES: usize = 4 << 20;

struct RaftEntries;

impl MessageExt for RaftEntries {
    type Entry = Entry;

    fn index(entry: &Entry) -> u64 {
        entry.index
    }
}

/// A log in a folder of its own.
pub struct EngineLog {
    engine: Engine,
    guard: Arc<Guard>,
    file_bytes: u64,
}

impl EngineLog {
    /// Opens the log in `folder`, creating it if need be.
    ///
    /// # Errors
    /// [`ErrorCode::Corrupt`] if a file is missing, short or damaged. A torn last write is dropped.
    /// Damage within an entry shows when it is read.
    pub fn open(folder: &Path) -> Result<Self> {
        create_folder(folder).map_err(|cause| Error::io("create", folder, &cause))?;
        Self::open_in(Box::new(RealFolder(folder.to_owned())), FILE_BYTES)
    }

    /// Whether `folder` holds any file of a log.
    pub fn exists(folder: &Path) -> bool {
        let mut entries = folder.read_dir().into_iter().flatten().flatten();
        entries.any(|entry| FileId::of(&entry.path()).is_some())
    }

    fn open_in(folder: Box<dyn Folder>, file_bytes: u64) -> Result<Self> {
        let path = folder.listing();
        let not_text = || Error::invalid(format!("the path {} is not UTF-8", path.display()));
        let config = raft_engine::Config {
            dir: path.to_str().ok_or_else(not_text)?.to_owned(),
            target_file_size: ReadableSize(file_bytes),
            // Large entries are packed already.
            batch_compression_threshold: ReadableSize(0),
            enable_log_recycle: false,
            recovery_threads: 1,
            ..raft_engine::Config::default()
        };
        let guard = Arc::new(Guard::open(folder)?);
        let engine = Engine::open_with_file_system(config, Arc::new(GuardedFiles(guard.clone())));
        Ok(Self { engine: check(&guard, engine)?, guard, file_bytes })
    }

    /// Runs a call that reads entries, on a new thread.
    ///
    /// The engine keeps the last batch that each thread read, under its place in a file but not
    /// under its log. A thread that has read from another log could be given that log's entries.
    fn with_empty_cache<T: Send>(
        &self,
        read: impl FnOnce() -> raft_engine::Result<T> + Send,
    ) -> Result<T> {
        self.guard.check()?;
        let result = thread::scope(|scope| {
            // While it rewrites, the engine panics on an entry that it cannot read.
            let unreadable = |_| raft_engine::Error::Corruption("an entry cannot be read".into());
            thread::Builder::new().spawn_scoped(scope, read)?.join().map_err(unreadable)?
        });
        check(&self.guard, result)
    }

    /// `Engine::sync` does nothing, because it skips empty batches.
    fn sync(&self) -> Result<()> {
        let mut batch = LogBatch::default();
        batch.delete(0, b"nothing".to_vec());
        check(&self.guard, self.engine.write(&mut batch, true)).map(drop)
    }

    /// Runs one of the engine's rewrites, and removes the files that it frees.
    fn rewrite(&self, rewrite: impl FnOnce() + Send) -> Result<()> {
        self.with_empty_cache(|| {
            rewrite();
            Ok(())
        })?;
        self.guard.remove_purged()
    }
}

fn check<T>(guard: &Guard, result: raft_engine::Result<T>) -> Result<T> {
    use raft_engine::Error::{Io, Other, TryAgain};
    guard.check()?;
    let folder = guard.folder.path();
    result.map_err(|cause| match cause {
        Io(cause) => Error::io("use the log in", folder, &cause),
        // The engine files a batch that will not decompress under `Other`, but it is damage.
        Other(_) | TryAgain(_) if !cause.to_string().contains("Decompression failed") => {
            let message = format!("cannot use the log in {}: {cause}", folder.display());
            Error::new(ErrorCode::Io, message)
        }
        _ => not_whole(format_args!("the log in {} is damaged ({cause})", folder.display())),
    })
}

impl Log for EngineLog {
    fn groups(&self) -> Result<Vec<StoredGroup>> {
        self.guard.check()?;
        let mut groups = self.engine.raft_groups();
        groups.sort_unstable();
        let stored = groups.into_iter().filter_map(|group| {
            Some(StoredGroup {
                group,
                state: self.engine.get(group, STATE)?.into(),
                checkpoint: self.engine.get(group, CHECKPOINT).map(Into::into),
                first_index: self.engine.first_index(group),
            })
        });
        Ok(stored.collect())
    }

    fn entries(&self, group: GroupId, range: Range<u64>, max_bytes: u64) -> Result<Vec<Entry>> {
        let max_bytes = usize::try_from(max_bytes).ok();
        let Range { start, end } = range;
        self.with_empty_cache(|| {
            let mut found = Vec::new();
            self.engine
                .fetch_entries_to::<RaftEntries>(group, start, end, max_bytes, &mut found)?;
            if found.is_empty() { Err(raft_engine::Error::EntryNotFound) } else { Ok(found) }
        })
    }

    fn write(&self, changes: &[Change], sync: bool) -> Result<()> {
        let mut batch = LogBatch::default();
        for (position, change) in changes.iter().enumerate() {
            check(&self.guard, add_change(&mut batch, change))?;
            let is_last = position + 1 == changes.len();
            if is_last || batch.approximate_size() >= BATCH_BYTES {
                check(&self.guard, self.engine.write(&mut batch, sync && is_last))?;
            }
        }
        Ok(())
    }

    /// The engine's own policy will not do: it never frees the file that it is writing, and lets a
    /// group with a few dozen old entries hold on to every later file.
    fn purge(&self, live_bytes: u64) -> Result<()> {
        let [append_bytes, rewrite_bytes] = self.guard.queue_bytes();
        let used_bytes = append_bytes + rewrite_bytes;
        let slack_bytes = self.file_bytes / 64;
        let (first, last) = self.engine.file_span(LogQueue::Append);
        // A small log is cheap to copy whole. In a large one, recent entries will soon be dropped.
        let is_small = live_bytes <= self.file_bytes / 4;
        let last_purged = if is_small && used_bytes > slack_bytes + 8 * live_bytes {
            last
        } else if used_bytes > 16 * self.file_bytes + 4 * live_bytes {
            first + (last - first) * 3 / 4
        } else {
            return Ok(());
        };
        // What the purge frees may rest on a change that is not synced yet.
        self.sync()?;
        let purger = self.engine.purge_manager();
        if rewrite_bytes > slack_bytes / 2 + 2 * live_bytes {
            self.rewrite(|| purger.must_rewrite_rewrite_queue())?;
        }
        self.rewrite(|| purger.must_rewrite_append_queue(Some(last_purged), None))
    }
}

fn add_change(batch: &mut LogBatch, change: &Change) -> raft_engine::Result<()> {
    let group = change.group;
    if change.clear {
        batch.add_command(group, Command::Clean);
    }
    // This must come before the entries: the engine panics on a gap, and on every reopening.
    if let Some(index) = change.drop_before {
        batch.add_command(group, Command::Compact { index });
    }
    batch.add_entries::<RaftEntries>(group, &change.entries)?;
    if let Some(checkpoint) = &change.checkpoint {
        batch.put(group, CHECKPOINT.to_vec(), checkpoint.to_vec())?;
    }
    batch.put(group, STATE.to_vec(), change.state.to_vec())
}
