//! The data folder: its lock, its format version, and what lies where.

use std::{
    fs::{self, File, TryLockError},
    io::Write,
    path::{Path, PathBuf},
    sync::Arc,
};

use pcube_model::{Error, ErrorCode, Result};
use pcube_node::Storage;
use pcube_protocol::node::Role;
use pcube_replica::{Disk, EngineLog, FileDisk};

use super::{Stores, join::Papers};

const LOCK_FILE: &str = "LOCK";
const FORMAT_FILE: &str = "FORMAT";
const FORMAT_PREFIX: &str = "pcube data folder, format ";

/// Rises when an older pcube could misread anything in the folder.
const FORMAT: u32 = 1;

/// A data folder that no other process has open.
pub struct Folder {
    path: PathBuf,
    disk: Arc<FileDisk>,
    _lock: File,
}

impl Folder {
    pub fn lock(path: &Path) -> Result<Self> {
        let disk = Arc::new(FileDisk::open(path)?);
        let folder = Self { path: path.to_owned(), disk, _lock: take_lock(path)? };
        folder.check_format()?;
        Ok(folder)
    }

    pub fn stores(&self, role: Role) -> Result<Stores> {
        let is_in_use = Papers::read(&*self.disk, role)?.is_some_and(|it| it.identity.is_some());
        let storage = |part: &str, files: &str| {
            let (log, files) = (self.path.join(part).join("log"), self.path.join(part).join(files));
            // Starting afresh under the old id would forget votes and acknowledged writes.
            if is_in_use && !EngineLog::exists(&log) {
                let (log, path) = (log.display(), self.path.display());
                let message =
                    format!("{log} is missing. Restore it, or empty {path} to start anew");
                return Err(Error::new(ErrorCode::Corrupt, message));
            }
            let (log, disk) = (EngineLog::open(&log)?, FileDisk::open(&files)?);
            Ok(Storage { log: Arc::new(log), disk: Arc::new(disk) })
        };
        Ok(Stores {
            disk: self.disk.clone(),
            catalog: role.coordinates().then(|| storage("catalog", "snapshots")).transpose()?,
            shards: role.works().then(|| storage("shards", "segments")).transpose()?,
        })
    }

    fn check_format(&self) -> Result<()> {
        let (file, path) = (self.path.join(FORMAT_FILE), self.path.display());
        if !file.exists() {
            if ["catalog", "shards", Papers::FILE].iter().any(|name| self.path.join(name).exists())
            {
                let message =
                    format!("{path} has no {FORMAT_FILE} file; is it a pcube data folder?");
                return Err(Error::invalid(message));
            }
            return self.disk.write(FORMAT_FILE, format!("{FORMAT_PREFIX}{FORMAT}\n").as_bytes());
        }
        let text = fs::read(&file).map_err(|cause| Error::io("read", &file, &cause))?;
        let text = String::from_utf8_lossy(&text);
        match text.strip_prefix(FORMAT_PREFIX).and_then(|format| format.trim().parse::<u32>().ok())
        {
            Some(1..=FORMAT) => Ok(()),
            Some(format) => Err(Error::new(
                ErrorCode::Incompatible,
                format!(
                    "{path} has format {format} and this pcube reads {FORMAT}; use a newer one"
                ),
            )),
            None => Err(Error::new(
                ErrorCode::Corrupt,
                format!("{} does not name a pcube format", file.display()),
            )),
        }
    }
}

fn take_lock(folder: &Path) -> Result<File> {
    let path = folder.join(LOCK_FILE);
    let file = File::options().create(true).write(true).truncate(false).open(&path);
    let mut file = file.map_err(|cause| Error::io("open", &path, &cause))?;
    match file.try_lock() {
        Ok(()) => {
            // The note only serves the message below, so a full disk must not stop readers here.
            file.set_len(0).and_then(|()| writeln!(file, "{}", std::process::id())).ok();
            Ok(file)
        }
        Err(TryLockError::WouldBlock) => {
            let process =
                fs::read_to_string(&path).ok().and_then(|id| id.trim().parse::<u32>().ok());
            let holder = process.map_or("another process".into(), |id| format!("process {id}"));
            Err(Error::new(
                ErrorCode::Unavailable,
                format!(
                    "{} is in use by {holder}. Stop it, or share the database with `pcube serve` \
                     and --connect",
                    folder.display()
                ),
            ))
        }
        Err(TryLockError::Error(cause)) => Err(Error::io("lock", &path, &cause)),
    }
}
