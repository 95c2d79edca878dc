//! The production [`Log`], on `raft-engine`.

mod files;
mod marks;

use std::{
    ops::Range,
    path::{Path, PathBuf},
    sync::Arc,
};

use parking_lot::Mutex;
use pcube_model::{Error, ErrorCode, Result};
use raft_engine::{Command, LogBatch, MessageExt, ReadableSize};

use self::files::GuardedFiles;
use crate::{Change, Entry, GroupId, Log, StoredGroup, disk::create_folder};

type Engine = raft_engine::Engine<GuardedFiles>;

const STATE: &[u8] = b"state";
const CHECKPOINT: &[u8] = b"checkpoint";

const FILE_BYTES: u64 = 16 << 20;
/// Reading an entry reads its whole batch, so batches are cut near this size.
const BATCH_BYTES: usize = 4 << 20;
/// A busy log is purged when it has this much garbage; purging copies old live entries.
const BUSY_GARBAGE_BYTES: u64 = 256 << 20;
/// A log with little in it is shrunk as soon as it has this much garbage.
const QUIET_GARBAGE_BYTES: u64 = 256 << 10;
const QUIET_LIVE_BYTES: u64 = 4 << 20;

struct RaftEntries;

impl MessageExt for RaftEntries {
    type Entry = Entry;

    fn index(entry: &Entry) -> u64 {
        entry.index
    }
}

/// A log in a folder of its own.
pub struct EngineLog {
    folder: PathBuf,
    files: Arc<GuardedFiles>,
    state: Mutex<State>,
}

struct State {
    /// Absent only after reopening failed.
    engine: Option<Engine>,
    /// About how much of the disk the log takes.
    used_bytes: u64,
}

impl EngineLog {
    /// Opens the log in `folder`, creating it if need be.
    ///
    /// # Errors
    /// [`ErrorCode::Corrupt`] if anything that was synced is damaged. A torn last write is dropped.
    pub fn open(folder: &Path) -> Result<Self> {
        create_folder(folder).map_err(|cause| Error::io("create", folder, &cause))?;
        let files = Arc::new(GuardedFiles::open(folder)?);
        let state = Mutex::new(State { engine: None, used_bytes: files.bytes_at_opening() });
        let log = Self { folder: folder.to_owned(), files, state };
        log.reopen(&mut log.state.lock(), FILE_BYTES)?;
        Ok(log)
    }

    fn reopen(&self, state: &mut State, file_bytes: u64) -> Result<()> {
        let not_text =
            || Error::invalid(format!("the path {} is not UTF-8", self.folder.display()));
        let config = raft_engine::Config {
            dir: self.folder.to_str().ok_or_else(not_text)?.to_owned(),
            target_file_size: ReadableSize(file_bytes),
            purge_threshold: ReadableSize(file_bytes),
            purge_rewrite_garbage_ratio: if file_bytes == FILE_BYTES { 0.6 } else { 0.0 },
            // Large entries are packed already.
            batch_compression_threshold: ReadableSize(0),
            enable_log_recycle: false,
            recovery_threads: 1,
            ..raft_engine::Config::default()
        };
        state.engine = None;
        state.engine = Some(self.check(Engine::open_with_file_system(config, self.files.clone()))?);
        Ok(())
    }

    fn engine<'a>(&self, state: &'a State) -> Result<&'a Engine> {
        self.files.check()?;
        let closed = || Error::new(ErrorCode::Io, format!("{} is closed", self.folder.display()));
        state.engine.as_ref().ok_or_else(closed)
    }

    fn check<T>(&self, result: raft_engine::Result<T>) -> Result<T> {
        use raft_engine::Error::{Io, Other, TryAgain};
        self.files.check()?;
        let folder = self.folder.display();
        result.map_err(|cause| match cause {
            Io(cause) => Error::io("use the log in", &self.folder, &cause),
            Other(_) | TryAgain(_) => {
                Error::new(ErrorCode::Io, format!("cannot use the log in {folder}: {cause}"))
            }
            _ => Error::new(ErrorCode::Corrupt, format!("the log in {folder} is damaged: {cause}")),
        })
    }

    /// `Engine::sync` does nothing, because it skips empty batches.
    fn sync(&self, engine: &Engine) -> Result<()> {
        let mut batch = LogBatch::default();
        batch.delete(0, b"nothing".to_vec());
        self.check(engine.write(&mut batch, true)).map(drop)
    }

    /// The engine never frees the file that it is writing, and has no call to start another. So
    /// run it for a moment with files so small that every write starts one.
    fn shrink(&self, state: &mut State) -> Result<()> {
        self.reopen(state, 1)?;
        let engine = self.engine(state)?;
        self.sync(engine)?;
        // Each pass frees only the oldest part of the files.
        for _ in 0..8 {
            let before = self.files.removals();
            self.check(engine.purge_expired_files())?;
            if self.files.removals() == before {
                break;
            }
        }
        self.reopen(state, FILE_BYTES)
    }
}

impl Log for EngineLog {
    fn groups(&self) -> Result<Vec<StoredGroup>> {
        let state = self.state.lock();
        let engine = self.engine(&state)?;
        let mut groups = engine.raft_groups();
        groups.sort_unstable();
        let stored = groups.into_iter().filter_map(|group| {
            let checkpoint = engine.get(group, CHECKPOINT).map(Into::into);
            Some(StoredGroup { group, state: engine.get(group, STATE)?.into(), checkpoint })
        });
        Ok(stored.collect())
    }

    fn entries(&self, group: GroupId, range: Range<u64>, max_bytes: u64) -> Result<Vec<Entry>> {
        let state = self.state.lock();
        let (engine, max_bytes) = (self.engine(&state)?, usize::try_from(max_bytes).ok());
        let mut entries = Vec::new();
        let Range { start, end } = range;
        let count =
            engine.fetch_entries_to::<RaftEntries>(group, start, end, max_bytes, &mut entries);
        self.check(if matches!(count, Ok(0)) {
            Err(raft_engine::Error::EntryNotFound)
        } else {
            count
        })?;
        Ok(entries)
    }

    fn write(&self, changes: &[Change], sync: bool) -> Result<()> {
        let mut state = self.state.lock();
        let mut batch = LogBatch::default();
        for (position, change) in changes.iter().enumerate() {
            self.check(add_change(&mut batch, change))?;
            let is_last = position + 1 == changes.len();
            if is_last || batch.approximate_size() >= BATCH_BYTES {
                let written = self.engine(&state)?.write(&mut batch, sync && is_last);
                state.used_bytes += self.check(written)? as u64;
            }
        }
        Ok(())
    }

    fn purge(&self, live_bytes: u64) -> Result<Vec<GroupId>> {
        let mut state = self.state.lock();
        let mut blocking = Vec::new();
        if live_bytes <= QUIET_LIVE_BYTES && state.used_bytes > QUIET_GARBAGE_BYTES + 8 * live_bytes
        {
            self.shrink(&mut state)?;
        } else if state.used_bytes > BUSY_GARBAGE_BYTES + 4 * live_bytes {
            // What the purge frees may rest on a compaction that is not synced yet.
            let engine = self.engine(&state)?;
            self.sync(engine)?;
            blocking = self.check(engine.purge_expired_files())?;
            blocking.sort_unstable();
        } else {
            return Ok(blocking);
        }
        state.used_bytes = live_bytes;
        Ok(blocking)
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
