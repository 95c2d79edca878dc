//! A log's folder in memory, which fails and loses data in the ways that a real one may.

use std::{collections::BTreeMap, fs, io, mem, path::Path, sync::Arc};

use parking_lot::Mutex;
use pcube_model::{Error, Result};
use rand::{RngExt, SeedableRng, rngs::SmallRng};
use tempfile::TempDir;

use super::{
    EngineLog,
    folder::{Folder, OpenFile},
};
use crate::Fault;

/// The files of an [`EngineLog`], in memory. They outlive the log, as a disk outlives a process.
#[derive(Default)]
pub struct MemoryFolder(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    files: BTreeMap<String, Arc<Mutex<Content>>>,
    /// The files as of the folder's last sync.
    durable_files: BTreeMap<String, Arc<Mutex<Content>>>,
    fault: Option<Fault>,
}

#[derive(Default)]
struct Content {
    bytes: Vec<u8>,
    durable: Vec<u8>,
    unsynced: Vec<Edit>,
}

enum Edit {
    Write { offset: usize, bytes: Vec<u8> },
    Truncate(usize),
}

impl Edit {
    fn apply(&self, file: &mut Vec<u8>) {
        match self {
            Self::Write { offset, bytes } => {
                file.resize(file.len().max(*offset), 0);
                let (over, after) = bytes.split_at(bytes.len().min(file.len() - offset));
                file[*offset..][..over.len()].copy_from_slice(over);
                file.extend_from_slice(after);
            }
            Self::Truncate(length) => file.truncate(*length),
        }
    }
}

impl Content {
    fn edit(&mut self, edit: Edit) {
        edit.apply(&mut self.bytes);
        self.unsynced.push(edit);
    }

    fn sync(&mut self) {
        self.unsynced.drain(..).for_each(|edit| edit.apply(&mut self.durable));
    }

    /// Keeps some of the unsynced edits, and the start of the next, perhaps padded with zeros.
    fn crash(&mut self, random: &mut SmallRng) {
        let survivors = random.random_range(0..=self.unsynced.len());
        let torn = self.unsynced.drain(survivors..).next();
        if let Some(Edit::Write { offset, mut bytes }) = torn.filter(|_| random.random()) {
            let length = bytes.len();
            bytes.truncate(random.random_range(0..=length));
            if random.random() {
                bytes.resize(length, 0);
            }
            self.unsynced.push(Edit::Write { offset, bytes });
        }
        self.sync();
        self.bytes.clone_from(&self.durable);
    }
}

impl MemoryFolder {
    /// Opens the log, with files of about `file_bytes`. `has_power` is asked before each change to
    /// the folder, which fails if it says no.
    pub fn open(
        &self,
        file_bytes: u64,
        has_power: impl Fn() -> bool + Send + Sync + 'static,
    ) -> Result<EngineLog> {
        let listing = self.write_listing();
        let listing = listing.map_err(|cause| Error::io("list", Path::new(PATH), &cause))?;
        let device = Device { state: self.0.clone(), has_power: Arc::new(has_power) };
        EngineLog::open_in(Box::new(Mount { device, listing }), file_bytes)
    }

    fn write_listing(&self) -> io::Result<TempDir> {
        // The engine syncs it for each new file, which costs nothing on a file system in memory.
        let listing = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir())?;
        for name in self.0.lock().files.keys() {
            fs::File::create(listing.path().join(name))?;
        }
        Ok(listing)
    }

    /// Makes writes fail from now on, or work again.
    pub fn set_fault(&self, fault: Option<Fault>) {
        self.0.lock().fault = fault;
    }

    /// Cuts the power. `seed` decides which unsynced writes, creations and removals survive.
    pub fn crash(&self, seed: u64) {
        let mut random = SmallRng::seed_from_u64(seed);
        let state = &mut *self.0.lock();
        let mut files = mem::take(&mut state.durable_files);
        let created = |name: &String| !files.contains_key(name);
        state.files.retain(|name, _| !created(name) || random.random());
        files.retain(|_, _| random.random());
        files.append(&mut state.files);
        files.values().for_each(|content| content.lock().crash(&mut random));
        state.files.clone_from(&files);
        state.durable_files = files;
    }

    /// The name and content of each file.
    pub fn files(&self) -> BTreeMap<String, Vec<u8>> {
        let state = self.0.lock();
        state.files.iter().map(|(name, file)| (name.clone(), file.lock().bytes.clone())).collect()
    }

    /// Durably replaces all the files, as damage or a repair would.
    pub fn set_files(&self, files: BTreeMap<String, Vec<u8>>) {
        let content = |bytes: Vec<u8>| Content { durable: bytes.clone(), bytes, unsynced: vec![] };
        let files =
            files.into_iter().map(|(name, bytes)| (name, Mutex::new(content(bytes)).into()));
        let state = &mut *self.0.lock();
        state.files = files.collect();
        state.durable_files.clone_from(&state.files);
    }
}

/// What messages call every such folder. The listing's own name would differ from run to run.
const PATH: &str = "log";

#[derive(Clone)]
struct Device {
    state: Arc<Mutex<State>>,
    has_power: Arc<dyn Fn() -> bool + Send + Sync>,
}

impl Device {
    fn check_power(&self) -> io::Result<()> {
        if (self.has_power)() { Ok(()) } else { Err(io::Error::other("the power is off")) }
    }

    fn check_for(&self, fault: Fault) -> io::Result<()> {
        if self.state.lock().fault == Some(fault) { Err(fault.cause()) } else { Ok(()) }
    }
}

struct Mount {
    device: Device,
    listing: TempDir,
}

impl Folder for Mount {
    fn path(&self) -> &Path {
        Path::new(PATH)
    }

    fn listing(&self) -> &Path {
        self.listing.path()
    }

    fn open(&self, name: &str, may_create: bool) -> io::Result<Arc<dyn OpenFile>> {
        let known = self.device.state.lock().files.get(name).cloned();
        let content = match known {
            Some(content) => content,
            None if may_create => {
                self.device.check_power()?;
                self.device.check_for(Fault::Full)?;
                self.device.state.lock().files.entry(name.to_owned()).or_default().clone()
            }
            None => return Err(io::ErrorKind::NotFound.into()),
        };
        Ok(Arc::new(MemoryFile { device: self.device.clone(), content }))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.device.check_power()?;
        self.device.state.lock().files.remove(name);
        // The listing is only read on opening, so it lacks the files made since.
        fs::remove_file(self.listing().join(name)).ok();
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        self.device.check_power()?;
        self.device.check_for(Fault::SyncFails)?;
        let state = &mut *self.device.state.lock();
        state.durable_files.clone_from(&state.files);
        Ok(())
    }
}

struct MemoryFile {
    device: Device,
    content: Arc<Mutex<Content>>,
}

impl OpenFile for MemoryFile {
    fn length(&self) -> io::Result<u64> {
        Ok(self.content.lock().bytes.len() as u64)
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let content = self.content.lock();
        io::Read::read_exact(&mut content.bytes.get(offset as usize..).unwrap_or_default(), buffer)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.device.check_power()?;
        let grows = offset + bytes.len() as u64 > self.length()?;
        let room = if grows { self.device.check_for(Fault::Full) } else { Ok(()) };
        let written = if room.is_ok() { bytes } else { &bytes[..bytes.len() / 2] };
        self.content.lock().edit(Edit::Write { offset: offset as usize, bytes: written.to_vec() });
        room
    }

    fn truncate(&self, length: u64) -> io::Result<()> {
        self.device.check_power()?;
        self.content.lock().edit(Edit::Truncate(length as usize));
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        self.device.check_power()?;
        self.device.check_for(Fault::SyncFails)?;
        self.content.lock().sync();
        Ok(())
    }
}
