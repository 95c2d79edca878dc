//! Types and values as PostgreSQL names and spells them, in text and in binary.

use std::fmt::Write;

use bytes::{BufMut, BytesMut};
use pcube_model::{DataType, Error, ErrorCode, Expr, Result, Value, calendar::DAY_MICROS};
use pcube_protocol::Parameter;
use postgres_types::Type;

use super::{numeric, syntax::unsupported};

/// PostgreSQL counts time from the year 2000.
const EPOCH_DAYS: i128 = 10_957;
const EPOCH_MICROS: i128 = EPOCH_DAYS * DAY_MICROS as i128;

/// Stands for `numeric` until a value comes, which brings its own precision and scale.
pub(super) const SOME_DECIMAL: DataType = DataType::Decimal { precision: 18, scale: 4 };

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Format {
    Text,
    Binary,
}

/// A type as PostgreSQL's catalog has it.
pub(super) struct PgType {
    pub wire: Type,
    /// Its name in SQL.
    pub name: &'static str,
    /// The bytes in a value, or -1 if they vary.
    pub size: i16,
    /// A decimal's precision and scale, or -1.
    pub modifier: i32,
}

impl From<DataType> for PgType {
    fn from(data_type: DataType) -> Self {
        let plain = |wire, name, size| Self { wire, name, size, modifier: -1 };
        match data_type {
            DataType::Boolean => plain(Type::BOOL, "boolean", 1),
            DataType::SmallInt => plain(Type::INT2, "smallint", 2),
            DataType::Integer => plain(Type::INT4, "integer", 4),
            DataType::BigInt => plain(Type::INT8, "bigint", 8),
            DataType::Double => plain(Type::FLOAT8, "double precision", 8),
            DataType::Date => plain(Type::DATE, "date", 4),
            DataType::Timestamp => plain(Type::TIMESTAMP, "timestamp without time zone", 8),
            DataType::Text => plain(Type::TEXT, "text", -1),
            DataType::Decimal { precision, scale } => Self {
                modifier: (i32::from(precision) << 16 | i32::from(scale)) + 4,
                ..plain(Type::NUMERIC, "numeric", -1)
            },
        }
    }
}

pub(super) fn oid(data_type: DataType) -> u32 {
    PgType::from(data_type).wire.oid()
}

/// The type that a client declares for a parameter, unless it leaves that to the statement.
pub(super) fn declared(oid: u32) -> Result<Option<DataType>> {
    let known = if oid == 0 { Some(Type::UNKNOWN) } else { Type::from_oid(oid) };
    Ok(Some(match known {
        Some(Type::UNKNOWN) => return Ok(None),
        Some(Type::BOOL) => DataType::Boolean,
        Some(Type::INT2) => DataType::SmallInt,
        Some(Type::INT4) => DataType::Integer,
        Some(Type::INT8 | Type::OID) => DataType::BigInt,
        Some(Type::NUMERIC) => SOME_DECIMAL,
        Some(Type::FLOAT4 | Type::FLOAT8) => DataType::Double,
        Some(Type::DATE) => DataType::Date,
        Some(Type::TIMESTAMP | Type::TIMESTAMPTZ) => DataType::Timestamp,
        Some(Type::TEXT | Type::VARCHAR | Type::BPCHAR | Type::NAME) => DataType::Text,
        _ => {
            let name = known.map_or_else(|| oid.to_string(), |known| known.name().to_owned());
            return Err(unsupported(format!("parameters of the type {name} are not supported")));
        }
    }))
}

/// Appends a value, after its length.
pub(super) fn encode(value: &Value, data_type: DataType, format: Format, out: &mut BytesMut) {
    let start = out.len();
    out.put_i32(-1);
    match (value, data_type, format) {
        (Value::Null, ..) => return,
        (Value::Text(text), ..) => out.put_slice(text.as_bytes()),
        (&Value::Int(int), DataType::Boolean, Format::Text) => {
            out.put_u8(if int == 0 { b'f' } else { b't' })
        }
        (_, _, Format::Text) => _ = write!(out, "{}", value.display(data_type)),
        (&Value::Float(float), ..) => out.put_f64(float),
        (&Value::Int(int), DataType::Boolean, _) => out.put_u8(int as u8),
        (&Value::Int(int), DataType::SmallInt, _) => out.put_i16(int as i16),
        (&Value::Int(int), DataType::Integer, _) => out.put_i32(int as i32),
        (&Value::Int(int), DataType::BigInt, _) => out.put_i64(int as i64),
        (&Value::Int(days), DataType::Date, _) => out.put_i32((days - EPOCH_DAYS) as i32),
        (&Value::Int(micros), DataType::Timestamp, _) => {
            out.put_i64((micros - EPOCH_MICROS) as i64)
        }
        (Value::Int(_), ..) => numeric::encode(&value.display(data_type).to_string(), out),
    }
    let length = (out.len() - start - 4) as u32;
    out[start..start + 4].copy_from_slice(&length.to_be_bytes());
}

/// A statement's `$n`.
pub(super) struct Placeholder {
    /// Its type as the client knows it.
    pub oid: u32,
    pub data_type: DataType,
    /// Whether the client chose its type. If not, the type follows from where it stands.
    pub is_declared: bool,
}

impl Placeholder {
    pub fn decode(&self, bytes: Option<&[u8]>, format: Format) -> Result<Parameter> {
        let &Self { oid, data_type, is_declared } = self;
        let malformed = || Error::invalid(format!("a parameter is not a well-formed {data_type}"));
        let text = |bytes| str::from_utf8(bytes).map_err(|_| malformed());
        let value = match (bytes, data_type, format) {
            (None, ..) => Value::Null,
            // Read as its column's type, 1.005 would be rounded before it is compared.
            (Some(bytes), _, Format::Text) if !is_declared => {
                return Ok(Parameter { value: text(bytes)?.into(), data_type: None });
            }
            (Some(bytes), DataType::Decimal { .. }, Format::Text) => return number(text(bytes)?),
            (Some(bytes), DataType::Decimal { .. }, Format::Binary) => {
                return number(&numeric::decode(bytes).ok_or_else(malformed)?);
            }
            (Some(bytes), DataType::Text, _) => text(bytes)?.into(),
            (Some(bytes), _, Format::Text) => Value::parse(text(bytes)?, data_type)?,
            (Some(bytes), _, Format::Binary) => binary(bytes, oid).ok_or_else(malformed)?,
        };
        if matches!(value, Value::Int(int) if !data_type.holds(int)) {
            let message = format!("a parameter is out of the range of {data_type}");
            return Err(Error::new(ErrorCode::OutOfRange, message));
        }
        Ok(Parameter { value, data_type: Some(data_type) })
    }
}

/// A `numeric` as the narrowest decimal that holds it. Only a double can be NaN or infinite.
fn number(text: &str) -> Result<Parameter> {
    let text = text.trim();
    let literal = if text.contains(['N', 'n']) {
        Expr::text(text).cast(DataType::Double)?
    } else {
        let literal = Expr::number(text)?;
        match literal.data_type.is_integer() {
            true => literal.cast(DataType::Decimal { precision: 19, scale: 0 })?,
            false => literal,
        }
    };
    Ok(Parameter { value: literal.eval_row(&[])?, data_type: Some(literal.data_type) })
}

fn binary(bytes: &[u8], oid: u32) -> Option<Value> {
    let int4 = || Some(i128::from(i32::from_be_bytes(bytes.try_into().ok()?)));
    let int8 = || Some(i128::from(i64::from_be_bytes(bytes.try_into().ok()?)));
    Some(Value::Int(match Type::from_oid(oid)? {
        Type::FLOAT4 => return Some(f64::from(f32::from_be_bytes(bytes.try_into().ok()?)).into()),
        Type::FLOAT8 => return Some(f64::from_be_bytes(bytes.try_into().ok()?).into()),
        Type::BOOL => (u8::from_be_bytes(bytes.try_into().ok()?) != 0).into(),
        Type::INT2 => i16::from_be_bytes(bytes.try_into().ok()?).into(),
        Type::OID => u32::from_be_bytes(bytes.try_into().ok()?).into(),
        Type::INT4 => int4()?,
        Type::INT8 => int8()?,
        Type::DATE => int4()? + EPOCH_DAYS,
        Type::TIMESTAMP | Type::TIMESTAMPTZ => int8()? + EPOCH_MICROS,
        _ => return None,
    }))
}
