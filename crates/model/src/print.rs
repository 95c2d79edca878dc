//! Values as text, in spellings that [`Value::parse`] reads back.

use std::fmt::{self, Display, Formatter};

use crate::{
    DataType, Value,
    calendar::{DAY_MICROS, SECOND_MICROS, civil_from_days},
};

impl Value {
    /// The value as a result shows it: numbers with all their digits, `2024-03-09 17:05:00` with
    /// a fraction only if there is one, text unquoted, and `NULL`. Width and alignment are ignored.
    pub fn display(&self, data_type: DataType) -> impl Display + '_ {
        fmt::from_fn(move |f| match (self, data_type) {
            (Self::Null, _) => f.write_str("NULL"),
            (Self::Text(text), _) => f.write_str(text),
            (Self::Float(float), _) => write_double(f, *float),
            (Self::Int(int), DataType::Boolean) => write!(f, "{}", *int != 0),
            (Self::Int(days), DataType::Date) => write_date(f, saturate(*days)),
            (Self::Int(micros), DataType::Timestamp) => write_timestamp(f, saturate(*micros)),
            (Self::Int(int), _) => write_decimal(f, *int, data_type.scale()),
        })
    }
}

fn saturate(int: i128) -> i64 {
    int.clamp(i64::MIN.into(), i64::MAX.into()) as i64
}

fn write_double(f: &mut Formatter<'_>, float: f64) -> fmt::Result {
    match float.abs() {
        f64::INFINITY => f.write_str(if float < 0.0 { "-Infinity" } else { "Infinity" }),
        // Both zeros are one value, so they have one spelling.
        0.0 => f.write_str("0"),
        1e-5..1e16 => write!(f, "{float}"),
        _ => write!(f, "{float:e}"),
    }
}

fn write_decimal(f: &mut Formatter<'_>, unscaled: i128, scale: u8) -> fmt::Result {
    let Some(one) = 10_u128.checked_pow(scale.into()).filter(|_| scale > 0) else {
        return write!(f, "{unscaled}");
    };
    let (sign, magnitude) = (if unscaled < 0 { "-" } else { "" }, unscaled.unsigned_abs());
    write!(f, "{sign}{}.{:0places$}", magnitude / one, magnitude % one, places = scale.into())
}

fn write_date(f: &mut Formatter<'_>, days: i64) -> fmt::Result {
    let (year, month, day) = civil_from_days(days);
    write!(f, "{year:04}-{month:02}-{day:02}")
}

fn write_timestamp(f: &mut Formatter<'_>, micros: i64) -> fmt::Result {
    write_date(f, micros.div_euclid(DAY_MICROS))?;
    let seconds = micros.rem_euclid(DAY_MICROS) / SECOND_MICROS;
    write!(f, " {:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)?;
    let (mut fraction, mut places) = (micros.rem_euclid(SECOND_MICROS), 6);
    if fraction == 0 {
        return Ok(());
    }
    while fraction % 10 == 0 {
        (fraction, places) = (fraction / 10, places - 1);
    }
    write!(f, ".{fraction:0places$}")
}
