//! Asks the disk for the parts of a mapped file that are about to be read.
//!
//! By default the kernel reads ahead around each page fault by the disk's setting, which can be
//! most of a segment. Requesting a stretch before touching it reads just that stretch.

use std::{
    ops::Range,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

const STRETCH_BYTES: usize = 64 << 10;

/// The most stretches that are read ahead of a scan.
const MAX_AHEAD: usize = 8;

/// A smaller file is read about as quickly whole.
const SMALLEST_FILE: usize = 1 << 20;

/// Which stretches of a file have been asked for.
pub(super) struct ReadAhead(Vec<AtomicBool>);

impl ReadAhead {
    pub fn new(file: &[u8]) -> Self {
        let bytes = if file.len() < SMALLEST_FILE { 0 } else { file.len() };
        Self((0..bytes.div_ceil(STRETCH_BYTES)).map(|_| AtomicBool::default()).collect())
    }

    /// Starts reading `part`. The more has been read just before it, the more is read after it too.
    #[cold]
    pub fn fetch(&self, file: &[u8], part: Range<usize>) {
        let first = part.start / STRETCH_BYTES;
        let before = self.0.iter().take(first).rev().take(MAX_AHEAD);
        let ahead = before.take_while(|is_fetched| is_fetched.load(Relaxed)).count();
        let stretches = file.chunks(STRETCH_BYTES).zip(&self.0);
        for (stretch, is_fetched) in
            stretches.take(part.end.div_ceil(STRETCH_BYTES) + ahead).skip(first)
        {
            if !is_fetched.swap(true, Relaxed) {
                will_need(stretch);
            }
        }
    }
}

#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
fn will_need(bytes: &[u8]) {
    use nix::sys::mman::{MmapAdvise, madvise};
    const LARGEST_PAGE: usize = 64 << 10;
    let into_page = bytes.as_ptr().addr() % LARGEST_PAGE;
    if let Some(page) = std::ptr::NonNull::new(bytes.as_ptr().wrapping_sub(into_page).cast_mut()) {
        // SAFETY: this advice changes no memory, at any address. If it fails, touching the bytes
        // still reads them.
        _ = unsafe { madvise(page.cast(), into_page + bytes.len(), MmapAdvise::MADV_WILLNEED) };
    }
}

#[cfg(not(target_os = "linux"))]
fn will_need(_: &[u8]) {}
