//! Values, their types, and errors.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// What a column or expression means.
#[derive(Serialize, Deserialize)]
pub enum DataType {
    Boolean,
    SmallInt,
    Integer,
    BigInt,
    Decimal { precision: u8, scale: u8 },
    Double,
    Date,
    Timestamp,
    Text,
}

/// How a value is held; its `DataType` says what it means.
#[derive(Serialize, Deserialize)]
pub enum Value {
    Int(i128),
    Float(f64),
    Text(Arc<str>),
    Null,
}

/// A statement's parameter, as it is hashed into the content of a write's key.
#[derive(Serialize, Deserialize)]
pub struct Parameter {
    pub value: Value,
    pub data_type: Option<DataType>,
}

/// A named, typed column.
#[derive(Serialize, Deserialize)]
pub struct Field {
    pub name: String,
    pub data_type: DataType,
}

/// Some months and some microseconds.
#[derive(Serialize, Deserialize)]
pub struct Interval {
    pub months: i32,
    pub micros: i64,
}

/// A stretch of the calendar.
#[derive(Serialize, Deserialize)]
pub enum TimeUnit {
    Microsecond,
    Millisecond,
    Second,
    Minute,
    Hour,
    Day,
    Week,
    Month,
    Quarter,
    Year,
    Decade,
}

/// What EXTRACT takes from a timestamp.
#[derive(Serialize, Deserialize)]
pub enum DatePart {
    Unit(TimeUnit),
    DayOfWeek,
    IsoDayOfWeek,
    DayOfYear,
    IsoYear,
    Century,
    Epoch,
}

/// A failure, with a message that names the cause and, where there is one, the cure.
#[derive(Serialize, Deserialize)]
pub struct Error {
    pub code: ErrorCode,
    pub message: String,
}

/// The kinds of failure.
#[derive(Serialize, Deserialize)]
pub enum ErrorCode {
    Syntax,
    Unsupported,
    UnknownTable,
    UnknownColumn,
    AlreadyExists,
    TypeMismatch,
    InvalidInput,
    OutOfRange,
    DivisionByZero,
    LimitExceeded,
    KeyReused,
    Summarized,
    Unauthorized,
    Cancelled,
    Conflict,
    Unavailable,
    OutcomeUnknown,
    Io,
    Corrupt,
    Incompatible,
    Internal,
}
