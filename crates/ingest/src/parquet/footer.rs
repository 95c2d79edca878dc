//! The metadata at the end of a file.
//!
//! Only what is needed is kept. That takes little memory, and passes over the private fields of
//! some writers, which the `parquet` crate takes for later standard ones.

use parquet::{file::metadata::ParquetMetaDataReader, schema::types::SchemaDescPtr};
use pcube_model::{Error, ErrorCode, Result};

use super::{arrow, damaged, thrift};
use crate::{
    input::Handle,
    limits::{self, FIELDS, NESTING, PARQUET_FOOTER_BYTES},
    shield::shielded,
};

/// Row groups times columns.
const MOST_CHUNKS: usize = 4 << 20;

pub struct Footer {
    pub schema: SchemaDescPtr,
    /// Those that have rows.
    pub groups: Vec<RowGroup>,
    /// For each field of the schema's root that is a duration, the nanoseconds in its unit.
    pub duration_units: Vec<Option<i64>>,
}

#[derive(Default)]
pub struct RowGroup {
    pub rows: u64,
    /// Its size before compression.
    pub bytes: u64,
    /// One for each leaf of the schema.
    pub chunks: Vec<Location>,
}

/// Where the pages of one column of a row group are.
#[derive(Clone, Copy, Default)]
pub struct Location {
    pub first_page: Option<u64>,
    pub codec: i64,
    pub is_in_other_file: bool,
}

impl Footer {
    pub fn read(file: &Handle) -> Result<Self> {
        let bytes = footer_bytes(file)?;
        let mut walk = Walk::default();
        let is_whole = thrift::walk(&bytes, &mut |path, value| walk.visit(path, value)).is_some();
        if walk.is_too_large() {
            return Err(limits::exceeded(
                "it has too many columns or row groups, or nests too deeply",
            ));
        }
        if !is_whole || walk.is_absurd || !walk.open.is_empty() {
            return Err(damaged("the footer is malformed"));
        }
        if walk.rows.is_some_and(|rows| {
            rows > 0 && rows != walk.groups.iter().map(|group| group.rows).sum::<u64>()
        }) {
            return Err(damaged("its row groups do not add up to its row count"));
        }
        let schema = shielded(|| ParquetMetaDataReader::decode_schema(&bytes).map_err(damaged))?;
        let fields = schema.root_schema().get_fields().len();
        let duration_units = arrow::duration_units(&bytes, fields);
        Ok(Self { schema, groups: walk.groups, duration_units })
    }
}

fn footer_bytes(file: &Handle) -> Result<Vec<u8>> {
    let tail_at = file.len().saturating_sub(8);
    let len = match file.bytes_at(tail_at, 8)?[..] {
        [a, b, c, d, b'P', b'A', b'R', b'1'] => u32::from_le_bytes([a, b, c, d]),
        [.., b'P', b'A', b'R', b'E'] => {
            return Err(Error::new(ErrorCode::Unsupported, "it is encrypted"));
        }
        _ => {
            return Err(Error::invalid("it does not end as a Parquet file does: is it cut short?"));
        }
    };
    let start = tail_at
        .checked_sub(len.into())
        .ok_or_else(|| damaged("the footer is larger than the file"))?;
    if len as usize > PARQUET_FOOTER_BYTES {
        return Err(limits::exceeded(format!(
            "its footer is over {} MiB",
            PARQUET_FOOTER_BYTES >> 20
        )));
    }
    file.bytes_at(start, len as usize)
}

// The paths of field ids from `FileMetaData`, as parquet.thrift numbers them.
const SCHEMA_ELEMENT: &[i16] = &[2];
const CHILD_COUNT: &[i16] = &[2, 5];
const FILE_ROWS: &[i16] = &[3];
const ROW_GROUP: &[i16] = &[4];
const CHUNK: &[i16] = &[4, 1];
const FILE_PATH: &[i16] = &[4, 1, 1];
const CODEC: &[i16] = &[4, 1, 3, 4];
const DATA_OFFSET: &[i16] = &[4, 1, 3, 9];
const DICTIONARY_OFFSET: &[i16] = &[4, 1, 3, 11];
const GROUP_BYTES: &[i16] = &[4, 2];
const GROUP_ROWS: &[i16] = &[4, 3];

/// Gathers the row groups, and measures the schema: its decoder recurses, and reserves room for the
/// children that each group claims.
#[derive(Default)]
struct Walk {
    rows: Option<u64>,
    groups: Vec<RowGroup>,
    group: RowGroup,
    chunk: Location,
    chunks: usize,
    /// For each open group of the schema, the children still to come.
    open: Vec<u64>,
    children: u64,
    elements: usize,
    depth: usize,
    is_absurd: bool,
}

impl Walk {
    fn visit(&mut self, path: &[i16], value: Option<i64>) {
        match (path, value) {
            _ if self.is_too_large() => {}
            (CHILD_COUNT, Some(count)) => self.children = self.count(count),
            (SCHEMA_ELEMENT, None) => self.end_element(),
            (FILE_ROWS, Some(rows)) => self.rows = u64::try_from(rows).ok(),
            (FILE_PATH, Some(len)) => self.chunk.is_in_other_file = len > 0,
            (CODEC, Some(codec)) => self.chunk.codec = codec,
            // Some writers give zero for a page that is not there.
            (DATA_OFFSET | DICTIONARY_OFFSET, Some(offset @ 1..)) => {
                self.chunk.first_page =
                    self.chunk.first_page.into_iter().chain([offset as u64]).min();
            }
            (CHUNK, None) => {
                self.chunks += 1;
                self.group.chunks.push(std::mem::take(&mut self.chunk));
            }
            (GROUP_BYTES, Some(bytes)) => self.group.bytes = bytes.max(0) as u64,
            (GROUP_ROWS, Some(rows)) => self.group.rows = self.count(rows),
            (ROW_GROUP, None) => {
                self.chunks += 1;
                self.groups
                    .extend(Some(std::mem::take(&mut self.group)).filter(|group| group.rows > 0));
            }
            _ => {}
        }
    }

    fn count(&mut self, claimed: i64) -> u64 {
        let count = u32::try_from(claimed);
        self.is_absurd |= count.is_err();
        count.unwrap_or(0).into()
    }

    fn end_element(&mut self) {
        self.elements += 1;
        if let Some(left) = self.open.last_mut() {
            *left -= 1;
        }
        self.open.push(std::mem::take(&mut self.children));
        self.depth = self.depth.max(self.open.len());
        while self.open.pop_if(|left| *left == 0).is_some() {}
    }

    fn is_too_large(&self) -> bool {
        self.depth > NESTING || self.elements > 4 * FIELDS || self.chunks > MOST_CHUNKS
    }
}
