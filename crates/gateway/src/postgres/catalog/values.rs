//! Conversions between the catalog's values, and the error for what its queries cannot use.

use std::fmt::Display;

use pcube_model::{DataType, Error, Result, Value};

use crate::postgres::syntax::unsupported;

pub(super) fn coerce(value: Value, to: DataType) -> Result<Value> {
    match (value, to) {
        (Value::Text(text), _) => Value::parse(&text, to),
        (Value::Int(int), DataType::Boolean) => Ok((int != 0).into()),
        (Value::Int(int), _) => Value::parse(&int.to_string(), to),
        (Value::Float(float), _) => Value::parse(&float.to_string(), to),
        (Value::Null, _) => Ok(Value::Null),
    }
}

pub(super) fn text(value: Value) -> Option<String> {
    match value {
        Value::Text(text) => Some(text.to_string()),
        Value::Int(int) => Some(int.to_string()),
        Value::Float(float) => Some(float.to_string()),
        Value::Null => None,
    }
}

pub(super) fn refuse(what: impl Display) -> Error {
    unsupported(format!("queries of pcube's catalog cannot use {what}"))
}
