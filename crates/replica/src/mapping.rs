//! Memory maps that survive the loss of their file's bytes.
//!
//! Touching a page that the disk cannot read, or that lies past the end of a truncated file, raises
//! SIGBUS. The handler here replaces that whole mapping by zeros, for good, and the reader goes on.
//! Reads thus cost nothing extra, but a reader must check afterwards that the mapping still ends
//! as its file did, and discard its result if not.

#![expect(unsafe_code, reason = "mapping lets tables exceed memory")]

use std::{
    collections::BTreeMap,
    ffi::{c_int, c_void},
    fs::File,
    io, mem,
    ops::Range,
    ptr,
    sync::{OnceLock, PoisonError, RwLock},
};

use memmap2::Mmap;

/// The start and end of each live mapping.
///
/// The handler may take this lock, which allocates nothing: it runs on a thread that was reading a
/// mapping, and no thread does so while it holds the lock.
static MAPPINGS: RwLock<BTreeMap<usize, usize>> = RwLock::new(BTreeMap::new());

/// What handled SIGBUS before.
static PREVIOUS: OnceLock<libc::sigaction> = OnceLock::new();

/// A file's bytes, or as many zeros once any of them could not be read.
pub(crate) struct Mapping(Mmap);

impl Mapping {
    pub fn new(file: &File) -> io::Result<Self> {
        PREVIOUS.get_or_init(install_handler);
        // SAFETY: one process holds the folder, and it never changes bytes once written: files are
        // only extended, replaced by renaming, or unlinked. If a fault does change them, they stay
        // mapped, and readers take them as plain numbers whose every use as an index is checked.
        let mapping = Self(unsafe { Mmap::map(file) }?);
        let Range { start, end } = mapping.addresses();
        MAPPINGS.write().unwrap_or_else(PoisonError::into_inner).insert(start, end);
        Ok(mapping)
    }

    fn addresses(&self) -> Range<usize> {
        let start = self.0.as_ptr().addr();
        start..start + self.0.len()
    }
}

impl AsRef<[u8]> for Mapping {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        MAPPINGS.write().unwrap_or_else(PoisonError::into_inner).remove(&self.addresses().start);
    }
}

/// Gives the action that it replaced.
fn install_handler() -> libc::sigaction {
    let handler: extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void) = on_bus_error;
    // SAFETY: all zeros is a valid action, and the handler has the signature of `SA_SIGINFO`.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        let mut previous = action;
        action.sa_sigaction = handler as usize;
        action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
        libc::sigaction(libc::SIGBUS, &action, &mut previous);
        previous
    }
}

/// Returning from it repeats the access that failed.
extern "C" fn on_bus_error(_: c_int, info: *mut libc::siginfo_t, _: *mut c_void) {
    // SAFETY: the system passes a valid description.
    let info = unsafe { &*info };
    let is_fault = matches!(info.si_code, libc::BUS_ADRERR | libc::BUS_OBJERR);
    // SAFETY: the description of a fault holds its address.
    if is_fault && replace_by_zeros(unsafe { info.si_addr() }) {
        return;
    }
    if let Some(previous) = PREVIOUS.get() {
        // SAFETY: this is the action that the system gave us. It gets the repeated fault.
        unsafe { libc::sigaction(libc::SIGBUS, previous, ptr::null_mut()) };
    }
}

/// Says whether `address` was in a mapping, which is then all zeros.
fn replace_by_zeros(address: *mut c_void) -> bool {
    let mappings = MAPPINGS.read().unwrap_or_else(PoisonError::into_inner);
    let nearest = mappings.range(..=address.addr()).next_back();
    let Some((&start, &end)) = nearest.filter(|&(_, &end)| address.addr() < end) else {
        return false;
    };
    let flags = libc::MAP_PRIVATE | libc::MAP_ANON | libc::MAP_FIXED;
    // SAFETY: the range is that of a whole mapping of ours, which the lock keeps from being dropped.
    let zeros =
        unsafe { libc::mmap(address.with_addr(start), end - start, libc::PROT_READ, flags, -1, 0) };
    zeros != libc::MAP_FAILED
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn a_lost_page_turns_its_whole_mapping_to_zeros_and_no_other() {
        let map = || {
            let mut file = tempfile::tempfile().unwrap();
            file.write_all(&[7; 200_000]).unwrap();
            (Mapping::new(&file).unwrap(), file)
        };
        let (cut, file) = map();
        let (whole, _) = map();
        file.set_len(1000).unwrap();
        assert_eq!(cut.as_ref()[150_000], 0);
        assert_eq!(std::hint::black_box(cut.as_ref()), [0; 200_000]);
        assert_eq!(whole.as_ref(), [7; 200_000]);
    }
}
