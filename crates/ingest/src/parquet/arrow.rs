//! The Arrow schema that pandas, Polars and pyarrow leave in a footer.
//!
//! Parquet has no type for a duration, so they store plain integers, and only this schema gives the
//! unit. It is a FlatBuffers message in Base64, of which just a few fields are needed.

use base64::{Engine, prelude::BASE64_STANDARD};

use super::thrift::varint;

/// The key as Thrift writes it, with its length before and the value's field header after.
const KEY: &[u8] = b"\x0cARROW:schema\x18";

// Field numbers and tags, from Arrow's Message.fbs and Schema.fbs.
const MESSAGE_HEADER: usize = 2;
const SCHEMA_FIELDS: usize = 1;
const FIELD_TYPE_TAG: usize = 2;
const FIELD_TYPE: usize = 3;
const DURATION_UNIT: usize = 0;
const DURATION_TAG: u8 = 18;
const DEFAULT_UNIT: u8 = 1;
const UNIT_NANOS: [i64; 4] = [1_000_000_000, 1_000_000, 1000, 1];

/// For each of a file's `fields` that is a duration, the nanoseconds in its unit.
pub fn duration_units(footer: &[u8], fields: usize) -> Vec<Option<i64>> {
    let message = message(footer).unwrap_or_default();
    let buffer = Buffer(&message);
    let vector = buffer.schema_fields().filter(|&vector| buffer.u32(vector) == Some(fields));
    let unit = |field: usize| buffer.duration_unit(buffer.follow(vector? + 4 + 4 * field)?);
    (0..fields).map(unit).collect()
}

fn message(footer: &[u8]) -> Option<Vec<u8>> {
    let mut rest = &footer[memchr::memmem::rfind(footer, KEY)? + KEY.len()..];
    let len = usize::try_from(varint(&mut rest)?).ok()?;
    let framed = BASE64_STANDARD.decode(rest.get(..len)?).ok()?;
    // The message's length comes first, and in all but the oldest files a marker before that.
    Some(framed.strip_prefix(&[0xff; 4]).unwrap_or(&framed).get(4..)?.to_vec())
}

/// Tables, fields and vectors are named by their offsets in it. Any that is out of bounds is absent.
struct Buffer<'a>(&'a [u8]);

impl Buffer<'_> {
    fn schema_fields(&self) -> Option<usize> {
        let schema = self.follow(self.field(self.follow(0)?, MESSAGE_HEADER)?)?;
        self.follow(self.field(schema, SCHEMA_FIELDS)?)
    }

    fn duration_unit(&self, field: usize) -> Option<i64> {
        self.0.get(self.field(field, FIELD_TYPE_TAG)?).filter(|&&tag| tag == DURATION_TAG)?;
        let duration = self.follow(self.field(field, FIELD_TYPE)?)?;
        let unit =
            self.field(duration, DURATION_UNIT).map_or(Some(&DEFAULT_UNIT), |at| self.0.get(at))?;
        UNIT_NANOS.get(usize::from(*unit)).copied()
    }

    /// Where a table keeps its field of this number, unless it has the default value.
    fn field(&self, table: usize, number: usize) -> Option<usize> {
        let back = i32::from_le_bytes(self.bytes(table)?);
        let vtable = usize::try_from(table as i64 - i64::from(back)).ok()?;
        let slot = 4 + 2 * number;
        let offset = if slot < self.u16(vtable)? { self.u16(vtable + slot)? } else { 0 };
        (offset > 0).then_some(table + offset)
    }

    fn follow(&self, reference: usize) -> Option<usize> {
        reference.checked_add(self.u32(reference)?)
    }

    fn u32(&self, at: usize) -> Option<usize> {
        self.bytes(at).map(|bytes| u32::from_le_bytes(bytes) as usize)
    }

    fn u16(&self, at: usize) -> Option<usize> {
        self.bytes(at).map(|bytes| u16::from_le_bytes(bytes).into())
    }

    fn bytes<const N: usize>(&self, at: usize) -> Option<[u8; N]> {
        self.0.get(at..)?.first_chunk().copied()
    }
}
