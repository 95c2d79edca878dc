//! What becomes of a bad row: it fails the load, or it is set aside in a file.

use std::{
    fs::File,
    io::{self, BufWriter, Write},
    path::{Path, PathBuf},
};

use pcube_model::{Error, Result};
use serde::Serialize;

/// A row that cannot be loaded.
#[derive(Serialize)]
pub struct BadRow<'a> {
    pub file: &'a str,
    /// "line" in a text file, "row" elsewhere.
    #[serde(skip)]
    pub unit: &'static str,
    pub line: u64,
    pub reason: &'a str,
    pub row: &'a str,
}

impl BadRow<'_> {
    pub fn error(&self) -> Error {
        let joint = if self.reason.starts_with("column ") { "," } else { ":" };
        Error::invalid(format!("{} {}{joint} {}", self.unit, self.line, self.reason))
    }
}

/// Receives the bad rows of one load.
pub enum Rejects {
    /// The first fails the load.
    Refused,
    /// They are left out without a trace, as from a sample.
    Ignored,
    /// Each becomes a line of JSON.
    Kept { path: PathBuf, file: BufWriter<File>, count: u64 },
}

impl Rejects {
    pub fn create(path: Option<&Path>) -> Result<Self> {
        let Some(path) = path else { return Ok(Self::Refused) };
        let file = File::create(path).map_err(|cause| Error::io("create", path, &cause))?;
        Ok(Self::Kept { path: path.to_owned(), file: BufWriter::new(file), count: 0 })
    }

    pub fn add(&mut self, row: &BadRow) -> Result<()> {
        match self {
            Self::Refused => Err(row.error()),
            Self::Ignored => Ok(()),
            Self::Kept { path, file, count } => {
                *count += 1;
                let written = serde_json::to_writer(&mut *file, row).map_err(io::Error::from);
                written.and_then(|()| writeln!(file)).map_err(|e| Error::io("write", path, &e))
            }
        }
    }

    /// Writes out what is buffered, and says how many rows have been set aside.
    pub fn flush(&mut self) -> Result<u64> {
        let Self::Kept { path, file, count } = self else { return Ok(0) };
        file.flush().map_err(|cause| Error::io("write", path, &cause))?;
        Ok(*count)
    }
}
