//! CSV as RFC 4180 has it, but for line feeds alone at the ends of lines.

use std::io::{self, BufWriter, Write};

use pcube_model::{Batch, Column, DataType, Schema, Values};

use crate::input::check_is_plain;

pub struct CsvWriter<W: Write> {
    out: BufWriter<W>,
    types: Vec<DataType>,
    pub blank_rows: u64,
}

impl<W: Write> CsvWriter<W> {
    pub fn new(schema: &Schema, out: W) -> io::Result<Self> {
        let mut out = BufWriter::with_capacity(256 << 10, out);
        for (index, field) in schema.fields.iter().enumerate() {
            out.write_all(if index == 0 { b"" } else { b"," })?;
            match check_is_plain(field.name.as_bytes()) {
                Ok(()) => write_text(&mut out, &field.name)?,
                // Bare, a name such as `<?xml` would make the file pass for another format.
                Err(_) => write_quoted(&mut out, &field.name)?,
            }
        }
        out.write_all(b"\n")?;
        Ok(Self { out, types: schema.types(), blank_rows: 0 })
    }

    pub fn write(&mut self, batch: &Batch) -> io::Result<()> {
        // Readers skip a row without any value. Outside text, `""` is NULL too, and keeps it a row.
        let anchor = self.types.iter().position(|&data_type| data_type != DataType::Text);
        for row in 0..batch.rows() {
            let is_blank = batch.columns.iter().all(|column| column.is_null(row));
            self.blank_rows += u64::from(is_blank && anchor.is_none());
            for (index, (column, &data_type)) in batch.columns.iter().zip(&self.types).enumerate() {
                self.out.write_all(if index == 0 { b"" } else { b"," })?;
                if !column.is_null(row) {
                    write_value(&mut self.out, column, row, data_type)?;
                } else if is_blank && anchor == Some(index) {
                    self.out.write_all(b"\"\"")?;
                }
            }
            self.out.write_all(b"\n")?;
        }
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.out.flush()
    }
}

fn write_value(
    out: &mut impl Write,
    column: &Column,
    row: usize,
    data_type: DataType,
) -> io::Result<()> {
    match &column.values {
        Values::Text { codes, dictionary } => write_text(out, dictionary.get(codes[row] as usize)),
        _ => write!(out, "{}", column.value(row).display(data_type)),
    }
}

/// Quotes text that would otherwise be trimmed, cut, or taken for NULL or another dialect.
fn write_text(out: &mut impl Write, text: &str) -> io::Result<()> {
    let is_special =
        |byte: u8| byte.is_ascii_control() || matches!(byte, b',' | b'"' | b';' | b'|');
    if !text.is_empty()
        && text.trim() == text
        && !text.bytes().any(is_special)
        && !text.starts_with('\u{feff}')
    {
        return out.write_all(text.as_bytes());
    }
    write_quoted(out, text)
}

fn write_quoted(out: &mut impl Write, text: &str) -> io::Result<()> {
    write!(out, "\"{}\"", text.replace('"', "\"\""))
}
