//! The container: sections, checksums and a format version.
//!
//! ```text
//! body       sections, each starting on a multiple of 32 bytes
//! checksums  a CRC-32 for each 64 KiB of the body
//! header     what the sections are
//! trailer    body length (8), format version (4), CRC-32 of all after the body (4), magic (8)
//! ```
//!
//! Numbers are little-endian. Opening checks all but the body, whose blocks are checked when first
//! read, so a query pays only for what it touches.

mod read_ahead;

use std::{
    marker::PhantomData,
    ops::{Deref, Range},
    sync::atomic::{
        AtomicBool,
        Ordering::{Acquire, Relaxed},
        fence,
    },
};

use bytemuck::Pod;
use bytes::Bytes;
use pcube_format::stored;
use pcube_model::{Error, ErrorCode, Result};

use self::read_ahead::ReadAhead;

#[cfg(target_endian = "big")]
compile_error!("segments are mapped as they are stored, which needs a little-endian machine");

const FORMAT_VERSION: u32 = 1;
const MAGIC: [u8; 8] = *b"pcubeseg";
const TRAILER_BYTES: usize = 24;
const CHECKED_BYTES: usize = 64 << 10;
const ALIGNMENT: usize = 32;

/// Where an array lies in the body, in bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Section {
    start: u64,
    len: u64,
}

stored!(struct Section { start, len });

impl Section {
    pub fn bytes(self) -> u64 {
        self.len
    }
}

/// A file being put together in memory.
#[derive(Default)]
pub(crate) struct FileWriter {
    bytes: Vec<u8>,
}

impl FileWriter {
    /// The bytes written so far.
    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    pub fn section<T: Pod>(&mut self, items: &[T]) -> Section {
        self.bytes.resize(self.bytes.len().next_multiple_of(ALIGNMENT), 0);
        let start = self.bytes.len() as u64;
        self.bytes.extend_from_slice(bytemuck::cast_slice(items));
        Section { start, len: size_of_val(items) as u64 }
    }

    pub fn finish(self, header: &[u8]) -> Vec<u8> {
        let mut bytes = self.bytes;
        let body = bytes.len();
        let checksums: Vec<u32> = bytes.chunks(CHECKED_BYTES).map(crc32fast::hash).collect();
        bytes.extend_from_slice(bytemuck::cast_slice(&checksums));
        bytes.extend_from_slice(header);
        bytes.extend((body as u64).to_le_bytes());
        bytes.extend(FORMAT_VERSION.to_le_bytes());
        bytes.extend(crc32fast::hash(&bytes[body..]).to_le_bytes());
        bytes.extend(MAGIC);
        bytes
    }
}

/// A file whose trailer and header have been checked.
pub(crate) struct File {
    name: String,
    bytes: Bytes,
    body: usize,
    checked: Vec<AtomicBool>,
    read_ahead: ReadAhead,
}

/// A checked section, read as items. It keeps the file's bytes alive.
pub struct Array<T> {
    bytes: Bytes,
    item: PhantomData<T>,
}

impl<T: Pod> Deref for Array<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        bytemuck::cast_slice(&self.bytes)
    }
}

/// Bytes held in a vector of words, so that they are aligned to be read as words, and their length.
struct Aligned(Vec<u64>, usize);

impl AsRef<[u8]> for Aligned {
    fn as_ref(&self) -> &[u8] {
        &bytemuck::cast_slice(&self.0)[..self.1]
    }
}

impl File {
    pub fn new(name: &str, mut bytes: Bytes) -> Result<Self> {
        if !bytes.as_ptr().cast::<u64>().is_aligned() {
            bytes = Bytes::from_owner(Aligned(bytemuck::pod_collect_to_vec(&bytes), bytes.len()));
        }
        let read_ahead = ReadAhead::new(&bytes);
        read_ahead.fetch(&bytes, bytes.len().saturating_sub(CHECKED_BYTES)..bytes.len());
        let mut file =
            Self { name: name.to_owned(), bytes, body: 0, checked: Vec::new(), read_ahead };
        let trailer =
            file.bytes.len().checked_sub(TRAILER_BYTES).filter(|_| file.bytes.ends_with(&MAGIC));
        let trailer = trailer.ok_or_else(|| file.corrupt("it does not end as a segment does"))?;
        file.body = usize::try_from(file.read::<u64>(trailer)).unwrap_or(usize::MAX);
        file.check_header()?;
        let version = file.read::<u32>(trailer + 8);
        if version != FORMAT_VERSION {
            let message = format!(
                "segment {name} has format version {version}, and this pcube reads version \
                 {FORMAT_VERSION}; use the newer pcube that wrote it"
            );
            return Err(Error::new(ErrorCode::Incompatible, message));
        }
        file.checked.resize_with(file.body.div_ceil(CHECKED_BYTES), AtomicBool::default);
        Ok(file)
    }

    pub fn bytes(&self) -> &Bytes {
        &self.bytes
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// A section that is a file itself, and so has checksums of its own.
    pub fn nested(&self, section: Section) -> Result<Bytes> {
        match section.start.checked_add(section.len).filter(|&end| end <= self.body as u64) {
            Some(end) => Ok(self.bytes.slice(section.start as usize..end as usize)),
            None => Err(self.corrupt("a section is too short")),
        }
    }

    pub fn header(&self) -> &[u8] {
        &self.bytes[self.body + 4 * self.checked.len()..self.bytes.len() - TRAILER_BYTES]
    }

    /// A hash of the checksums and the header, and so of all of its bytes.
    pub fn fingerprint(&self) -> u64 {
        xxhash_rust::xxh3::xxh3_64(&self.bytes[self.body..])
    }

    pub fn corrupt(&self, reason: &str) -> Error {
        let message = format!(
            "segment {} is damaged: {reason}; restore it from a backup or another replica",
            self.name
        );
        Error::new(ErrorCode::Corrupt, message)
    }

    /// A whole section.
    pub fn array<T: Pod>(&self, section: Section) -> Result<Array<T>> {
        let items = self.items::<T>(section, 0, section.len as usize / size_of::<T>())?;
        let start = section.start as usize;
        let bytes = match items.is_empty() {
            true => Bytes::from_owner(Aligned(Vec::new(), 0)),
            false => self.bytes.slice(start..start + size_of_val(items)),
        };
        Ok(Array { bytes, item: PhantomData })
    }

    /// `count` items of a section, from item `first` on.
    #[inline]
    pub fn items<T: Pod>(&self, section: Section, first: usize, count: usize) -> Result<&[T]> {
        let skipped = first * size_of::<T>();
        let len = count * size_of::<T>();
        if (skipped + len) as u64 > section.len
            || section.start.saturating_add(section.len) > self.body as u64
        {
            return Err(self.corrupt("a section is too short"));
        }
        let start = section.start as usize + skipped;
        self.check(start, start + len)?;
        bytemuck::try_cast_slice(&self.bytes[start..start + len])
            .map_err(|_| self.corrupt("a section is out of line"))
    }

    /// Verifies every block's checksum, even if it has passed before.
    pub fn verify(&self) -> Result<()> {
        self.check_intact()?;
        self.check_header()?;
        (0..self.checked.len()).try_for_each(|block| self.check_block(block))
    }

    /// Fails if the bytes have lost their end. A mapping does when its file is cut short, or any
    /// page of it is unreadable, so this vouches for all the reads before it.
    pub fn check_intact(&self) -> Result<()> {
        fence(Acquire);
        match self.bytes.ends_with(&MAGIC) {
            true => Ok(()),
            false => Err(self.corrupt("it was cut short, or the disk cannot read it")),
        }
    }

    /// A copy of some bytes, whose blocks are checked again once it is made.
    pub fn copy(&self, range: Range<usize>) -> Result<Bytes> {
        let copy = Bytes::copy_from_slice(&self.bytes[range.clone()]);
        let end = range.end.div_ceil(CHECKED_BYTES).min(self.checked.len());
        (range.start / CHECKED_BYTES..end).try_for_each(|block| self.check_block(block))?;
        if range.end > self.body {
            self.check_header()?;
        }
        self.check_intact().map(|()| copy)
    }

    fn check_header(&self) -> Result<()> {
        let trailer = self.bytes.len() - TRAILER_BYTES;
        let is_sound = self.body.saturating_add(4 * self.body.div_ceil(CHECKED_BYTES)) <= trailer
            && crc32fast::hash(&self.bytes[self.body..trailer + 12])
                == self.read::<u32>(trailer + 12);
        if is_sound { Ok(()) } else { Err(self.corrupt("its header fails its checksum")) }
    }

    #[inline]
    fn check(&self, start: usize, end: usize) -> Result<()> {
        for block in start / CHECKED_BYTES..end.div_ceil(CHECKED_BYTES) {
            if !self.checked[block].load(Relaxed) {
                self.read_ahead.fetch(&self.bytes, block * CHECKED_BYTES..end);
                self.check_block(block)?;
            }
        }
        Ok(())
    }

    #[cold]
    fn check_block(&self, block: usize) -> Result<()> {
        let start = block * CHECKED_BYTES;
        let bytes = &self.bytes[start..self.body.min(start + CHECKED_BYTES)];
        let sound = crc32fast::hash(bytes) == self.read::<u32>(self.body + 4 * block);
        self.checked[block].store(sound, Relaxed);
        match sound {
            true => Ok(()),
            false => Err(self.corrupt(&format!("the block at byte {start} fails its checksum"))),
        }
    }

    fn read<T: Pod>(&self, at: usize) -> T {
        bytemuck::pod_read_unaligned(&self.bytes[at..at + size_of::<T>()])
    }
}
