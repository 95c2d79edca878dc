//! The folder of a log's files, behind traits so that a simulator can stand in for the disk.

use std::{
    fs::{self, File},
    io,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    sync::Arc,
};

pub(super) trait Folder: Send + Sync {
    /// What messages call it.
    fn path(&self) -> &Path;

    /// A real folder with files of the same names. The engine lists, locks and syncs it directly.
    fn listing(&self) -> &Path {
        self.path()
    }

    /// Opens a file for reading and writing.
    fn open(&self, name: &str, may_create: bool) -> io::Result<Arc<dyn OpenFile>>;

    fn remove(&self, name: &str) -> io::Result<()>;

    /// Makes creations and removals durable.
    fn sync(&self) -> io::Result<()>;
}

pub(super) trait OpenFile: Send + Sync {
    fn length(&self) -> io::Result<u64>;

    /// Fills all of `buffer`, or fails.
    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()>;

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;

    fn truncate(&self, length: u64) -> io::Result<()>;

    fn sync(&self) -> io::Result<()>;
}

pub(super) struct RealFolder(pub PathBuf);

impl Folder for RealFolder {
    fn path(&self) -> &Path {
        &self.0
    }

    fn open(&self, name: &str, may_create: bool) -> io::Result<Arc<dyn OpenFile>> {
        let mut options = File::options();
        Ok(Arc::new(options.read(true).write(true).create(may_create).open(self.0.join(name))?))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.0.join(name))
    }

    fn sync(&self) -> io::Result<()> {
        File::open(&self.0)?.sync_all()
    }
}

impl OpenFile for File {
    fn length(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.read_exact_at(buffer, offset)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.write_all_at(bytes, offset)
    }

    fn truncate(&self, length: u64) -> io::Result<()> {
        self.set_len(length)
    }

    fn sync(&self) -> io::Result<()> {
        self.sync_data()
    }
}
