//! Conversions between types. Among numbers, and between dates and timestamps, they keep order.

use std::{cmp::Ordering, io::Write};

use crate::{
    DataType, Error, ErrorCode, Result, Value,
    calendar::DAY_MICROS,
    decimal::{Rounding, compare_scaled, power_of_ten, rescale},
    parse,
};

impl DataType {
    /// Whether `CAST` converts this type to that one.
    pub fn casts_to(self, to: Self) -> bool {
        let either = |test: fn(Self) -> bool| test(self) || test(to);
        let both = |test: fn(Self) -> bool| test(self) && test(to);
        either(|side| side == Self::Text)
            || both(Self::is_numeric)
            || both(Self::is_temporal)
            || both(|side| side == Self::Boolean || side.is_integer())
    }
}

impl Value {
    /// The value converted as by `CAST`. Exact numbers round halves away from zero; a double
    /// becomes the nearest integer, or the even one of two.
    pub fn cast(&self, from: DataType, to: DataType) -> Result<Self> {
        use DataType as T;
        let int = match (self, to) {
            (Self::Null, _) => return Ok(Self::Null),
            _ if from == to => return Ok(self.clone()),
            _ if !from.casts_to(to) => return Err(no_cast(from, to)),
            (Self::Text(text), _) => return Self::parse(text, to),
            (_, T::Text) => return Ok(self.display(from).to_string().as_str().into()),
            (Self::Int(int), T::Double) => return Ok(decimal_to_f64(*int, from.scale()).into()),
            (Self::Int(int), T::Boolean) => Some((*int != 0).into()),
            (Self::Int(days), T::Timestamp) => days.checked_mul(DAY_MICROS.into()),
            (Self::Int(micros), T::Date) => {
                i64::try_from(*micros).ok().map(|micros| micros.div_euclid(DAY_MICROS).into())
            }
            (Self::Int(int), _) => rescale(*int, from.scale(), to.scale(), Rounding::Nearest),
            (Self::Float(float), T::Decimal { scale, .. }) => {
                with_text(format_args!("{float:e}"), |text| parse::decimal(text, scale))
            }
            (Self::Float(float), _) => float.is_finite().then(|| float.round_ties_even() as i128),
        };
        int.filter(|&int| to.holds(int)).map(Self::Int).ok_or_else(|| {
            let message = format!("{} is out of range for {to}", self.display(from));
            Error::new(ErrorCode::OutOfRange, message)
        })
    }

    /// The order of two values whose types may be exact numbers of different scales.
    #[inline]
    pub fn compare(&self, own_type: DataType, other: &Self, other_type: DataType) -> Ordering {
        match (self, other) {
            (Self::Int(a), Self::Int(b)) => {
                compare_scaled((*a, own_type.scale()), (*b, other_type.scale()))
            }
            _ => self.cmp(other),
        }
    }

    /// The double nearest to a number of that type; for other integers, to how they are held.
    pub fn to_f64(&self, data_type: DataType) -> Option<f64> {
        match self {
            Self::Int(int) => Some(decimal_to_f64(*int, data_type.scale())),
            Self::Float(float) => Some(*float),
            Self::Text(_) | Self::Null => None,
        }
    }
}

pub(crate) fn no_cast(from: DataType, to: DataType) -> Error {
    Error::new(ErrorCode::TypeMismatch, format!("{from} cannot be converted to {to}"))
}

/// Ten to the `scale`, if a double holds it exactly.
pub(crate) fn exact_divisor(scale: u8) -> Option<f64> {
    power_of_ten(scale).filter(|_| scale <= 22).map(|one| one as f64)
}

/// The integers of smaller magnitude are all doubles too.
pub(crate) const EXACT_IN_DOUBLE: u64 = 1 << f64::MANTISSA_DIGITS;

/// Rounds once only, so that order is kept.
fn decimal_to_f64(unscaled: i128, scale: u8) -> f64 {
    match exact_divisor(scale) {
        Some(one) if unscaled.unsigned_abs() < u128::from(EXACT_IN_DOUBLE) => {
            unscaled as i64 as f64 / one
        }
        _ if scale == 0 => unscaled as f64,
        _ => with_text(format_args!("{unscaled}e-{scale}"), parse::double).unwrap_or(f64::NAN),
    }
}

/// Reads a number back from its digits, without allocating.
pub(crate) fn with_text<T>(
    number: std::fmt::Arguments<'_>,
    read: impl Fn(&str) -> Option<T>,
) -> Option<T> {
    let mut buffer = std::io::Cursor::new([0; 48]);
    buffer.write_fmt(number).ok()?;
    read(str::from_utf8(&buffer.get_ref()[..buffer.position() as usize]).ok()?)
}
