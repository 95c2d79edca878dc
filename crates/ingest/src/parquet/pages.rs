//! The pages of one column chunk: checked, decompressed, and held within a budget.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

use bytes::Bytes;
use parquet::{
    basic::{CompressionCodec, Encoding},
    column::page::{Page, PageMetadata, PageReader},
    errors::ParquetError,
};
use pcube_model::{Error, ErrorCode, Result};

use super::{
    codec::decompress,
    damaged,
    footer::Location,
    header::{Header, Kind},
    thrift::varint,
};
use crate::{
    input::Handle,
    limits::{self, PARQUET_PAGE_BYTES},
};

/// The memory that the open pages of a row group take.
pub type Budget = Arc<AtomicUsize>;

/// What a decoder keeps for each entry of a dictionary, at most.
const ENTRY_BYTES: usize = 32;

pub struct Pages {
    file: Handle,
    offset: u64,
    codec: CompressionCodec,
    rows_left: u64,
    is_nullable: bool,
    next: Option<Header>,
    /// Served before the chunk's own pages.
    preface: Option<Page>,
    /// End at the first page that does not use the dictionary.
    codes_only: bool,
    budget: Budget,
    /// This chunk's share of `budget`: its dictionary and its data page.
    held: [usize; 2],
}

impl Pages {
    pub fn open(
        file: &Handle,
        location: Location,
        is_nullable: bool,
        rows: u64,
        budget: &Budget,
    ) -> Result<Self> {
        if location.is_in_other_file {
            return Err(Error::new(
                ErrorCode::Unsupported,
                "its data is in other files: load those",
            ));
        }
        let codec =
            CompressionCodec::VARIANTS.iter().find(|&&codec| codec as i64 == location.codec);
        Ok(Self {
            file: file.clone(),
            offset: location.first_page.ok_or_else(|| damaged("a column has no pages"))?,
            codec: *codec.ok_or_else(|| damaged("a column has an unknown codec"))?,
            rows_left: rows,
            is_nullable,
            next: None,
            preface: None,
            codes_only: false,
            budget: budget.clone(),
            held: [0; 2],
        })
    }

    /// Takes the chunk's dictionary, if it has one, and puts the numbers from zero in its place. A
    /// reader of `INT32` then gets each row's code, up to the first page that has no codes.
    pub fn swap_dictionary(&mut self) -> Result<Option<(Bytes, usize)>> {
        if !self.peek()?.is_some_and(|header| header.kind == Kind::Dictionary) {
            return Ok(None);
        }
        let Some(Page::DictionaryPage { buf, num_values, .. }) = self.read()? else {
            return Ok(None);
        };
        let codes = (0..num_values).flat_map(u32::to_le_bytes).collect();
        self.preface = Some(Page::DictionaryPage {
            buf: codes,
            num_values,
            encoding: Encoding::PLAIN,
            is_sorted: false,
        });
        self.codes_only = true;
        Ok(Some((buf, num_values as usize)))
    }

    fn peek(&mut self) -> Result<Option<Header>> {
        while self.next.is_none() && self.rows_left > 0 {
            let (header, len) = Header::read(&self.file, self.offset)?;
            self.offset += len as u64;
            match header.kind {
                Kind::Other => self.offset += header.stored_len as u64,
                _ => self.next = Some(header),
            }
        }
        Ok(self.next.filter(|header| !self.codes_only || header.has_codes()))
    }

    /// Moves past the next page, and gives its header and where its body is.
    fn advance(&mut self) -> Result<Option<(Header, u64)>> {
        let Some(header) = self.peek()? else { return Ok(None) };
        let body_at = self.offset;
        (self.next, self.offset) = (None, body_at + header.stored_len as u64);
        if header.kind != Kind::Dictionary {
            let left = self.rows_left.checked_sub(header.values.into());
            self.rows_left =
                left.ok_or_else(|| damaged("a column has more rows than its row group"))?;
        }
        Ok(Some((header, body_at)))
    }

    fn read(&mut self) -> Result<Option<Page>> {
        let Some((header, body_at)) = self.advance()? else { return Ok(None) };
        self.reserve(&header)?;
        let stored = self.file.bytes_at(body_at, header.stored_len)?;
        if stored.len() < header.stored_len
            || header.crc.is_some_and(|crc| crc != crc32fast::hash(&stored))
        {
            return Err(damaged("a page does not match its checksum, or is cut short"));
        }
        let body = if self.codec == CompressionCodec::UNCOMPRESSED || !header.is_compressed {
            stored
        } else {
            let (mut body, levels) = (vec![0; header.len], header.levels_len());
            let parts = stored.split_at_checked(levels).zip(body.split_at_mut_checked(levels));
            let ((plain, packed), (start, rest)) =
                parts.ok_or_else(|| damaged("a page is too short"))?;
            start.copy_from_slice(plain);
            decompress(self.codec, packed, rest)?;
            body
        };
        self.check_counts(&header, &body)
            .ok_or_else(|| damaged("a page claims more values than it has"))?;
        Ok(Some(header.page(body.into())))
    }

    fn reserve(&mut self, header: &Header) -> Result<()> {
        let values = header.values as usize;
        let (share, bytes) = match (header.kind, header.encoding) {
            (Kind::Dictionary, _) => (0, values * ENTRY_BYTES),
            // Each value may repeat most of the page, and a few are decoded at a time.
            (_, Encoding::DELTA_BYTE_ARRAY) => (1, values * 8 + header.len * 3),
            (_, Encoding::DELTA_LENGTH_BYTE_ARRAY) => (1, values * 4),
            _ => (1, 0),
        };
        let bytes = bytes + header.len.max(header.stored_len);
        self.budget.fetch_sub(std::mem::replace(&mut self.held[share], bytes), Relaxed);
        if self.budget.fetch_add(bytes, Relaxed) + bytes > PARQUET_PAGE_BYTES {
            let most = PARQUET_PAGE_BYTES >> 20;
            return Err(limits::exceeded(format!(
                "its pages need over {most} MiB at once; rewrite it with smaller row groups"
            )));
        }
        Ok(())
    }

    /// Checks the counts that decoders allocate by.
    fn check_counts(&self, header: &Header, body: &[u8]) -> Option<()> {
        let streams = match (header.kind, header.encoding) {
            (Kind::Dictionary, _) => return (header.values as usize <= body.len()).then_some(()),
            (_, Encoding::DELTA_LENGTH_BYTE_ARRAY) => 1,
            (_, Encoding::DELTA_BYTE_ARRAY) => 2,
            _ => return Some(()),
        };
        let levels = match header.kind {
            Kind::Data if !self.is_nullable => 0,
            Kind::Data if header.level_encoding == Encoding::RLE => {
                4 + u32::from_le_bytes(*body.first_chunk()?) as usize
            }
            Kind::Data => (header.values as usize).div_ceil(8),
            _ => header.levels_len(),
        };
        let mut rest = body.get(levels..)?;
        (0..streams).try_for_each(|_| {
            if rest.is_empty() { Some(()) } else { pass_deltas(&mut rest, header.values.into()) }
        })
    }
}

/// Moves past a run of delta-packed integers, unless it claims more than `most`.
fn pass_deltas(rest: &mut &[u8], most: u64) -> Option<()> {
    let (block, parts, count, _first) =
        (varint(rest)?, varint(rest)?, varint(rest)?, varint(rest)?);
    let part = block.checked_div(parts).filter(|&part| part > 0 && count <= most)?;
    let mut left = count.saturating_sub(1);
    while left > 0 {
        varint(rest)?;
        for &bits in rest.split_off(..usize::try_from(parts).ok()?)? {
            if left > 0 {
                let len = usize::try_from(part.checked_mul(bits.into())? / 8).ok()?;
                *rest = &rest[len.min(rest.len())..];
                left = left.saturating_sub(part);
            }
        }
    }
    Some(())
}

impl Drop for Pages {
    fn drop(&mut self) {
        self.budget.fetch_sub(self.held.iter().sum(), Relaxed);
    }
}

fn external(error: Error) -> ParquetError {
    ParquetError::External(Box::new(error))
}

impl PageReader for Pages {
    fn get_next_page(&mut self) -> Result<Option<Page>, ParquetError> {
        self.preface.take().map_or_else(|| self.read().map_err(external), |page| Ok(Some(page)))
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>, ParquetError> {
        let rows = match self.preface {
            Some(_) => Some(None),
            None => self
                .peek()
                .map_err(external)?
                .map(|header| (header.kind != Kind::Dictionary).then_some(header.values as usize)),
        };
        Ok(rows.map(|rows| PageMetadata {
            num_rows: rows,
            num_levels: rows,
            is_dict: rows.is_none(),
        }))
    }

    fn skip_next_page(&mut self) -> Result<(), ParquetError> {
        self.advance().map(|_| ()).map_err(external)
    }
}

impl Iterator for Pages {
    type Item = Result<Page, ParquetError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}
