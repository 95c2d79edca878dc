//! Where bytes come from. Every input becomes a [`Blob`], which can be read again and again.

mod blob;
mod unpack;

use std::{
    ffi::OsStr,
    fs::{self, File},
    io::{self, Read},
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
};

pub(crate) use blob::{Blob, Handle};
use bytes::Bytes;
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

/// The files that `inputs` stand for, in order.
pub(crate) fn gather(inputs: Vec<Input>, progress: &Progress) -> Result<Vec<Blob>> {
    let mut blobs = Vec::new();
    for input in inputs {
        match input {
            Input::Bytes { name, bytes } => blobs.push(Blob::memory(name, bytes)),
            Input::Stream { name, reader } => blobs.push(Blob::spool(name, reader, progress)?),
            Input::File(pattern) => {
                for path in expand(&pattern)? {
                    blobs.push(open(path, progress)?);
                }
            }
        }
    }
    Ok(blobs)
}

fn open(path: PathBuf, progress: &Progress) -> Result<Blob> {
    let failed = |cause| Error::io("read", &path, &cause);
    let file = File::open(&path).map_err(failed)?;
    let metadata = file.metadata().map_err(failed)?;
    if metadata.is_file() {
        Ok(Blob::file(path, metadata.len()))
    } else {
        Blob::spool(path.display().to_string(), file, progress)
    }
}

fn expand(pattern: &Path) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    match pattern.to_str().filter(|text| text.contains(['*', '?', '[']) && !pattern.exists()) {
        None => walk(pattern, 0, &mut files)?,
        Some(text) => {
            let options =
                glob::MatchOptions { require_literal_leading_dot: true, ..<_>::default() };
            let matches = glob::glob_with(text, options)
                .map_err(|cause| Error::invalid(format!("{text} is no file, and {cause}")))?;
            for path in matches {
                let path = path.map_err(|cause| Error::io("read", cause.path(), cause.error()))?;
                if !path.file_name().is_some_and(is_aside)
                    || pattern.file_name().is_some_and(is_aside)
                {
                    walk(&path, 0, &mut files)?;
                }
            }
            // `**` matches a folder and also the files in it.
            files.sort();
            files.dedup();
        }
    }
    if files.is_empty() {
        return Err(Error::invalid(format!("there are no files at {}", pattern.display())));
    }
    Ok(files)
}

/// Hidden files, markers such as `_SUCCESS`, Excel's `~$` lock files, and the default data folder.
fn is_aside(name: &OsStr) -> bool {
    name.to_string_lossy().starts_with(['.', '_', '~']) || name == "pcube-data"
}

/// Lists the files under `path`. Links to folders are not followed: they could lead to a file twice.
fn walk(path: &Path, depth: usize, files: &mut Vec<PathBuf>) -> Result<()> {
    if !path.is_dir() {
        files.push(path.to_owned());
        return Ok(());
    }
    if depth > 0 && path.is_symlink() {
        return Ok(());
    }
    let failed = |cause| Error::io("list", path, &cause);
    let entries = fs::read_dir(path).map_err(failed)?.map(|entry| Ok(entry?.file_name()));
    let mut names = entries.collect::<io::Result<Vec<_>>>().map_err(failed)?;
    names.retain(|name| !is_aside(name));
    names.sort();
    names.iter().try_for_each(|name| walk(&path.join(name), depth + 1, files))
}
