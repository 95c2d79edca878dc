//! SQL text to a checked plan.
//!
//! [`plan`] turns one statement into a [`Statement`] whose names are resolved and whose types are
//! checked, or into an error that says what to change. A clause is either honoured or refused,
//! never ignored. Nothing here reads a clock, a file or a row of a table.

mod cubes;
mod limits;
mod regions;
mod settings;
mod splitter;
mod statement;

pub use cubes::CubeStatement;
pub use limits::MAX_STATEMENT_BYTES;
use pcube_model::{DataType, Error, ErrorCode, Result, Schema, Value};
pub use regions::RegionStatement;
pub use settings::{Setting, SettingName};
pub use splitter::{Splitter, split};
pub use statement::{Change, CreateTable, Select, Show, Statement, Transaction, Write};

/// What the planner needs to know of the database.
pub trait Catalog {
    /// The columns of the table with exactly this name.
    fn schema(&self, table: &str) -> Option<&Schema>;

    /// Every table's name. Asked for only when a name has no exact match.
    fn tables(&self) -> Vec<String>;

    /// The time that `now()` gives, in microseconds since 1970.
    fn now(&self) -> i64;
}

/// The value of `$1`, `$2` and so on.
#[derive(Clone, Debug, PartialEq)]
pub enum Parameter {
    /// NULL, of whatever type its place calls for.
    Null,
    /// Text that is read as whatever type its place calls for, like a quoted literal.
    Untyped(String),
    /// A value of a known type.
    Typed(Value, DataType),
}

/// What a statement takes and gives, found without running it.
#[derive(Clone, Debug)]
pub struct Description {
    /// The type of each parameter.
    pub parameters: Vec<DataType>,
    /// The statement with stand-ins for its parameters: good for its kind and columns only.
    pub statement: Statement,
}

/// Checks one statement, which may end with `;`.
pub fn plan(_sql: &str, _catalog: &dyn Catalog, _parameters: &[Parameter]) -> Result<Statement> {
    Err(Error::new(ErrorCode::Unsupported, "SQL is not supported yet"))
}

/// Checks one statement without its parameters' values. `declared` gives the types that the client
/// has chosen; the others follow from where the parameters stand.
pub fn describe(
    sql: &str,
    catalog: &dyn Catalog,
    _declared: &[Option<DataType>],
) -> Result<Description> {
    Ok(Description { parameters: Vec::new(), statement: plan(sql, catalog, &[])? })
}
