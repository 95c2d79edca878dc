//! The state machines' files, behind a trait so that a simulator can stand in for the disk.

use std::{
    fs::{self, File, OpenOptions},
    io::{self, Write},
    path::{Path, PathBuf},
    time::SystemTime,
};

use bytes::Bytes;
use pcube_model::{Error, Result};

use crate::{GroupId, mapping::Mapping};

/// A file's contents in consecutive parts, of which there is at least one.
pub type Chunks = Box<dyn ExactSizeIterator<Item = Result<Bytes>> + Send>;

/// `bytes` in parts of at most `chunk_bytes`.
pub(crate) fn split(bytes: Bytes, chunk_bytes: usize) -> Chunks {
    let starts = (0..bytes.len().max(1)).step_by(chunk_bytes);
    Box::new(starts.map(move |start| Ok(bytes.slice(start..bytes.len().min(start + chunk_bytes)))))
}

/// A flat folder of files.
pub trait Disk: Send + Sync {
    /// Creates or replaces a file, atomically and durably.
    fn write(&self, name: &str, bytes: &[u8]) -> Result<()>;

    /// Durably adds to a file, creating it if need be. A crash may leave part of `bytes`.
    fn append(&self, name: &str, bytes: &[u8]) -> Result<()>;

    /// The file's contents, which stay readable after it is replaced or removed.
    ///
    /// If the disk loses any of them later, they turn to zeros from there to the end at least.
    fn read(&self, name: &str) -> Result<Bytes>;

    /// The file as a snapshot sends it. An owner that knows its format can check each part.
    fn chunks(&self, name: &str, chunk_bytes: usize) -> Result<Chunks> {
        Ok(split(self.read(name)?, chunk_bytes))
    }

    /// When the file was last written, on a disk that other programs can write to.
    fn modified(&self, _name: &str) -> Option<SystemTime> {
        None
    }

    /// The names of all files, in rising order.
    fn list(&self) -> Result<Vec<String>>;

    /// Removes a file if it exists. A crash may bring it back.
    fn remove(&self, name: &str) -> Result<()>;
}

/// The name for a file of `group`. Never give one `suffix` to two contents.
///
/// The node removes such a file when a checkpoint stops naming it, when the replica is removed,
/// and on opening if no checkpoint names it. It leaves all other names alone.
pub fn group_file(group: GroupId, suffix: impl std::fmt::Display) -> String {
    format!("g{group}-{suffix}")
}

/// The group that a file belongs to, if [`group_file`] named it.
pub fn file_group(name: &str) -> Option<GroupId> {
    name.strip_prefix('g')?.split_once('-')?.0.parse().ok()
}

/// A folder on the real disk, whose files are read by mapping them.
#[derive(Debug)]
pub struct FileDisk {
    folder: PathBuf,
}

impl FileDisk {
    /// Opens `folder`, creating it if need be.
    pub fn open(folder: &Path) -> Result<Self> {
        create_folder(folder).map_err(|cause| Error::io("create", folder, &cause))?;
        Ok(Self { folder: folder.to_owned() })
    }

    fn with<T>(&self, verb: &str, name: &str, act: impl Fn(&Path) -> io::Result<T>) -> Result<T> {
        let path = self.folder.join(name);
        act(&path).map_err(|cause| Error::io(verb, &path, &cause))
    }
}

impl Disk for FileDisk {
    fn write(&self, name: &str, bytes: &[u8]) -> Result<()> {
        let draft = self.folder.join(format!("{name}.draft"));
        let written = self.with("write", name, |path| {
            write_and_sync(File::create(&draft)?, bytes)?;
            fs::rename(&draft, path)?;
            sync_folder(&self.folder)
        });
        if written.is_err() {
            // Give the space back. If this fails too, the first error is the one to report.
            fs::remove_file(&draft).ok();
        }
        written
    }

    fn append(&self, name: &str, bytes: &[u8]) -> Result<()> {
        self.with("write", name, |path| {
            let is_new = !path.exists();
            write_and_sync(OpenOptions::new().create(true).append(true).open(path)?, bytes)?;
            if is_new { sync_folder(&self.folder) } else { Ok(()) }
        })
    }

    fn read(&self, name: &str) -> Result<Bytes> {
        self.with("read", name, |path| Mapping::new(&File::open(path)?).map(Bytes::from_owner))
    }

    fn modified(&self, name: &str) -> Option<SystemTime> {
        fs::metadata(self.folder.join(name)).and_then(|metadata| metadata.modified()).ok()
    }

    fn list(&self) -> Result<Vec<String>> {
        self.with("list", "", |folder| {
            let mut names = Vec::new();
            for entry in fs::read_dir(folder)? {
                names.extend(entry?.file_name().into_string());
            }
            names.sort();
            Ok(names)
        })
    }

    fn remove(&self, name: &str) -> Result<()> {
        self.with("remove", name, |path| match fs::remove_file(path) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(()),
            removed => removed,
        })
    }
}

fn write_and_sync(mut file: File, bytes: &[u8]) -> io::Result<()> {
    file.write_all(bytes)?;
    file.sync_data()
}

fn sync_folder(folder: &Path) -> io::Result<()> {
    File::open(folder)?.sync_all()
}

/// Like [`fs::create_dir_all`], but the new folders survive a power cut.
pub(crate) fn create_folder(folder: &Path) -> io::Result<()> {
    if folder.is_dir() {
        return Ok(());
    }
    let folder = std::path::absolute(folder)?;
    let parent = folder.parent().unwrap_or(&folder);
    create_folder(parent)?;
    fs::create_dir_all(&folder)?;
    sync_folder(parent)
}
