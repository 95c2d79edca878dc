//! The engine's view of the disk, changed in three ways.
//!
//! - The engine panics when a sync fails. Here the failure is kept instead, every later change is
//!   refused, and [`GuardedFiles::check`] reports it before anything is acknowledged.
//! - Synced bytes are never cut off (see [`super::marks`]).
//! - A file with nothing new is not synced, so opening and closing cost no fsync.

use std::{
    fs::{self, File, OpenOptions},
    io::{self, Read, Seek, SeekFrom, Write},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    sync::{
        Arc, OnceLock,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use parking_lot::Mutex;
use pcube_model::{Error, ErrorCode, Result};
use raft_engine::env::{FileSystem, Handle, Permission, WriteExt};

use super::marks::{FileId, Marks};

pub(super) struct GuardedFiles {
    guard: Arc<Guard>,
    bytes_at_opening: u64,
    removals: AtomicU64,
}

struct Guard {
    marks: Mutex<Marks>,
    failure: OnceLock<Error>,
}

impl Guard {
    /// Makes a change to `path`, unless one has failed before.
    fn change<T>(&self, path: &Path, act: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
        if self.failure.get().is_some() {
            return Err(io::Error::other("an earlier write failed"));
        }
        act().inspect_err(|cause| _ = self.failure.set(Error::io("write", path, cause)))
    }
}

fn lost_writes(path: &Path) -> Error {
    let message = format!(
        "{} is damaged or missing, and it held acknowledged writes; restore a backup, or in a \
         cluster empty this node's data folder so that it is rebuilt from its peers",
        path.display()
    );
    Error::new(ErrorCode::Corrupt, message)
}

fn file_lengths(folder: &Path) -> io::Result<Vec<(FileId, u64)>> {
    let mut lengths = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        if let Some(id) = FileId::of(&entry.path()) {
            lengths.push((id, entry.metadata()?.len()));
        }
    }
    Ok(lengths)
}

impl GuardedFiles {
    pub fn open(folder: &Path) -> Result<Self> {
        let failed = |cause| Error::io("open the log in", folder, &cause);
        let marks = Marks::open(&folder.join("synced")).map_err(failed)?;
        let lengths = file_lengths(folder).map_err(failed)?;
        if let Some(id) = marks.find_loss(&lengths) {
            return Err(lost_writes(&folder.join(id.name())));
        }
        Ok(Self {
            guard: Arc::new(Guard { marks: Mutex::new(marks), failure: OnceLock::new() }),
            bytes_at_opening: lengths.iter().map(|(_, length)| length).sum(),
            removals: AtomicU64::new(0),
        })
    }

    pub fn check(&self) -> Result<()> {
        self.guard.failure.get().cloned().map_or(Ok(()), Err)
    }

    pub fn bytes_at_opening(&self) -> u64 {
        self.bytes_at_opening
    }

    /// How many files have been removed.
    pub fn removals(&self) -> u64 {
        self.removals.load(Relaxed)
    }

    fn handle(&self, path: &Path, create: bool) -> io::Result<LogFile> {
        let id = FileId::of(path).ok_or_else(|| io::Error::other("not a log file"))?;
        let file =
            OpenOptions::new().read(true).write(true).create(create).truncate(create).open(path)?;
        Ok(LogFile { file, id, path: path.to_owned(), guard: self.guard.clone() })
    }
}

impl FileSystem for GuardedFiles {
    type Handle = LogFile;
    type Reader = Cursor;
    type Writer = Cursor;

    fn create<P: AsRef<Path>>(&self, path: P) -> io::Result<LogFile> {
        self.guard.change(path.as_ref(), || self.handle(path.as_ref(), true))
    }

    fn open<P: AsRef<Path>>(&self, path: P, _: Permission) -> io::Result<LogFile> {
        self.handle(path.as_ref(), false)
    }

    fn delete<P: AsRef<Path>>(&self, path: P) -> io::Result<()> {
        self.removals.fetch_add(1, Relaxed);
        self.guard.change(path.as_ref(), || fs::remove_file(&path))
    }

    fn rename<P: AsRef<Path>>(&self, from: P, to: P) -> io::Result<()> {
        self.guard.change(from.as_ref(), || fs::rename(&from, &to))
    }

    fn new_reader(&self, file: Arc<LogFile>) -> io::Result<Cursor> {
        Ok(Cursor { file, offset: 0 })
    }

    fn new_writer(&self, file: Arc<LogFile>) -> io::Result<Cursor> {
        // A killed process may have left bytes unsynced, which Raft will now take for durable.
        file.sync()?;
        self.new_reader(file)
    }
}

pub(super) struct LogFile {
    file: File,
    id: FileId,
    path: PathBuf,
    guard: Arc<Guard>,
}

impl LogFile {
    fn sync_and_mark(&self) -> io::Result<()> {
        let mut marks = self.guard.marks.lock();
        let (length, synced) = (self.file.metadata()?.len(), marks.synced(self.id));
        if length == synced {
            return Ok(());
        }
        self.file.sync_data()?;
        if let (0, Some(folder)) = (synced, self.path.parent()) {
            File::open(folder)?.sync_all()?;
        }
        marks.set(self.id, length)
    }
}

impl Handle for LogFile {
    fn truncate(&self, length: usize) -> io::Result<()> {
        if (length as u64) < self.guard.marks.lock().synced(self.id) {
            _ = self.guard.failure.set(lost_writes(&self.path));
        }
        self.guard.change(&self.path, || self.file.set_len(length as u64))
    }

    fn file_size(&self) -> io::Result<usize> {
        Ok(self.file.metadata()?.len() as usize)
    }

    fn sync(&self) -> io::Result<()> {
        _ = self.guard.change(&self.path, || self.sync_and_mark());
        Ok(())
    }
}

pub(super) struct Cursor {
    file: Arc<LogFile>,
    offset: u64,
}

impl Read for Cursor {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.file.read_at(buffer, self.offset)?;
        self.offset += count as u64;
        Ok(count)
    }
}

impl Write for Cursor {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let LogFile { file, path, guard, .. } = &*self.file;
        guard.change(path, || file.write_all_at(bytes, self.offset))?;
        self.offset += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Seek for Cursor {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.offset = match to {
            SeekFrom::Start(offset) => offset,
            SeekFrom::Current(by) => self.offset.saturating_add_signed(by),
            SeekFrom::End(by) => self.file.file.metadata()?.len().saturating_add_signed(by),
        };
        Ok(self.offset)
    }
}

impl WriteExt for Cursor {
    fn truncate(&mut self, length: usize) -> io::Result<()> {
        self.offset = length as u64;
        self.file.truncate(length)
    }

    /// Space is not reserved, so that a file's length is what was written to it.
    fn allocate(&mut self, _offset: usize, _bytes: usize) -> io::Result<()> {
        Ok(())
    }
}
