//! The characters that separate and quote a file's fields.

use std::fmt;

/// Stands for no character: a line never holds it.
pub const NONE: u8 = b'\n';

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dialect {
    pub delimiter: u8,
    pub quote: u8,
    pub escape: u8,
}

impl fmt::Display for Dialect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.delimiter {
            NONE => f.write_str("CSV with one column"),
            b'\t' => f.write_str("CSV with tabs between fields"),
            other => write!(f, "CSV with {:?} between fields", char::from(other)),
        }?;
        if self.escape != self.quote {
            write!(f, " and {} before quotes in quotes", char::from(self.escape).escape_debug())?;
        }
        Ok(())
    }
}
