//! A column as it crosses the network and lies in logs.
//!
//! Integers are stored as offsets from the least, in as few whole bytes as the greatest needs, and
//! text brings only the dictionary entries in use. Whatever decodes is a well-formed column, and
//! takes at most eight times the memory of its bytes.

use std::sync::Arc;

use bytes::Bytes;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

use crate::{Column, Strings, Values};

#[derive(Serialize, Deserialize)]
struct Stored {
    values: StoredValues,
    /// A bit for each row, lowest first; empty if no row is NULL.
    nulls: Bytes,
}

/// The variant is the format's version: another encoding is a new variant, at the end.
#[derive(Serialize, Deserialize)]
enum StoredValues {
    Int(Narrowed),
    /// Sixteen bytes a row.
    Wide(Bytes),
    /// Eight bytes a row.
    Float(Bytes),
    Text {
        codes: Narrowed,
        lengths: Narrowed,
        text: Bytes,
    },
}

/// Integers as little-endian offsets from `base`, of `width` bytes each.
#[derive(Serialize, Deserialize)]
struct Narrowed {
    base: i64,
    width: u8,
    offsets: Bytes,
}

/// Calls a function whose const parameter is a width of 1 to 8 bytes.
macro_rules! by_width {
    ($width:expr, $function:ident($($argument:expr),*)) => {
        match $width {
            1 => $function::<1>($($argument),*),
            2 => $function::<2>($($argument),*),
            3 => $function::<3>($($argument),*),
            4 => $function::<4>($($argument),*),
            5 => $function::<5>($($argument),*),
            6 => $function::<6>($($argument),*),
            7 => $function::<7>($($argument),*),
            _ => $function::<8>($($argument),*),
        }
    };
}

impl Narrowed {
    /// The slots of `nulls` neither widen the others nor are kept.
    fn new(ints: &[i64], nulls: Option<&[bool]>) -> Self {
        if let Some(nulls) = nulls {
            let slots = ints.iter().zip(nulls);
            let filler = slots.clone().find(|(_, null)| !**null).map_or(0, |(int, _)| *int);
            let filled = slots.map(|(&int, &null)| if null { filler } else { int });
            return Self::new(&filled.collect::<Vec<_>>(), None);
        }
        let first = ints.first().copied().unwrap_or(0);
        let (base, most) =
            ints.iter().fold((first, first), |(least, most), &int| (least.min(int), most.max(int)));
        let width = most.abs_diff(base).checked_ilog2().unwrap_or(0) as u8 / 8 + 1;
        Self { base, width, offsets: by_width!(width, narrow(ints, base)).into() }
    }

    fn ints(&self) -> Option<Vec<i64>> {
        (1..=8)
            .contains(&self.width)
            .then(|| by_width!(self.width, widen(&self.offsets, self.base)))?
    }
}

fn narrow<const WIDTH: usize>(ints: &[i64], base: i64) -> Vec<u8> {
    let offset = |int: &i64| {
        let bytes = int.wrapping_sub(base).to_le_bytes();
        std::array::from_fn(|index| bytes[index])
    };
    ints.iter().map(offset).collect::<Vec<[u8; WIDTH]>>().into_flattened()
}

fn widen<const WIDTH: usize>(offsets: &[u8], base: i64) -> Option<Vec<i64>> {
    read_each(offsets, |offset: [u8; WIDTH]| {
        let mut bytes = [0; 8];
        bytes[..WIDTH].copy_from_slice(&offset);
        base.wrapping_add(i64::from_le_bytes(bytes))
    })
}

fn read_each<T, const WIDTH: usize>(
    bytes: &[u8],
    read: impl Fn([u8; WIDTH]) -> T,
) -> Option<Vec<T>> {
    let (slots, rest) = bytes.as_chunks();
    rest.is_empty().then(|| slots.iter().copied().map(read).collect())
}

fn write_each<T: Copy, const WIDTH: usize>(slots: &[T], write: impl Fn(T) -> [u8; WIDTH]) -> Bytes {
    slots.iter().copied().map(write).collect::<Vec<_>>().into_flattened().into()
}

impl Stored {
    fn new(column: &Column) -> Self {
        let nulls = column.nulls.as_deref().filter(|nulls| nulls.contains(&true));
        let values = match &column.values {
            Values::Int(ints) => StoredValues::Int(Narrowed::new(ints, nulls)),
            Values::Wide(ints) => StoredValues::Wide(write_each(ints, i128::to_le_bytes)),
            Values::Float(floats) => StoredValues::Float(write_each(floats, f64::to_le_bytes)),
            Values::Text { codes, dictionary } => {
                let (mut used, mut new_codes) = (Strings::default(), Vec::new());
                used.adopt(dictionary, codes, nulls, &mut new_codes);
                let codes: Vec<i64> = new_codes.into_iter().map(i64::from).collect();
                let lengths: Vec<i64> = used.iter().map(|entry| entry.len() as i64).collect();
                StoredValues::Text {
                    codes: Narrowed::new(&codes, None),
                    lengths: Narrowed::new(&lengths, None),
                    text: used.into_text().into(),
                }
            }
        };
        let byte =
            |bits: &[bool]| bits.iter().rev().fold(0, |byte, &bit| byte << 1 | u8::from(bit));
        Self { values, nulls: nulls.unwrap_or_default().chunks(8).map(byte).collect() }
    }

    fn column(self) -> Option<Column> {
        let mut column = Column::from(match self.values {
            StoredValues::Int(ints) => Values::Int(ints.ints()?),
            StoredValues::Wide(bytes) => Values::Wide(read_each(&bytes, i128::from_le_bytes)?),
            StoredValues::Float(bytes) => Values::Float(read_each(&bytes, f64::from_le_bytes)?),
            StoredValues::Text { codes, lengths, text } => {
                // A code that is too great stays so, and is refused below.
                let code = |int: i64| u32::try_from(int).unwrap_or(u32::MAX);
                let dictionary =
                    Strings::cut(String::from_utf8(text.into()).ok()?, lengths.ints()?)?;
                let codes = codes.ints()?.into_iter().map(code).collect();
                Values::Text { codes, dictionary: Arc::new(dictionary) }
            }
        });
        if !self.nulls.is_empty() {
            let bit = |row: usize| Some(self.nulls.get(row / 8)? >> (row % 8) & 1 == 1);
            column.nulls = Some((0..column.len()).map(bit).collect::<Option<_>>()?);
        }
        column.is_well_formed().then_some(column)
    }
}

impl Serialize for Column {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if !self.is_well_formed() {
            return Err(serde::ser::Error::custom("a column is malformed"));
        }
        Stored::new(self).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Column {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Stored::deserialize(deserializer)?
            .column()
            .ok_or_else(|| D::Error::custom("a column is malformed"))
    }
}
