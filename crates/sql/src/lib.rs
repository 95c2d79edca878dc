//! SQL text to a checked plan.
//!
//! [`plan()`] turns one statement into a [`Statement`] whose names are resolved and whose types are
//! checked, or into an error that says what to change. A clause is either honoured or refused,
//! never ignored. Nothing here reads a clock, a file or a row of a table.

mod bind;
mod column_list;
mod context;
mod cubes;
mod errors;
mod insert;
mod limits;
mod names;
mod plan;
mod regions;
mod select;
mod session;
mod settings;
mod splitter;
mod statement;
mod syntax;
mod tables;
mod writes;

pub use context::{Catalog, Parameter};
pub use cubes::{Budget, CreateCube, CubeStatement, Named};
pub use limits::MAX_STATEMENT_BYTES;
pub use plan::{Description, command, describe, plan};
pub use regions::{RegionStatement, Summarizing, summarizes};
pub use session::{assign, unknown_option};
pub use settings::{Setting, SettingName};
pub use splitter::{Splitter, split};
pub use statement::{Change, CreateTable, Show, Statement, Transaction, Write};
