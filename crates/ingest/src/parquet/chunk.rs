//! The values of one column in one row group.

use std::sync::Arc;

use parquet::{
    basic::{Repetition, Type as Physical},
    column::reader::{ColumnReader, ColumnReaderImpl, get_column_reader},
    data_type::{AsBytes, DataType as Stored, Int32Type},
    errors::ParquetError,
    schema::types::{ColumnDescPtr, ColumnDescriptor, Type},
};
use pcube_model::{Column, DataType, Error, Result, Strings, Values};

use super::{
    damaged,
    footer::Location,
    meaning::{self, Meaning},
    pages::{Budget, Pages},
};
use crate::{
    input::Handle,
    limits::{self, PARQUET_PAGE_BYTES, ROW_BYTES},
    values::Dictionary,
};

/// Byte strings are decoded this few at a time, since each may be far larger than its encoding.
const STRINGS_AT_ONCE: usize = 16;

/// Where a chunk is.
#[derive(Clone, Copy)]
pub struct Place<'a> {
    pub file: &'a Handle,
    pub column: &'a ColumnDescPtr,
    pub location: Location,
    pub rows: u64,
    pub budget: &'a Budget,
}

pub struct Chunk<'a> {
    place: Place<'a>,
    meaning: Meaning,
    decoder: Decoder,
    /// How many rows have been read or skipped.
    position: usize,
    /// For each row of the last read, 1 if it has a value. Stays empty if no row can be NULL.
    levels: Vec<i16>,
}

enum Decoder {
    Values(ColumnReader),
    /// Text that stays as codes, without a string being touched for each row.
    Codes(ColumnReaderImpl<Int32Type>, Arc<Strings>),
}

impl<'a> Chunk<'a> {
    pub fn open(place: Place<'a>, meaning: Meaning) -> Result<Self> {
        let codes = match (meaning.data_type(), place.column.physical_type()) {
            (DataType::Text, Physical::BYTE_ARRAY) => place.codes(meaning)?,
            _ => None,
        };
        let decoder = codes.map_or_else(|| place.values(), Ok)?;
        Ok(Self { place, meaning, decoder, position: 0, levels: Vec::new() })
    }

    /// Moves forward to a row of the group.
    pub fn seek(&mut self, row: usize) -> Result<()> {
        while self.position < row {
            // The decoder may set aside room for all the values that it skips.
            let rows = (row - self.position).min(1 << 20);
            let skipped = match &mut self.decoder {
                Decoder::Codes(reader, _) => reader.skip_records(rows),
                Decoder::Values(reader) => skip(reader, rows),
            };
            let skipped = skipped.map_err(unwrapped)?;
            self.position += skipped;
            if skipped < rows {
                self.leave_codes()?;
            }
        }
        Ok(())
    }

    /// The next `rows` rows.
    pub fn read(&mut self, rows: usize) -> Result<Column> {
        let mut column = self.read_some(rows)?;
        while column.len() < rows {
            self.leave_codes()?;
            column.append(&self.read_some(rows - column.len())?);
        }
        Ok(column)
    }

    /// Writers stop using a dictionary once it is too large. Otherwise, rows are missing.
    fn leave_codes(&mut self) -> Result<()> {
        if !matches!(self.decoder, Decoder::Codes(..)) {
            return Err(damaged("a column has fewer rows than its row group"));
        }
        self.decoder = self.place.values()?;
        let row = std::mem::take(&mut self.position);
        self.seek(row)
    }

    fn read_some(&mut self, rows: usize) -> Result<Column> {
        self.levels.clear();
        let mut run = Run { wanted: rows, read: 0, levels: &mut self.levels };
        let values = match &mut self.decoder {
            Decoder::Codes(reader, dictionary) => Values::Text {
                codes: run.map(reader, |code| code as u32)?,
                dictionary: dictionary.clone(),
            },
            Decoder::Values(reader) => run.values(reader, self.meaning)?,
        };
        self.position += run.read;
        let nulls =
            self.levels.contains(&0).then(|| self.levels.iter().map(|&level| level == 0).collect());
        Ok(Column { values, nulls })
    }
}

impl Place<'_> {
    fn pages(&self) -> Result<Pages> {
        Pages::open(
            self.file,
            self.location,
            self.column.max_def_level() > 0,
            self.rows,
            self.budget,
        )
    }

    fn values(&self) -> Result<Decoder> {
        Ok(Decoder::Values(get_column_reader(self.column.clone(), Box::new(self.pages()?))))
    }

    fn codes(&self, meaning: Meaning) -> Result<Option<Decoder>> {
        let mut pages = self.pages()?;
        let Some((entries, count)) = pages.swap_dictionary()? else { return Ok(None) };
        let (mut rest, mut dictionary) = (&entries[..], Strings::default());
        for _ in 0..count {
            let len =
                rest.split_off(..4).and_then(|len| len.try_into().ok()).map(u32::from_le_bytes);
            let entry = len.and_then(|len| rest.split_off(..len as usize));
            dictionary
                .push(&text(meaning, entry.ok_or_else(|| damaged("a dictionary is cut short"))?)?);
        }
        let column = self.column;
        let int32 = Type::primitive_type_builder("code", Physical::INT32)
            .with_repetition(Repetition::OPTIONAL);
        let int32 = Arc::new(int32.build().map_err(unwrapped)?);
        let column = ColumnDescriptor::new(int32, column.max_def_level(), 0, column.path().clone());
        let reader = ColumnReaderImpl::new(Arc::new(column), Box::new(pages));
        Ok(Some(Decoder::Codes(reader, Arc::new(dictionary))))
    }
}

/// One read of a column.
struct Run<'a> {
    wanted: usize,
    read: usize,
    levels: &'a mut Vec<i16>,
}

impl Run<'_> {
    fn values(&mut self, reader: &mut ColumnReader, meaning: Meaning) -> Result<Values> {
        use ColumnReader::*;
        Ok(match (reader, meaning) {
            (BoolColumnReader(reader), _) => Values::Int(self.map(reader, i64::from)?),
            (Int32ColumnReader(reader), Meaning::Unsigned32) => {
                Values::Int(self.map(reader, |int| (int as u32).into())?)
            }
            (Int32ColumnReader(reader), Meaning::TimeOfDay(unit)) => {
                times(self.map(reader, i64::from)?, unit)
            }
            (Int32ColumnReader(reader), _) => Values::Int(self.map(reader, i64::from)?),
            (Int64ColumnReader(reader), Meaning::Unsigned64) => {
                Values::Wide(self.map(reader, |int| (int as u64).into())?)
            }
            (Int64ColumnReader(reader), Meaning::TimeOfDay(unit)) => {
                times(self.map(reader, |int| int)?, unit)
            }
            (Int64ColumnReader(reader), Meaning::Instant(unit)) => {
                Values::Int(self.map(reader, |count| meaning::micros(count, unit))?)
            }
            (Int64ColumnReader(reader), Meaning::Duration(unit)) => {
                Values::Wide(self.map(reader, |count| i128::from(count) * i128::from(unit))?)
            }
            (Int64ColumnReader(reader), _) => Values::Int(self.map(reader, |int| int)?),
            (Int96ColumnReader(reader), _) => {
                Values::Int(self.map(reader, |stamp| meaning::int96_micros(&stamp))?)
            }
            (FloatColumnReader(reader), _) => Values::Float(self.map(reader, f64::from)?),
            (DoubleColumnReader(reader), _) => Values::Float(self.map(reader, |float| float)?),
            (ByteArrayColumnReader(reader), _) => self.bytes(reader, meaning)?,
            (FixedLenByteArrayColumnReader(reader), _) => self.bytes(reader, meaning)?,
        })
    }

    fn map<T: Stored, U: Copy + Default>(
        &mut self,
        reader: &mut ColumnReaderImpl<T>,
        convert: impl Fn(T::T) -> U,
    ) -> Result<Vec<U>> {
        let mut stored = Vec::with_capacity(self.wanted);
        (self.read, _, _) = reader
            .read_records(self.wanted, Some(self.levels), None, &mut stored)
            .map_err(unwrapped)?;
        self.spread(stored.into_iter().map(convert).collect())
    }

    fn bytes<T: Stored>(
        &mut self,
        reader: &mut ColumnReaderImpl<T>,
        meaning: Meaning,
    ) -> Result<Values> {
        Ok(match meaning.data_type() {
            DataType::Double => {
                Values::Float(self.map_bytes(reader, |bytes| Ok(meaning::half(bytes)))?)
            }
            DataType::Decimal { precision: ..=18, .. } => {
                Values::Int(self.map_bytes(reader, |bytes| {
                    Ok(meaning::big_endian(bytes).try_into().unwrap_or(i64::MAX))
                })?)
            }
            DataType::Decimal { .. } => {
                Values::Wide(self.map_bytes(reader, |bytes| Ok(meaning::big_endian(bytes)))?)
            }
            _ => {
                let mut dictionary = Dictionary::default();
                let codes =
                    self.map_bytes(reader, |bytes| match dictionary.strings.heap_bytes() {
                        ..PARQUET_PAGE_BYTES => Ok(dictionary.code(&text(meaning, bytes)?)),
                        _ => Err(limits::exceeded("its text is far larger than its footer says")),
                    })?;
                Values::Text { codes, dictionary: Arc::new(dictionary.strings) }
            }
        })
    }

    fn map_bytes<T: Stored, U: Copy + Default>(
        &mut self,
        reader: &mut ColumnReaderImpl<T>,
        mut convert: impl FnMut(&[u8]) -> Result<U>,
    ) -> Result<Vec<U>> {
        let (mut stored, mut converted) = (Vec::new(), Vec::with_capacity(self.wanted));
        while self.read < self.wanted {
            let rows = STRINGS_AT_ONCE.min(self.wanted - self.read);
            match reader
                .read_records(rows, Some(self.levels), None, &mut stored)
                .map_err(unwrapped)?
            {
                (0, _, _) => break,
                (read, _, _) => self.read += read,
            }
            for value in stored.drain(..) {
                converted.push(convert(value.as_bytes())?);
            }
        }
        self.spread(converted)
    }

    /// Gives each row a slot, where the file stores only the values that are not NULL.
    fn spread<U: Copy + Default>(&self, values: Vec<U>) -> Result<Vec<U>> {
        if values.len() == self.read {
            return Ok(values);
        }
        let mut values = values.into_iter();
        let slots = self
            .levels
            .iter()
            .map(|&level| if level == 0 { Some(U::default()) } else { values.next() });
        slots.collect::<Option<_>>().ok_or_else(|| damaged("a column lacks some values"))
    }
}

fn text(meaning: Meaning, bytes: &[u8]) -> Result<std::borrow::Cow<'_, str>> {
    if bytes.len() > ROW_BYTES {
        return Err(limits::exceeded(format!("a value is over {} MiB long", ROW_BYTES >> 20)));
    }
    meaning.text(bytes).ok_or_else(|| damaged("some text is not UTF-8"))
}

fn times(counts: Vec<i64>, unit_nanos: i64) -> Values {
    let mut dictionary = Dictionary::default();
    let codes = counts
        .iter()
        .map(|&count| dictionary.code(&meaning::time_of_day(count, unit_nanos)))
        .collect();
    Values::Text { codes, dictionary: Arc::new(dictionary.strings) }
}

fn skip(reader: &mut ColumnReader, rows: usize) -> Result<usize, ParquetError> {
    use ColumnReader::*;
    match reader {
        BoolColumnReader(reader) => reader.skip_records(rows),
        Int32ColumnReader(reader) => reader.skip_records(rows),
        Int64ColumnReader(reader) => reader.skip_records(rows),
        Int96ColumnReader(reader) => reader.skip_records(rows),
        FloatColumnReader(reader) => reader.skip_records(rows),
        DoubleColumnReader(reader) => reader.skip_records(rows),
        ByteArrayColumnReader(reader) => reader.skip_records(rows),
        FixedLenByteArrayColumnReader(reader) => reader.skip_records(rows),
    }
}

/// The error that our own page reader failed with, or else the decoder's.
fn unwrapped(error: ParquetError) -> Error {
    match error {
        ParquetError::External(cause) => cause.downcast().map_or_else(damaged, |ours| *ours),
        other => damaged(other),
    }
}
