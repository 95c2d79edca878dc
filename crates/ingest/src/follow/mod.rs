//! An input that has no end, read as it arrives.

mod tap;

use std::{io::Read, time::Duration};

use pcube_model::{Batch, DataType, Error, ErrorCode, Result, Schema};
use tap::Tap;

use crate::{
    Format, Options,
    columns::{self, Offer, Union},
    dimensions,
    limits::BATCH_BYTES,
    rejects::{BadRow, Rejects},
    source::absent_note,
    text::{Record, Rows, Survey, Text, open_text},
    wording::within,
};

/// Rows of CSV, JSON or a log, handed over as soon as they are whole.
///
/// There is no second pass, so the dialect, and a new table's types, are settled by the first rows
/// to arrive. What later rows prove of dates and decimals must agree with what came before.
pub struct Follow<'a> {
    name: String,
    options: &'a Options,
    tap: Tap,
    rows: Option<Rows<'a>>,
    survey: Survey,
    schema: Option<Schema>,
    rejects: Rejects,
    /// A failure that waits until the rows before it have been handed over.
    failure: Option<Error>,
    notes: Vec<String>,
    is_ended: bool,
}

impl<'a> Follow<'a> {
    /// Starts reading on a thread of its own, for the existing `table` or else for a new one.
    pub fn new(
        name: &str,
        reader: Box<dyn Read + Send>,
        options: &'a Options,
        table: Option<&Schema>,
    ) -> Result<Self> {
        if matches!(options.format, Some(Format::Parquet | Format::Xlsx)) {
            return Err(Error::new(
                ErrorCode::Unsupported,
                "--follow reads only CSV, JSON and logs",
            ));
        }
        Ok(Self {
            name: name.to_owned(),
            options,
            tap: Tap::open(reader),
            rows: None,
            survey: Survey::default(),
            schema: table.cloned(),
            rejects: Rejects::create(options.rejects.as_deref())?,
            failure: None,
            notes: Vec::new(),
            is_ended: false,
        })
    }

    /// The columns of every batch. For a new table, they are known once a batch has come.
    pub fn schema(&self) -> Option<&Schema> {
        self.schema.as_ref()
    }

    /// The columns that seem best as a new table's dimensions, going by its first batch.
    pub fn dimensions(&self, first: &Batch) -> Vec<usize> {
        self.schema.as_ref().map_or_else(Vec::new, |schema| dimensions::choose(schema, first))
    }

    /// What was detected in the first rows, as lines for a person.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// How many rows have been written to [`Options::rejects`].
    pub fn rejected(&mut self) -> Result<u64> {
        self.rejects.flush()
    }

    /// Whether the input has ended, and all of it has been handed over.
    pub fn is_ended(&self) -> bool {
        self.is_ended && self.failure.is_none()
    }

    /// The rows that arrive within `wait`, if any. Returns sooner with a full batch or at the end.
    /// A bad row is an error once every row before it has been returned.
    pub fn next(&mut self, wait: Duration) -> Result<Option<Batch>> {
        if let Some(failure) = self.failure.clone() {
            return Err(within(&self.name, failure));
        }
        self.tap.wait_for(wait);
        let batch = self.gather().and_then(|records| self.convert(&records));
        self.rejects.flush()?;
        batch.map_err(|error| within(&self.name, error))
    }

    fn gather(&mut self) -> Result<Vec<Record>> {
        if self.rows.is_none() && self.tap.has_start(self.options) {
            let text = Text::new(Box::new(self.tap.clone()), self.options.encoding);
            let records = open_text(text, self.options, false)?;
            self.rows = Some(Rows::open(records, self.options, self.schema.as_ref())?);
        }
        let Some(rows) = &mut self.rows else { return Ok(Vec::new()) };
        let (mut records, mut record, mut bytes) = (Vec::new(), Record::default(), 0);
        while bytes < BATCH_BYTES {
            match rows.next(&mut record) {
                Ok(true) => bytes += record.heap_bytes() + size_of::<Record>(),
                Ok(false) => {
                    self.is_ended = self.tap.is_ended();
                    break;
                }
                Err(failure) => {
                    self.failure = Some(failure);
                    break;
                }
            }
            if record.fault.is_none() {
                self.survey.add(&record);
            }
            records.push(record.clone());
        }
        self.survey.name_columns(rows);
        Ok(records)
    }

    fn convert(&mut self, records: &[Record]) -> Result<Option<Batch>> {
        let (Some(rows), false) = (&self.rows, records.is_empty()) else { return Ok(None) };
        let offers = self.survey.offers(self.options);
        let is_new_table = self.schema.is_none();
        let schema = match &mut self.schema {
            Some(schema) => schema,
            none => none.insert(new_table(offers.clone(), self.options)?),
        };
        let sources = columns::assign(&offers, schema, self.options)?;
        let (plan, notes) = self.survey.plan(schema, &sources, self.options, is_new_table)?;
        self.survey.hold_to(&plan);
        if self.notes.is_empty() {
            let notes = rows.notes().into_iter().chain(notes).chain(absent_note(schema, &sources));
            self.notes = notes.map(|note| format!("{}: {note}", self.name)).collect();
        }
        let mut converter = plan.converter();
        for record in records {
            let Err(reason) = converter.push(record) else { continue };
            let row = BadRow {
                file: &self.name,
                unit: "line",
                line: record.line,
                reason: &reason,
                row: record.written(),
            };
            if let Err(failure) = self.rejects.add(&row) {
                self.failure = Some(failure);
                break;
            }
        }
        Ok((!converter.is_empty()).then(|| converter.take()))
    }
}

/// The columns of a table that goes by its first rows, although later ones may have more decimals.
fn new_table(mut offers: Vec<Offer>, options: &Options) -> Result<Schema> {
    for offer in offers.iter_mut().filter(|offer| offer.fits_double) {
        if matches!(offer.data_type, Some(DataType::Decimal { scale: 1.., .. })) {
            offer.data_type = Some(DataType::Double);
        }
    }
    let mut union = Union::default();
    union.add(&offers, options)?;
    union.schema(options)
}
