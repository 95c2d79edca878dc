//! Batches to files that any other tool reads, and that load again as the same rows.

mod csv;
mod parquet;

use std::io::Write;

use pcube_model::{Batch, Error, ErrorCode, Result, Schema};

/// The kinds of file that a table is written as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExportFormat {
    /// UTF-8 with a header. NULL is an empty field, and empty text is `""`.
    Csv,
    /// With the table's types, compressed with zstd.
    Parquet,
}

/// Writes one file. It is not whole until [`finish`](Self::finish) returns.
pub struct Writer<W: Write + Send>(Inner<W>);

enum Inner<W: Write + Send> {
    Csv(csv::CsvWriter<W>),
    Parquet(Box<parquet::ParquetWriter<W>>),
}

impl<W: Write + Send> Writer<W> {
    /// Starts a file of rows with these columns.
    pub fn new(format: ExportFormat, schema: &Schema, out: W) -> Result<Self> {
        Ok(Self(match format {
            ExportFormat::Csv => Inner::Csv(csv::CsvWriter::new(schema, out).map_err(failed)?),
            ExportFormat::Parquet => {
                Inner::Parquet(Box::new(parquet::ParquetWriter::new(schema, out).map_err(failed)?))
            }
        }))
    }

    /// Adds rows.
    pub fn write(&mut self, batch: &Batch) -> Result<()> {
        match &mut self.0 {
            Inner::Csv(writer) => writer.write(batch).map_err(failed),
            Inner::Parquet(writer) => writer.write(batch).map_err(failed),
        }
    }

    /// How many rows so far look like blank lines, and so load only with
    /// [`keep_empty_rows`](crate::Options::keep_empty_rows): in CSV, rows of NULL in a table of text.
    pub fn blank_rows(&self) -> u64 {
        match &self.0 {
            Inner::Csv(writer) => writer.blank_rows,
            Inner::Parquet(_) => 0,
        }
    }

    /// Ends the file, and flushes it.
    pub fn finish(self) -> Result<()> {
        match self.0 {
            Inner::Csv(writer) => writer.finish().map_err(failed),
            Inner::Parquet(writer) => writer.finish().map_err(failed),
        }
    }
}

fn failed(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorCode::Io, format!("cannot write the export: {cause}"))
}
