//! A disk in memory, which fails and loses data in the ways that a real one may.

use std::{collections::BTreeMap, io, path::Path};

use bytes::Bytes;
use parking_lot::Mutex;
use pcube_model::{Error, ErrorCode, Result};

use crate::Disk;

/// A way for writes to fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// Nothing, or only a part, is written.
    Full,
    /// The bytes are written, but a crash may lose them.
    SyncFails,
}

impl Fault {
    pub(crate) fn cause(self) -> io::Error {
        io::Error::other(match self {
            Self::Full => "No space left on device",
            Self::SyncFails => "Input/output error",
        })
    }

    fn error(self, name: &str) -> Error {
        Error::io("write", Path::new(name), &self.cause())
    }
}

/// A [`Disk`] in memory.
#[derive(Default)]
pub struct MemoryDisk(Mutex<DiskState>);

#[derive(Default)]
struct DiskState {
    files: BTreeMap<String, Bytes>,
    /// Removed since the folder was last synced.
    removed: BTreeMap<String, Bytes>,
    fault: Option<Fault>,
}

impl MemoryDisk {
    /// Makes writes fail from now on, or work again.
    pub fn set_fault(&self, fault: Option<Fault>) {
        self.0.lock().fault = fault;
    }

    /// Cuts the power, which brings back the files removed since the last write.
    pub fn crash(&self) {
        let state = &mut *self.0.lock();
        state.files.append(&mut state.removed);
    }
}

impl Disk for MemoryDisk {
    fn write(&self, name: &str, bytes: &[u8]) -> Result<()> {
        let mut state = self.0.lock();
        // The sync that fails may be the folder's, after the file has its name.
        if state.fault != Some(Fault::Full) {
            state.files.insert(name.to_owned(), Bytes::copy_from_slice(bytes));
            state.removed.clear();
        }
        state.fault.map_or(Ok(()), |fault| Err(fault.error(name)))
    }

    fn append(&self, name: &str, bytes: &[u8]) -> Result<()> {
        let mut state = self.0.lock();
        let written = if state.fault.is_some() { &bytes[..bytes.len() / 2] } else { bytes };
        state.removed.remove(name);
        let file = state.files.entry(name.to_owned()).or_default();
        *file = [file, written].concat().into();
        state.fault.map_or(Ok(()), |fault| Err(fault.error(name)))
    }

    fn read(&self, name: &str) -> Result<Bytes> {
        let missing = || Error::new(ErrorCode::Io, format!("cannot read {name}: no such file"));
        self.0.lock().files.get(name).cloned().ok_or_else(missing)
    }

    fn list(&self) -> Result<Vec<String>> {
        Ok(self.0.lock().files.keys().cloned().collect())
    }

    fn remove(&self, name: &str) -> Result<()> {
        let mut state = self.0.lock();
        let removed = state.files.remove_entry(name);
        state.removed.extend(removed);
        Ok(())
    }
}
