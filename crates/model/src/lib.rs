//! The words that every other crate shares: types, values, schemas, column batches, expressions
//! and plans.
//!
//! A type says what a value means; a [`Value`] only says how it is held. Booleans, integers,
//! decimals, dates and timestamps are all held as integers, so the storage and the bounds deal
//! with three kinds of value, not nine.

mod batch;
mod build;
pub mod calendar;
mod cast;
mod column;
mod cube;
mod decimal;
mod error;
mod eval;
mod expr;
mod field;
mod fraction;
mod interval;
mod letter_case;
pub mod parse;
mod plan;
mod print;
mod query;
mod schema;
mod stored;
mod strings;
mod summarize;
mod types;
mod value;
mod wire;

pub use batch::Batch;
pub use column::{Column, Values};
pub use cube::{Cube, Cuboid, Grain, Hierarchy, Level, MaxError};
pub use error::{Error, ErrorCode, Result};
pub use expr::{ArithmeticOp, CompareOp, Expr, ExprKind, Function, Pattern, Shape};
pub use field::Field;
pub use fraction::Fraction;
pub use interval::Interval;
pub use plan::{Plan, TableQuery};
pub use query::{
    Aggregate, AggregateFunction, Direction, End, Limits, Listing, Output, Query, Scan, SortKey,
    window,
};
pub use schema::{Layout, MAX_COLUMNS, MAX_DIMENSIONS, Schema};
pub use strings::Strings;
pub use summarize::{Age, MAX_CELL_KEYS, Model, Policy, Recipe, Summarize};
pub use types::{DataType, MAX_DECIMAL_DIGITS};
pub use value::{Value, float_from_ordinal, float_ordinal};
