//! The spellings of the types.

use pcube_model::{DataType, Error, MAX_DECIMAL_DIGITS, Result};
use sqlparser::ast::{DataType as Written, ExactNumberInfo};

use crate::errors::unsupported_but;

/// The type that holds every value of the written one. `None` for a `DECIMAL` of no stated size.
pub(crate) fn resolve(written: &Written) -> Result<Option<DataType>> {
    use Written as W;
    Ok(Some(match written {
        W::Bool | W::Boolean => DataType::Boolean,
        W::TinyInt(None) | W::SmallInt(None) | W::Int2(None) => DataType::SmallInt,
        W::Int(None) | W::Integer(None) | W::Int4(None) => DataType::Integer,
        W::BigInt(None) | W::Int8(None) => DataType::BigInt,
        W::Decimal(size) | W::Numeric(size) | W::Dec(size) => match *size {
            ExactNumberInfo::None => return Ok(None),
            ExactNumberInfo::Precision(precision) => decimal(precision, 0)?,
            ExactNumberInfo::PrecisionAndScale(precision, scale) => decimal(precision, scale)?,
        },
        W::Double(ExactNumberInfo::None) | W::DoublePrecision | W::Float8 => DataType::Double,
        W::Float(ExactNumberInfo::None | ExactNumberInfo::Precision(_)) => DataType::Double,
        W::Real | W::Float4 => DataType::Double,
        W::Date => DataType::Date,
        W::Timestamp(None | Some(6), _) | W::Datetime(None | Some(6)) => DataType::Timestamp,
        W::Text | W::String(None) | W::Varchar(_) | W::CharacterVarying(_) => DataType::Text,
        _ => {
            return Err(unsupported_but(
                format!("type {written}"),
                "the types are BOOLEAN, SMALLINT, INTEGER, BIGINT, DECIMAL(p,s), DOUBLE, DATE, \
                 TIMESTAMP and TEXT",
            ));
        }
    }))
}

fn decimal(precision: u64, scale: i64) -> Result<DataType> {
    match (u8::try_from(precision), u8::try_from(scale)) {
        (Ok(precision @ 1..=MAX_DECIMAL_DIGITS), Ok(scale)) if scale <= precision => {
            Ok(DataType::Decimal { precision, scale })
        }
        _ => Err(Error::invalid(format!(
            "DECIMAL({precision},{scale}) is not a type: it has 1 to {MAX_DECIMAL_DIGITS} digits, \
             of which none to all follow the point"
        ))),
    }
}
