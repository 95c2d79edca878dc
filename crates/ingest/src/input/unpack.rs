//! What a file is, told by its first bytes, and its content once decompressed.

use std::{
    io::{self, BufReader, Read},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use pcube_model::{Error, ErrorCode, Result};

use super::{Blob, Handle, Progress, read_error};
use crate::limits::{self, EXPANSION, FREE_EXPANSION_BYTES};

const GZIP: &[u8] = b"\x1f\x8b";
const ZSTD: &[u8] = b"\x28\xb5\x2f\xfd";
/// Parallel zstd starts with a frame that decoders skip.
const ZSTD_SKIPPED_FRAME: &[u8] = b"\x50\x2a\x4d\x18";
const PARQUET: &[u8] = b"PAR1";
const ZIP: &[u8] = b"PK\x03\x04";

/// Files that people try to load, with what to do about them.
const FOREIGN: &[(&[u8], &str)] = &[
    (b"\xd0\xcf\x11\xe0", "an old or password-protected Office file; save it as .xlsx or CSV"),
    (b"\xfd7zXZ\0", "compressed with xz; pipe it through `xz -dc` into `pcube load -`"),
    (b"BZh91AY", "compressed with bzip2; pipe it through `bzip2 -dc` into `pcube load -`"),
    (b"\x04\x22\x4d\x18", "compressed with LZ4; pipe it through `lz4 -dc` into `pcube load -`"),
    (b"7z\xbc\xaf", "a 7-Zip archive; unpack it first"),
    (b"PARE\x15", "an encrypted Parquet file; decrypt it first"),
    (b"ARROW1\0", "an Arrow file; convert it to Parquet"),
    (b"Obj\x01", "an Avro file; convert it to Parquet"),
    (b"SQLite format 3\0", "an SQLite database; export a table from it as CSV"),
    (b"<!DOCTYPE", "a web page, not a table; did a download fail?"),
    (b"<!doctype", "a web page, not a table; did a download fail?"),
    (b"<?xml", "XML; convert it to CSV or JSON"),
    (b"%PDF-", "a PDF document, not a table"),
    (b"\xff\xfe\0\0", "UTF-32 text; convert it to UTF-8"),
    (b"\0\0\xfe\xff", "UTF-32 text; convert it to UTF-8"),
];

/// What a file holds once it is decompressed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Content {
    Parquet,
    Workbook,
    Text,
}

impl Content {
    pub fn of(blob: &Blob) -> Result<Self> {
        let mut start = Vec::new();
        let reader = unpacked(blob, &Progress::default())?;
        reader.take(512).read_to_end(&mut start).map_err(read_error)?;
        // A header may begin with a column called PAR1, but no control character follows it there.
        let is_binary = || start.iter().any(|&byte| byte < b'\t' || byte == 0x15);
        if start.starts_with(PARQUET) && is_binary() {
            Ok(Self::Parquet)
        } else if start.starts_with(ZIP) {
            Ok(Self::Workbook)
        } else {
            check_is_plain(&start).map(|()| Self::Text)
        }
    }
}

/// Refuses content that starts as a binary format does.
pub fn check_is_plain(start: &[u8]) -> Result<()> {
    let is_tar =
        start.get(257..263) == Some(b"ustar\0") || start.get(257..265) == Some(b"ustar  \0");
    let what = match FOREIGN.iter().find(|(magic, _)| start.starts_with(magic)) {
        Some((_, what)) => what,
        None if is_tar => "a tar archive; unpack it and load the folder",
        None if start.starts_with(GZIP) || start.starts_with(ZSTD) => {
            "still compressed; decompress it first"
        }
        None => return Ok(()),
    };
    Err(Error::new(ErrorCode::Unsupported, format!("this is {what}")))
}

/// The content of `blob`, less any gzip or zstd around it.
pub fn unpacked(blob: &Blob, progress: &Progress) -> Result<Box<dyn Read + Send>> {
    let handle = blob.open(progress)?;
    let start = handle.bytes_at(0, 4)?;
    let taken = Arc::new(AtomicU64::new(0));
    let buffered = |handle| BufReader::with_capacity(16 << 10, Counted(handle, taken.clone()));
    let decoder: Box<dyn Read + Send> = if start.starts_with(GZIP) {
        Box::new(flate2::bufread::MultiGzDecoder::new(buffered(handle)))
    } else if start == ZSTD || start == ZSTD_SKIPPED_FRAME {
        Box::new(zstd::Decoder::with_buffer(buffered(handle)).map_err(read_error)?)
    } else {
        return Ok(Box::new(handle));
    };
    Ok(Box::new(Expanding { decoder, taken, given: 0 }))
}

impl Blob {
    /// The same content without compression, for formats that are read out of order.
    pub fn seekable(&self, magic_of: Content, progress: &Progress) -> Result<Self> {
        let magic = if magic_of == Content::Parquet { PARQUET } else { ZIP };
        if self.open(progress)?.bytes_at(0, magic.len())? == magic {
            return Ok(self.clone());
        }
        Self::spool(self.name.clone(), unpacked(self, progress)?, progress)
    }
}

/// The most that so many compressed bytes may stand for.
pub fn may_grow_to(compressed: u64) -> u64 {
    compressed.saturating_mul(EXPANSION).saturating_add(FREE_EXPANSION_BYTES)
}

pub fn bomb() -> Error {
    limits::exceeded(format!(
        "it grows to more than {EXPANSION} times its size when decompressed; \
         if that is right, decompress it first"
    ))
}

/// Counts the compressed bytes that a decoder takes.
struct Counted(Handle, Arc<AtomicU64>);

impl Read for Counted {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        self.0.read(bytes).inspect(|&read| _ = self.1.fetch_add(read as u64, Relaxed))
    }
}

/// Holds the growth to the limit all along, so that a bomb is refused near its start.
struct Expanding {
    decoder: Box<dyn Read + Send>,
    taken: Arc<AtomicU64>,
    given: u64,
}

impl Read for Expanding {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let read = self.decoder.read(bytes).map_err(|cause| {
            io::Error::other(cause.downcast::<Error>().unwrap_or_else(|cause| {
                Error::invalid(format!("the compressed data is damaged or cut short ({cause})"))
            }))
        })?;
        self.given += read as u64;
        if self.given > may_grow_to(self.taken.load(Relaxed)) {
            return Err(io::Error::other(bomb()));
        }
        Ok(read)
    }
}
