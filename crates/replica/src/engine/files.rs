//! The engine's view of the disk, which differs from the disk in three ways.
//!
//! - No change fails, since the engine would panic. The [`Guard`] keeps the failure and skips
//!   later changes, and is asked before anything is acknowledged.
//! - Synced bytes are never cut off, and a torn write only once all files have been read.
//! - Only the files being written stay open, so any number of them takes few descriptors.

use std::{
    io::{self, Read, Seek, SeekFrom, Write},
    path::Path,
    sync::{Arc, OnceLock, Weak},
};

use raft_engine::env::{FileSystem, Handle, Permission, WriteExt};

use super::{folder::OpenFile, guard::Guard, manifest::FileId};

pub(super) struct GuardedFiles(pub Arc<Guard>);

fn file_id(path: impl AsRef<Path>) -> io::Result<FileId> {
    let path = path.as_ref();
    FileId::of(path).ok_or_else(|| io::Error::other(format!("{} is no log file", path.display())))
}

impl FileSystem for GuardedFiles {
    type Handle = LogFile;
    type Reader = Cursor;
    type Writer = Cursor;

    /// The file is made by [`Self::new_writer`].
    fn create<P: AsRef<Path>>(&self, path: P) -> io::Result<LogFile> {
        self.open(path, Permission::ReadWrite)
    }

    fn open<P: AsRef<Path>>(&self, path: P, _: Permission) -> io::Result<LogFile> {
        Ok(LogFile { id: file_id(path)?, guard: self.0.clone(), writer: OnceLock::new() })
    }

    fn delete<P: AsRef<Path>>(&self, path: P) -> io::Result<()> {
        file_id(path).map(|id| self.0.purge(id))
    }

    /// The engine renames only to recycle files, which is turned off.
    fn rename<P: AsRef<Path>>(&self, _from: P, _to: P) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    fn new_reader(&self, handle: Arc<LogFile>) -> io::Result<Cursor> {
        let open = || self.0.folder.open(&handle.id.name(), false);
        let file = handle.writer().map_or_else(open, Ok)?;
        Ok(Cursor { handle, file: Some(file), offset: 0 })
    }

    fn new_writer(&self, handle: Arc<LogFile>) -> io::Result<Cursor> {
        let name = handle.id.name();
        let length = self.0.length(handle.id);
        let file = self.0.change(&name, || {
            let file = self.0.folder.open(&name, true)?;
            if file.length()? > length {
                file.truncate(length)?;
                file.sync()?;
            }
            handle.writer.get_or_init(|| Arc::downgrade(&file));
            Ok(file)
        });
        // A killed process may have left bytes unsynced, which Raft will now take for durable.
        handle.sync()?;
        Ok(Cursor { handle, file, offset: 0 })
    }
}

pub(super) struct LogFile {
    id: FileId,
    guard: Arc<Guard>,
    writer: OnceLock<Weak<dyn OpenFile>>,
}

impl LogFile {
    fn writer(&self) -> Option<Arc<dyn OpenFile>> {
        self.writer.get()?.upgrade()
    }
}

impl Handle for LogFile {
    /// The file is cut by [`GuardedFiles::new_writer`].
    fn truncate(&self, length: usize) -> io::Result<()> {
        if (length as u64) < self.guard.synced(self.id) {
            return Err(self.guard.report_loss(self.id));
        }
        self.guard.set_length(self.id, length as u64);
        Ok(())
    }

    fn file_size(&self) -> io::Result<usize> {
        Ok(self.guard.length(self.id) as usize)
    }

    fn sync(&self) -> io::Result<()> {
        if let Some(file) = self.writer() {
            self.guard.sync(self.id, &*file);
        }
        Ok(())
    }
}

pub(super) struct Cursor {
    handle: Arc<LogFile>,
    /// Absent if it could not be created.
    file: Option<Arc<dyn OpenFile>>,
    offset: u64,
}

impl Cursor {
    fn file(&self) -> io::Result<&dyn OpenFile> {
        self.file.as_deref().ok_or(io::ErrorKind::NotFound.into())
    }
}

impl Read for Cursor {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let LogFile { id, guard, .. } = &*self.handle;
        let count = buffer.len().min(guard.length(*id).saturating_sub(self.offset) as usize);
        match self.file()?.read(self.offset, &mut buffer[..count]) {
            Err(cause) if cause.kind() == io::ErrorKind::UnexpectedEof => {
                return Err(guard.report_loss(*id));
            }
            read => read?,
        }
        self.offset += count as u64;
        Ok(count)
    }
}

impl Write for Cursor {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let LogFile { id, guard, .. } = &*self.handle;
        let is_header = self.offset == 0;
        guard.change(&id.name(), || self.file()?.write(self.offset, bytes));
        self.offset += bytes.len() as u64;
        guard.set_length(*id, self.offset);
        // The engine leaves a new log's first files unsynced, and so out of the manifest.
        if is_header {
            self.handle.sync()?;
        }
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
            SeekFrom::End(by) => (self.handle.file_size()? as u64).saturating_add_signed(by),
        };
        Ok(self.offset)
    }
}

/// Space is neither reserved nor given back, so a file's length is what was written to it.
impl WriteExt for Cursor {
    fn truncate(&mut self, _length: usize) -> io::Result<()> {
        Ok(())
    }

    fn allocate(&mut self, _offset: usize, _bytes: usize) -> io::Result<()> {
        Ok(())
    }
}
