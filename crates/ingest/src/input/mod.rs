//! Where bytes come from. Every input becomes a [`Blob`], which can be read again and again.

mod blob;
mod delta;
mod listing;
mod unpack;

use std::{
    fs::File,
    io::{self, Read},
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
};

pub(crate) use blob::{Blob, Handle};
use bytes::Bytes;
use listing::{Listed, Listing};
use pcube_model::{Error, ErrorCode, Result};
pub(crate) use unpack::{Content, bomb, check_is_plain, may_grow_to, unpacked};

/// Something to load.
pub enum Input {
    /// A file, a folder of files, or a pattern such as `logs/*.gz`.
    File(PathBuf),
    /// A file's content.
    Bytes {
        /// What messages call it.
        name: String,
        /// The content.
        bytes: Bytes,
    },
    /// Content that can be read only once. It is copied to a temporary file.
    Stream {
        /// What messages call it.
        name: String,
        /// The content.
        reader: Box<dyn Read + Send>,
    },
}

/// How far the survey of an input has got. Clones share it, so another thread can watch or stop it.
#[derive(Clone, Debug, Default)]
pub struct Progress(Arc<Counters>);

#[derive(Debug, Default)]
struct Counters {
    done: AtomicU64,
    total: AtomicU64,
    stopped: AtomicBool,
}

impl Progress {
    /// The bytes surveyed, and the bytes there are.
    pub fn bytes(&self) -> (u64, u64) {
        let total = self.0.total.load(Relaxed);
        (self.0.done.load(Relaxed).min(total), total)
    }

    /// Makes the survey fail soon.
    pub fn stop(&self) {
        self.0.stopped.store(true, Relaxed);
    }

    pub(crate) fn expect(&self, bytes: u64) {
        self.0.total.fetch_add(bytes, Relaxed);
    }

    pub(crate) fn advance(&self, bytes: usize) -> io::Result<()> {
        self.0.done.fetch_add(bytes as u64, Relaxed);
        if self.0.stopped.load(Relaxed) {
            return Err(io::Error::other(Error::new(ErrorCode::Cancelled, "the load was stopped")));
        }
        Ok(())
    }
}

/// The error that a reader failed with, which may be one of ours in disguise.
pub(crate) fn read_error(cause: io::Error) -> Error {
    cause
        .downcast::<Error>()
        .unwrap_or_else(|cause| Error::new(ErrorCode::Io, format!("cannot read it: {cause}")))
}

/// The files that `inputs` stand for, in order, and notes on how they were chosen.
pub(crate) fn gather(inputs: Vec<Input>, progress: &Progress) -> Result<(Vec<Blob>, Vec<String>)> {
    let mut listing = Listing::new(inputs.len());
    let mut blobs = Vec::new();
    for input in inputs {
        match input {
            Input::Bytes { name, bytes } => blobs.push(Blob::memory(name, bytes)),
            Input::Stream { name, reader } => blobs.push(Blob::spool(name, reader, progress)?),
            Input::File(pattern) => {
                for file in listing.expand(&pattern)? {
                    blobs.push(open(file, progress)?);
                }
            }
        }
    }
    Ok((blobs, listing.notes()))
}

fn open(Listed { path, labels }: Listed, progress: &Progress) -> Result<Blob> {
    let failed = |cause| Error::io("read", &path, &cause);
    let file = File::open(&path).map_err(failed)?;
    let metadata = file.metadata().map_err(failed)?;
    if metadata.is_file() {
        Ok(Blob::file(path, metadata.len(), labels))
    } else {
        Blob::spool(path.display().to_string(), file, progress)
    }
}
