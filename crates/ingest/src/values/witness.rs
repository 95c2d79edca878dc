//! Values that messages quote as evidence.

use std::fmt;

use crate::wording::quoted;

/// A value that a message can point to.
#[derive(Clone, Debug)]
pub struct Witness {
    line: u64,
    quoted: String,
}

impl Witness {
    pub fn new(line: u64, text: &str) -> Self {
        Self { line, quoted: quoted(text) }
    }
}

impl fmt::Display for Witness {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} on line {}", self.quoted, self.line)
    }
}
