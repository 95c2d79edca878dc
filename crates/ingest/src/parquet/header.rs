//! The header before each page.

use bytes::Bytes;
use parquet::{basic::Encoding, column::page::Page};
use pcube_model::Result;

use super::{damaged, thrift};
use crate::{input::Handle, limits::ROW_BYTES};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Data,
    DataV2,
    Dictionary,
    Other,
}

#[derive(Clone, Copy)]
pub struct Header {
    pub kind: Kind,
    /// The body's size after decompression, and in the file.
    pub len: usize,
    pub stored_len: usize,
    pub crc: Option<u32>,
    /// NULLs count, so in a flat column these are rows.
    pub values: u32,
    pub encoding: Encoding,
    pub level_encoding: Encoding,
    pub is_compressed: bool,
    nulls: u32,
    /// The sizes of the definition and repetition levels, which version 2 leaves uncompressed.
    level_lens: [u32; 2],
}

/// The integer fields of `PageHeader` (row 0) and of its parts, by field id.
type Fields = [[Option<i64>; 9]; 9];

impl Header {
    /// The header at `offset`, and its size.
    pub fn read(file: &Handle, offset: u64) -> Result<(Self, usize)> {
        // A header is a few bytes, unless it holds the least and greatest of some long values.
        for size in [1 << 10, 64 << 10, ROW_BYTES] {
            let mut fields = Fields::default();
            let mut visit = |path: &[i16], value: Option<i64>| match *path {
                [id @ 1..9] if value.is_some() => fields[0][id as usize] = value,
                [part @ 5..9, id @ 1..9] => fields[part as usize][id as usize] = value,
                _ => {}
            };
            if let Some(len) = thrift::walk(&file.bytes_at(offset, size)?, &mut visit) {
                return Ok((
                    Self::new(&fields).ok_or_else(|| damaged("a page header is malformed"))?,
                    len,
                ));
            }
        }
        Err(damaged("a page header is malformed or missing"))
    }

    fn new(fields: &Fields) -> Option<Self> {
        let count = |field: Option<i64>| u32::try_from(i32::try_from(field?).ok()?).ok();
        let [page, .., data, _, dictionary, data_v2] = fields;
        let mut header = Self {
            kind: Kind::Other,
            len: count(page[2])? as usize,
            stored_len: count(page[3])? as usize,
            crc: page[4].map(|crc| crc as u32),
            values: 0,
            encoding: Encoding::PLAIN,
            level_encoding: Encoding::RLE,
            is_compressed: true,
            nulls: 0,
            level_lens: [0; 2],
        };
        match page[1]? {
            0 => {
                (header.kind, header.values) = (Kind::Data, count(data[1])?);
                (header.encoding, header.level_encoding) =
                    (encoding(data[2]?)?, encoding(data[3]?)?);
            }
            2 => {
                (header.kind, header.values, header.encoding) =
                    (Kind::Dictionary, count(dictionary[1])?, encoding(dictionary[2]?)?)
            }
            3 => {
                (header.kind, header.values) = (Kind::DataV2, count(data_v2[1])?);
                (header.nulls, header.encoding) = (count(data_v2[2])?, encoding(data_v2[4]?)?);
                header.level_lens = [count(data_v2[5])?, count(data_v2[6])?];
                header.is_compressed = data_v2[7] != Some(0);
            }
            _ => {}
        }
        Some(header)
    }

    pub fn has_codes(&self) -> bool {
        self.kind != Kind::Dictionary
            && matches!(self.encoding, Encoding::PLAIN_DICTIONARY | Encoding::RLE_DICTIONARY)
    }

    pub fn levels_len(&self) -> usize {
        self.level_lens.iter().map(|&len| len as usize).sum()
    }

    /// The page with this header and the decompressed `buf`.
    pub fn page(&self, buf: Bytes) -> Page {
        let Self { values: num_values, encoding, .. } = *self;
        match self.kind {
            Kind::Dictionary => {
                Page::DictionaryPage { buf, num_values, encoding, is_sorted: false }
            }
            Kind::DataV2 => Page::DataPageV2 {
                buf,
                num_values,
                encoding,
                num_nulls: self.nulls,
                num_rows: num_values,
                def_levels_byte_len: self.level_lens[0],
                rep_levels_byte_len: self.level_lens[1],
                is_compressed: false,
                statistics: None,
            },
            Kind::Data | Kind::Other => Page::DataPage {
                buf,
                num_values,
                encoding,
                def_level_encoding: self.level_encoding,
                rep_level_encoding: Encoding::RLE,
                statistics: None,
            },
        }
    }
}

fn encoding(id: i64) -> Option<Encoding> {
    Encoding::VARIANTS.iter().copied().find(|&encoding| encoding as i64 == id)
}
