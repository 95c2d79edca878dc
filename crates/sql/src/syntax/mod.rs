//! Text to tokens and syntax trees.
//!
//! `sqlparser` makes the tokens and reads expressions and types. Statements are read here, clause
//! by clause, so a clause that pcube does not know is left over and refused: it cannot be parsed
//! and then overlooked.

mod dialect;
pub(crate) mod lexer;
mod options;
mod reader;
pub(crate) mod select;
pub(crate) mod types;

pub(crate) use dialect::is_reserved;
pub(crate) use options::Options;
pub(crate) use reader::{Reader, read};
