//! The metadata at the end of a file, checked before it is decoded.

use parquet::file::metadata::{
    ParquetMetaData, ParquetMetaDataOptions, ParquetMetaDataReader, ParquetStatisticsPolicy,
};
use pcube_model::{Error, ErrorCode, Result};

use super::{damaged, thrift};
use crate::{
    input::Handle,
    limits::{self, FIELDS, NESTING, PARQUET_FOOTER_BYTES},
    shield::shielded,
};

/// A few for each column of each row group.
const MOST_STRUCTS: usize = 8 << 20;

pub fn read(file: &Handle) -> Result<ParquetMetaData> {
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
    let footer = file.bytes_at(start, len as usize)?;
    check(&footer)?;
    let options = ParquetMetaDataOptions::new()
        .with_column_stats_policy(ParquetStatisticsPolicy::SkipAll)
        .with_encoding_stats_policy(ParquetStatisticsPolicy::SkipAll)
        .with_size_stats_policy(ParquetStatisticsPolicy::SkipAll);
    shielded(|| {
        ParquetMetaDataReader::decode_metadata_with_options(&footer, Some(&options))
            .map_err(damaged)
    })
}

/// The decoder recurses into the schema, and reserves room for the children that each group claims.
fn check(footer: &[u8]) -> Result<()> {
    const SCHEMA_ELEMENT: &[i16] = &[2];
    const CHILD_COUNT: &[i16] = &[2, 5];
    // For each open group, the children still to come.
    let mut open: Vec<i64> = Vec::new();
    let (mut children, mut structs, mut elements, mut depth) = (0, 0, 0, 0);
    let mut is_sane = true;
    let mut visit = |path: &[i16], value: Option<i64>| match (path, value) {
        (CHILD_COUNT, Some(count)) => {
            is_sane &= (0..=footer.len() as i64).contains(&count);
            children = count;
        }
        (SCHEMA_ELEMENT, None) if depth <= NESTING => {
            elements += 1;
            open.last_mut().into_iter().for_each(|left| *left -= 1);
            open.push(std::mem::take(&mut children));
            depth = depth.max(open.len());
            while open.pop_if(|left| *left <= 0).is_some() {}
        }
        (_, None) => structs += 1,
        _ => {}
    };
    let is_whole = thrift::walk(footer, &mut visit).is_some();
    if depth > NESTING || elements > 4 * FIELDS || structs > MOST_STRUCTS {
        return Err(limits::exceeded("it has too many columns or row groups, or nests too deeply"));
    }
    if is_whole && is_sane && open.is_empty() {
        Ok(())
    } else {
        Err(damaged("the footer is malformed"))
    }
}
