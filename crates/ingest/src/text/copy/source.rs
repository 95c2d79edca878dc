//! The data of a `COPY ... FROM STDIN`, read as strictly as PostgreSQL reads it.
//!
//! Unlike a [`Source`](crate::Source), it detects and forgives nothing: a number is spelled as in
//! SQL, only the NULL marker is NULL, and every row has every column.

use std::io::Read;

use pcube_model::{Batch, Column, DataType, Error, Field, Result, Schema, Value};

use super::rows::{CopyRows, Syntax};
use crate::{
    Options, Progress,
    input::Blob,
    limits::{BATCH_BYTES, BATCH_ROWS},
    text::{Record, Text, sample::Sample},
    values::{Builder, Cell, Kind, Reading},
};

/// How to read the data of one `COPY`.
pub struct CopyFormat {
    options: Options,
    syntax: Syntax,
    schema: Schema,
    /// For each of the table's columns, the field that fills it.
    sources: Vec<Option<usize>>,
    /// Set to refuse timestamps that are not in UTC, for this reason.
    pub offset_refusal: Option<Error>,
}

impl CopyFormat {
    /// Takes the format, delimiter, quote, escape, NULL, header, encoding, date order and columns
    /// from `options`.
    pub fn new(options: Options, schema: Schema) -> Result<Self> {
        let mut sources: Vec<_> =
            (0..schema.fields.len()).map(|at| options.columns.is_empty().then_some(at)).collect();
        for (field, name) in options.columns.iter().enumerate() {
            if sources[crate::find_column(name, &schema)?].replace(field).is_some() {
                return Err(Error::invalid(format!("the column {name:?} is listed twice")));
            }
        }
        let syntax = Syntax::new(&options)?;
        Ok(Self { options, syntax, schema, sources, offset_refusal: None })
    }

    /// The table's columns.
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// How many fields each row has.
    pub fn fields(&self) -> usize {
        self.sources.iter().flatten().count()
    }

    fn for_each_row(
        &self,
        data: &Blob,
        mut visit: impl FnMut(&Record) -> Result<()>,
    ) -> Result<()> {
        let text = Text::new(Box::new(data.open(&Progress::default())?), self.options.encoding);
        let mut rows = CopyRows::new(text, &self.syntax);
        let mut record = Record::default();
        if self.options.header == Some(true) && !rows.next(&mut record)? {
            return Ok(());
        }
        let wanted = self.fields();
        // A header whose quote is never closed has swallowed the rows.
        while record.fault.is_none() && rows.next(&mut record)? {
            match record.len() {
                _ if record.fault.is_some() => {}
                found if found == wanted => visit(&record)?,
                found => record.fault = Some(format!("it has {found} fields, not {wanted}")),
            }
        }
        let line = record.line;
        record
            .fault
            .map_or(Ok(()), |fault| Err(Error::invalid(format!("COPY, line {line}: {fault}"))))
    }

    fn value(&self, cell: Cell, field: &Field) -> Result<Value> {
        if cell.kind == Kind::Null {
            return Ok(Value::Null);
        }
        if let Some(refusal) = &self.offset_refusal
            && field.data_type == DataType::Timestamp
            && has_offset(cell.text)
        {
            return Err(refusal.clone());
        }
        Value::parse(cell.text, field.data_type)
            .or_else(|error| self.other_time(cell, field).ok_or(error))
    }

    /// PostgreSQL also reads dates such as `Mar 9 2024` and `03/09/2024`, in the session's order.
    fn other_time(&self, cell: Cell, field: &Field) -> Option<Value> {
        if !field.data_type.is_temporal() {
            return None;
        }
        let mut builder = Builder::new(Reading::plain(field, &self.options));
        builder.push(cell).ok()?;
        Some(builder.take().value(0)).filter(|value| !value.is_null())
    }
}

/// Whether a time of day is followed by an offset from UTC other than zero.
fn has_offset(text: &str) -> bool {
    let offset = text.split_once(':').and_then(|(_, time)| time.split_once(['+', '-']));
    offset.is_some_and(|(_, offset)| offset.contains(|digit| matches!(digit, '1'..='9')))
}

/// The data of a `COPY`, received whole and ready to be read as batches.
pub struct CopySource {
    format: CopyFormat,
    data: Blob,
    /// How many rows there are.
    pub rows: u64,
    /// Rows from all over the data.
    pub sample: Batch,
}

impl CopySource {
    /// Keeps `input` in a temporary file, and checks that it is made of whole rows.
    pub fn open(input: impl Read, format: CopyFormat) -> Result<Self> {
        let data = Blob::spool("COPY".into(), input, &Progress::default())?;
        let mut drawn = Sample::new(1.0);
        format.for_each_row(&data, |record| {
            drawn.offer(record);
            Ok(())
        })?;
        let mut columns = Columns::new(&format);
        drawn.take().try_for_each(|record| columns.push(&record))?;
        let sample = columns.take();
        Ok(Self { format, data, rows: drawn.offered(), sample })
    }

    /// Converts every row, in order.
    pub fn read(&self, sink: &mut dyn FnMut(Batch) -> Result<()>) -> Result<()> {
        let mut columns = Columns::new(&self.format);
        self.format.for_each_row(&self.data, |record| {
            columns.push(record)?;
            let is_full = columns.rows >= BATCH_ROWS || columns.bytes >= BATCH_BYTES;
            if is_full { sink(columns.take()) } else { Ok(()) }
        })?;
        if columns.rows > 0 { sink(columns.take()) } else { Ok(()) }
    }
}

/// A batch that is being filled.
struct Columns<'a> {
    format: &'a CopyFormat,
    columns: Vec<Growing>,
    rows: usize,
    bytes: usize,
}

enum Growing {
    /// Its builder gives repeated strings one code.
    Text(Box<Builder>),
    Parsed(Column),
}

impl<'a> Columns<'a> {
    fn new(format: &'a CopyFormat) -> Self {
        let start = |field: &Field| match field.data_type {
            DataType::Text => {
                Growing::Text(Builder::new(Reading::plain(field, &format.options)).into())
            }
            data_type => Growing::Parsed(Column::from_values(data_type, [])),
        };
        Self {
            format,
            columns: format.schema.fields.iter().map(start).collect(),
            rows: 0,
            bytes: 0,
        }
    }

    fn push(&mut self, record: &Record) -> Result<()> {
        let fields = self.format.schema.fields.iter().zip(&self.format.sources);
        for (column, (field, source)) in self.columns.iter_mut().zip(fields) {
            let cell = source.map_or(Cell::NULL, |source| record.cell(source));
            let pushed = match column {
                Growing::Text(builder) => builder.push(cell).map_err(Error::invalid),
                Growing::Parsed(column) => {
                    self.format.value(cell, field).map(|value| column.push(&value))
                }
            };
            pushed.map_err(|Error { code, message }| {
                Error::new(code, format!("COPY, line {}, {}: {message}", record.line, field.name))
            })?;
        }
        self.rows += 1;
        self.bytes += record.written().len() + self.columns.len() * size_of::<i64>();
        Ok(())
    }

    fn take(&mut self) -> Batch {
        let full = std::mem::replace(self, Self::new(self.format));
        let finish = |column| match column {
            Growing::Text(mut builder) => builder.take(),
            Growing::Parsed(column) => column,
        };
        Batch { columns: full.columns.into_iter().map(finish).collect() }
    }
}
