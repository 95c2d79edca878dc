//! Keeps a log's files and their [manifest](super::manifest) in step, and stops all changes at the
//! first failure.

use std::{
    fs, io,
    path::Path,
    sync::{Arc, OnceLock},
};

use parking_lot::Mutex;
use pcube_model::{Error, Result};

use super::{
    folder::{Folder, OpenFile},
    manifest::{FileId, Lengths, MANIFEST_FILE, Manifest},
};
use crate::log::not_whole;

pub(super) struct Guard {
    pub folder: Box<dyn Folder>,
    manifest_file: Arc<dyn OpenFile>,
    manifest: Mutex<Manifest>,
    /// Every file, and its length as the engine sees it.
    lengths: Mutex<Lengths>,
    failure: OnceLock<Error>,
}

impl Guard {
    /// Fails, and changes no file of the engine's, if one is missing or too short.
    pub fn open(folder: Box<dyn Folder>) -> Result<Self> {
        let failed = |cause| Error::io("open the log in", folder.path(), &cause);
        let manifest_file = folder.open(MANIFEST_FILE, true).map_err(failed)?;
        let mut manifest = Manifest::decode(&read_all(&*manifest_file).map_err(failed)?);
        let lengths = list(&*folder).map_err(failed)?;
        manifest.reconcile(&lengths).map_err(|id| lost(folder.path(), id))?;
        let guard = Self {
            folder,
            manifest_file,
            manifest: Mutex::new(manifest),
            lengths: Mutex::new(lengths),
            failure: OnceLock::new(),
        };
        guard.remove_purged().map(|()| guard)
    }

    /// The first failure, if there has been one.
    pub fn check(&self) -> Result<()> {
        self.failure.get().cloned().map_or(Ok(()), Err)
    }

    /// Makes a change to the file `name`, unless one has failed. [`Self::check`] tells of failure.
    pub fn change<T>(&self, name: &str, act: impl FnOnce() -> io::Result<T>) -> Option<T> {
        self.check().ok()?;
        let failed = |cause| Error::io("write", &self.folder.path().join(name), &cause);
        act().map_err(|cause| self.failure.set(failed(cause))).ok()
    }

    /// Notes that synced bytes of this file are gone, and gives an error for the engine.
    pub fn report_loss(&self, id: FileId) -> io::Error {
        io::Error::other(self.failure.get_or_init(|| lost(self.folder.path(), id)).message.clone())
    }

    pub fn length(&self, id: FileId) -> u64 {
        self.lengths.lock().get(&id).copied().unwrap_or(0)
    }

    pub fn set_length(&self, id: FileId, length: u64) {
        self.lengths.lock().insert(id, length);
    }

    /// The size of the append queue, and of the rewrite queue.
    pub fn queue_bytes(&self) -> [u64; 2] {
        let mut bytes = [0; 2];
        self.lengths.lock().iter().for_each(|(id, length)| bytes[id.queue] += length);
        bytes
    }

    pub fn synced(&self, id: FileId) -> u64 {
        self.manifest.lock().synced(id)
    }

    /// Syncs a file if it has anything new, so that opening and closing cost no fsync.
    pub fn sync(&self, id: FileId, file: &dyn OpenFile) {
        let length = self.length(id);
        let synced = self.synced(id);
        if length == synced {
            return;
        }
        let is_new = synced == 0;
        self.change(&id.name(), || {
            file.sync()?;
            if is_new { self.folder.sync() } else { Ok(()) }
        });
        self.manifest.lock().set_synced(id, length);
        self.save_manifest(is_new);
    }

    fn save_manifest(&self, sync: bool) {
        self.change(MANIFEST_FILE, || {
            self.manifest_file.write(0, &self.manifest.lock().encode())?;
            if sync { self.manifest_file.sync() } else { Ok(()) }
        });
    }

    /// Marks a file for [`Self::remove_purged`].
    pub fn purge(&self, id: FileId) {
        self.manifest.lock().purge(id);
    }

    /// Removes the purged files, once no crash can bring back a manifest that lists them.
    pub fn remove_purged(&self) -> Result<()> {
        let is_purged = |id: &FileId, _: &mut u64| self.manifest.lock().is_purged(*id);
        let purged: Lengths = self.lengths.lock().extract_if(.., is_purged).collect();
        if !purged.is_empty() {
            self.save_manifest(true);
            for name in purged.into_keys().map(FileId::name) {
                self.change(&name, || self.folder.remove(&name));
            }
            // A file that came back after the manifest was torn would look like a gap.
            self.change("", || self.folder.sync());
        }
        self.check()
    }
}

fn lost(folder: &Path, id: FileId) -> Error {
    not_whole(format_args!("{} is damaged or missing", folder.join(id.name()).display()))
}

fn read_all(file: &dyn OpenFile) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; file.length()? as usize];
    file.read(0, &mut bytes).map(|()| bytes)
}

fn list(folder: &dyn Folder) -> io::Result<Lengths> {
    let mut lengths = Lengths::new();
    for entry in fs::read_dir(folder.listing())? {
        if let Some(id) = FileId::of(&entry?.path()) {
            lengths.insert(id, folder.open(&id.name(), false)?.length()?);
        }
    }
    Ok(lengths)
}
