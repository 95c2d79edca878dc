//! The SQL types.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::decimal::power_of_ten;

/// The most digits that a `DECIMAL` holds.
pub const MAX_DECIMAL_DIGITS: u8 = 38;

/// What a column or expression means. Stored by position, so new types go last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum DataType {
    /// Held as 0 or 1.
    Boolean,
    /// 16 bits.
    SmallInt,
    /// 32 bits.
    Integer,
    /// 64 bits.
    BigInt,
    /// Held as the number times ten to the `scale`.
    Decimal {
        /// Digits in all.
        precision: u8,
        /// Digits after the point.
        scale: u8,
    },
    /// IEEE 754 binary64.
    Double,
    /// Held as days since 1970-01-01.
    Date,
    /// Held as microseconds since 1970-01-01 00:00:00 UTC.
    Timestamp,
    /// UTF-8, compared by code point.
    Text,
}

impl DataType {
    /// Whether it is `SMALLINT`, `INTEGER` or `BIGINT`.
    pub fn is_integer(self) -> bool {
        matches!(self, Self::SmallInt | Self::Integer | Self::BigInt)
    }

    /// Whether it can be summed.
    pub fn is_numeric(self) -> bool {
        self.is_integer() || matches!(self, Self::Decimal { .. } | Self::Double)
    }

    /// Whether it is an integer or a decimal.
    pub fn is_exact_number(self) -> bool {
        self.is_numeric() && self != Self::Double
    }

    /// Whether it is `DATE` or `TIMESTAMP`.
    pub fn is_temporal(self) -> bool {
        matches!(self, Self::Date | Self::Timestamp)
    }

    /// Whether the integer stands for a value of this type.
    #[inline]
    pub fn holds(self, int: i128) -> bool {
        self.int_range().is_some_and(|(least, most)| (least..=most).contains(&int))
    }

    /// Digits after the point: zero for all but decimals.
    pub fn scale(self) -> u8 {
        match self {
            Self::Decimal { scale, .. } => scale,
            _ => 0,
        }
    }

    /// The least and greatest integer that stands for a value, for the types held as integers.
    /// Dates and timestamps run from year 1 to year 9999.
    #[inline]
    pub fn int_range(self) -> Option<(i128, i128)> {
        const FIRST_DAY: i128 = -719_162;
        const LAST_DAY: i128 = 2_932_896;
        const DAY_MICROS: i128 = 86_400_000_000;
        Some(match self {
            Self::Boolean => (0, 1),
            Self::SmallInt => (i16::MIN.into(), i16::MAX.into()),
            Self::Integer => (i32::MIN.into(), i32::MAX.into()),
            Self::BigInt => (i64::MIN.into(), i64::MAX.into()),
            Self::Decimal { precision, .. } => {
                let most = power_of_ten(precision.min(MAX_DECIMAL_DIGITS))? - 1;
                (-most, most)
            }
            Self::Date => (FIRST_DAY, LAST_DAY),
            Self::Timestamp => (FIRST_DAY * DAY_MICROS, (LAST_DAY + 1) * DAY_MICROS - 1),
            Self::Double | Self::Text => return None,
        })
    }
}

impl fmt::Display for DataType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Boolean => "BOOLEAN",
            Self::SmallInt => "SMALLINT",
            Self::Integer => "INTEGER",
            Self::BigInt => "BIGINT",
            Self::Decimal { precision, scale } => return write!(f, "DECIMAL({precision},{scale})"),
            Self::Double => "DOUBLE",
            Self::Date => "DATE",
            Self::Timestamp => "TIMESTAMP",
            Self::Text => "TEXT",
        })
    }
}
