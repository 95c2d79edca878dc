//! Bytes of a fixed length that can be read at any offset.

use std::{
    fs::File,
    io::{self, Cursor, Read, Seek, SeekFrom, Write},
    path::{Path, PathBuf},
    sync::{Arc, Mutex, PoisonError},
};

use bytes::Bytes;
use pcube_model::{Error, Result};

use super::{Progress, read_error};
use crate::wording::within;

/// One input file. Its length is fixed when it is first seen, so a log may grow while it is loaded.
/// It holds no file descriptor unless it was spooled, so a load may have thousands.
#[derive(Clone)]
pub struct Blob {
    pub name: String,
    pub len: u64,
    /// The columns that its folders, or a table's log, give it: a name and a value for each.
    pub labels: Vec<(String, String)>,
    home: Home,
}

#[derive(Clone)]
enum Home {
    Path(PathBuf),
    Open(Shared),
}

trait Seekable: Read + Seek + Send {}

impl<T: Read + Seek + Send> Seekable for T {}

type Shared = Arc<Mutex<dyn Seekable>>;

impl Blob {
    pub fn file(path: PathBuf, len: u64, labels: Vec<(String, String)>) -> Self {
        Self { name: path.display().to_string(), len, labels, home: Home::Path(path) }
    }

    pub fn memory(name: String, bytes: Bytes) -> Self {
        Self::of_open(name, bytes.len() as u64, Cursor::new(bytes))
    }

    fn of_open(name: String, len: u64, content: impl Seekable + 'static) -> Self {
        Self { name, len, labels: Vec::new(), home: Home::Open(Arc::new(Mutex::new(content))) }
    }

    /// Copies `reader` to a temporary file that has no name, and so outlives no crash.
    pub fn spool(name: String, mut reader: impl Read, progress: &Progress) -> Result<Self> {
        let failed =
            |cause| Error::io("keep a copy of the input in", &std::env::temp_dir(), &cause);
        let mut file = tempfile::tempfile().map_err(failed)?;
        let (mut chunk, mut len) = (vec![0; 256 << 10], 0);
        loop {
            match progress.advance(0).and_then(|()| reader.read(&mut chunk)) {
                Ok(0) => return Ok(Self::of_open(name, len, file)),
                Ok(read) => {
                    file.write_all(&chunk[..read]).map_err(failed)?;
                    len += read as u64;
                }
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => return Err(within(name, read_error(cause))),
            }
        }
    }

    pub fn path(&self) -> Option<&Path> {
        match &self.home {
            Home::Path(path) => Some(path),
            Home::Open(_) => None,
        }
    }

    /// Whether the name ends so, perhaps before one more ending such as `.gz`.
    pub fn has_extension(&self, extension: &str) -> bool {
        self.name.rsplit('.').take(2).any(|part| part.eq_ignore_ascii_case(extension))
    }

    /// A reader from the start, whose reads count towards `progress`.
    pub fn open(&self, progress: &Progress) -> Result<Handle> {
        let shared = match &self.home {
            Home::Open(shared) => shared.clone(),
            Home::Path(path) => Arc::new(Mutex::new(File::open(path).map_err(read_error)?)),
        };
        Ok(Handle { shared, len: self.len, position: 0, progress: progress.clone() })
    }
}

/// An open [`Blob`]. Each clone has a position of its own.
#[derive(Clone)]
pub struct Handle {
    shared: Shared,
    len: u64,
    position: u64,
    progress: Progress,
}

impl Handle {
    pub fn len(&self) -> u64 {
        self.len
    }

    /// Up to `len` bytes from `offset`: fewer only at the end.
    pub fn bytes_at(&self, offset: u64, len: usize) -> Result<Vec<u8>> {
        let mut bytes = vec![0; self.len.saturating_sub(offset).min(len as u64) as usize];
        self.fill(offset, &mut bytes).map_err(read_error)?;
        Ok(bytes)
    }

    fn fill(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        if bytes.is_empty() {
            return Ok(());
        }
        self.progress.advance(bytes.len())?;
        let mut shared = self.shared.lock().unwrap_or_else(PoisonError::into_inner);
        shared.seek(SeekFrom::Start(offset))?;
        shared.read_exact(bytes).map_err(|cause| match cause.kind() {
            io::ErrorKind::UnexpectedEof => io::Error::other("it shrank while it was being loaded"),
            _ => cause,
        })
    }
}

impl Read for Handle {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let len = self.len.saturating_sub(self.position).min(bytes.len() as u64) as usize;
        self.fill(self.position, &mut bytes[..len])?;
        self.position += len as u64;
        Ok(len)
    }
}

impl Seek for Handle {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(offset) => self.len.checked_add_signed(offset),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
