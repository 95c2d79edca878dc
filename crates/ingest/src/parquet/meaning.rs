//! What a column's stored values stand for, and how they become ours.

use std::{borrow::Cow, fmt::Write};

use parquet::{
    basic::{ConvertedType, LogicalType, TimeUnit, Type},
    data_type::Int96,
    schema::types::ColumnDescriptor,
};
use pcube_model::{DataType, MAX_DECIMAL_DIGITS};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Meaning {
    /// Stored as we hold it. Decimals may be stored as big-endian bytes instead.
    Direct(DataType),
    Unsigned32,
    Unsigned64,
    /// A count of so many nanoseconds since 1970.
    Instant(i64),
    /// A count of so many nanoseconds since midnight, kept as text.
    TimeOfDay(i64),
    /// A length of time in units of so many nanoseconds, kept as seconds.
    Duration(i64),
    /// Only NULL, of no type.
    Nothing,
    Half,
    Uuid,
    /// Bytes that need not be text.
    Binary,
    /// A decimal of over 38 digits with this scale, kept as text.
    Digits(usize),
}

impl Meaning {
    /// Fails with a description of a type that has no counterpart.
    pub fn of(column: &ColumnDescriptor) -> Result<Self, &'static str> {
        use ConvertedType as Old;
        let nanos = |unit: &TimeUnit| match unit {
            TimeUnit::MILLIS => 1_000_000,
            TimeUnit::MICROS => 1000,
            TimeUnit::NANOS => 1,
        };
        Ok(match (column.logical_type_ref(), column.converted_type(), column.physical_type()) {
            (Some(LogicalType::Timestamp(time)), ..) => Self::Instant(nanos(&time.unit)),
            (Some(LogicalType::Time(time)), ..) => Self::TimeOfDay(nanos(&time.unit)),
            (Some(LogicalType::Float16), ..) => Self::Half,
            (Some(LogicalType::Uuid), ..) => Self::Uuid,
            (Some(LogicalType::Unknown), ..) => Self::Nothing,
            (_, Old::DECIMAL, _) => Self::decimal(column.type_precision(), column.type_scale())?,
            (_, Old::INTERVAL, _) => return Err("an interval"),
            (_, Old::DATE, _) => Self::Direct(DataType::Date),
            (_, Old::TIMESTAMP_MILLIS, _) => Self::Instant(1_000_000),
            (_, Old::TIMESTAMP_MICROS, _) | (.., Type::INT96) => Self::Instant(1000),
            (_, Old::TIME_MILLIS, _) => Self::TimeOfDay(1_000_000),
            (_, Old::TIME_MICROS, _) => Self::TimeOfDay(1000),
            (_, Old::INT_8 | Old::INT_16 | Old::UINT_8, _) => Self::Direct(DataType::SmallInt),
            (_, Old::UINT_32, _) => Self::Unsigned32,
            (_, Old::UINT_64, _) => Self::Unsigned64,
            (_, Old::UTF8 | Old::ENUM | Old::JSON, _) => Self::Direct(DataType::Text),
            (.., Type::BOOLEAN) => Self::Direct(DataType::Boolean),
            (.., Type::INT32) => Self::Direct(DataType::Integer),
            (.., Type::INT64) => Self::Direct(DataType::BigInt),
            (.., Type::FLOAT | Type::DOUBLE) => Self::Direct(DataType::Double),
            (.., Type::BYTE_ARRAY | Type::FIXED_LEN_BYTE_ARRAY) => Self::Binary,
        })
    }

    fn decimal(precision: i32, scale: i32) -> Result<Self, &'static str> {
        match (u8::try_from(precision), u8::try_from(scale)) {
            (Ok(precision @ 1..=MAX_DECIMAL_DIGITS), Ok(scale)) if scale <= precision => {
                Ok(Self::Direct(DataType::Decimal { precision, scale }))
            }
            (Ok(39..=76), Ok(scale)) => Ok(Self::Digits(scale.into())),
            _ => Err("a decimal of over 76 digits"),
        }
    }

    pub fn data_type(self) -> DataType {
        match self {
            Self::Direct(data_type) => data_type,
            Self::Unsigned32 => DataType::BigInt,
            Self::Unsigned64 => DataType::Decimal { precision: 20, scale: 0 },
            Self::Instant(_) => DataType::Timestamp,
            Self::Duration(_) => DataType::Decimal { precision: 28, scale: 9 },
            Self::Half => DataType::Double,
            Self::TimeOfDay(_) | Self::Uuid | Self::Binary | Self::Digits(_) | Self::Nothing => {
                DataType::Text
            }
        }
    }

    /// What a person should know of a type that is not kept as it is.
    pub fn note(self) -> Option<&'static str> {
        match self {
            Self::Instant(1) => Some("nanoseconds are cut to microseconds"),
            Self::TimeOfDay(_) => Some("times of day are kept as TEXT"),
            Self::Duration(_) => Some("durations are read as seconds"),
            Self::Binary => Some(
                r"binary values are kept as TEXT: as they are if UTF-8, else as \x and hexadecimal digits",
            ),
            Self::Digits(_) => Some("decimals of over 38 digits are kept as TEXT"),
            _ => None,
        }
    }

    /// Stored bytes as text, unless they should be UTF-8 and are not.
    pub fn text(self, bytes: &[u8]) -> Option<Cow<'_, str>> {
        match (self, str::from_utf8(bytes)) {
            (Self::Uuid, _) if bytes.len() == 16 => Some(
                [0..4, 4..6, 6..8, 8..10, 10..16].map(|part| hex(&bytes[part])).join("-").into(),
            ),
            (Self::Digits(scale), _) => long_decimal(bytes, scale).map(Cow::Owned),
            // Text that begins as the hexadecimal form does takes that form too, or two values could meet.
            (Self::Binary, Ok(text)) if !text.starts_with(r"\x") => Some(text.into()),
            (Self::Binary, _) => Some(format!(r"\x{}", hex(bytes)).into()),
            (_, text) => text.ok().map(Cow::Borrowed),
        }
    }
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().fold(String::new(), |mut text, byte| {
        write!(text, "{byte:02x}").ok();
        text
    })
}

/// Big-endian two's complement, widened to `N` bytes if it fits them.
fn sign_extended<const N: usize>(bytes: &[u8]) -> Option<[u8; N]> {
    let sign = |byte: u8| if byte >= 0x80 { 0xff } else { 0 };
    let fill = bytes.first().map_or(0, |&first| sign(first));
    let (excess, kept) = bytes.split_at(bytes.len().saturating_sub(N));
    let mut wide = [fill; N];
    wide[N - kept.len()..].copy_from_slice(kept);
    (excess.iter().all(|&byte| byte == fill) && sign(wide[0]) == fill).then_some(wide)
}

/// An unscaled decimal. One that is too large becomes a number that fits no type.
pub fn big_endian(bytes: &[u8]) -> i128 {
    sign_extended(bytes).map_or(i128::MAX, i128::from_be_bytes)
}

fn long_decimal(bytes: &[u8], scale: usize) -> Option<String> {
    let unscaled = ethnum::I256::from_be_bytes(sign_extended(bytes)?);
    let digits = format!("{:0>width$}", unscaled.unsigned_abs().to_string(), width = scale + 1);
    let (whole, fraction) = digits.split_at(digits.len() - scale);
    let (sign, point) = (if unscaled < 0 { "-" } else { "" }, if scale > 0 { "." } else { "" });
    Some([sign, whole, point, fraction].concat())
}

/// IEEE 754 binary16.
pub fn half(bytes: &[u8]) -> f64 {
    bytes.first_chunk().map_or(f64::NAN, |&bytes| half::f16::from_le_bytes(bytes).to_f64())
}

/// Microseconds since 1970. One that is too large becomes a number that fits no timestamp.
pub fn micros(count: i64, unit_nanos: i64) -> i64 {
    match unit_nanos {
        1 => count.div_euclid(1000),
        _ => count.saturating_mul(unit_nanos / 1000),
    }
}

/// Microseconds since 1970, from nanoseconds of the day and a Julian day.
pub fn int96_micros(stamp: &Int96) -> i64 {
    const JULIAN_1970: i64 = 2_440_588;
    let &[low, high, day] = stamp.data() else { return i64::MAX };
    let nanos = i64::from(high as i32) << 32 | i64::from(low);
    let day_micros = (i64::from(day as i32) - JULIAN_1970).saturating_mul(86_400_000_000);
    day_micros.saturating_add(nanos.div_euclid(1000))
}

/// `17:05:00`, with a fraction only if there is one.
pub fn time_of_day(count: i64, unit_nanos: i64) -> String {
    let nanos = i128::from(count) * i128::from(unit_nanos);
    let (seconds, fraction) = (nanos.div_euclid(1_000_000_000), nanos.rem_euclid(1_000_000_000));
    let fraction = format!(".{fraction:09}");
    let fraction = fraction.trim_end_matches('0').trim_end_matches('.');
    format!("{:02}:{:02}:{:02}{fraction}", seconds / 3600, seconds / 60 % 60, seconds % 60)
}
