//! What is learned from rows before any is converted.

use pcube_model::{Batch, DataType, Error, Result, Schema};

use super::{Converter, Record, Rows, convert::Step, spellings};
use crate::{
    DecimalMark, Options,
    columns::{Offer, stated_type},
    values::{Evidence, Habits, Parsed, Reading},
    wording::{Remarks, quoted},
};

#[derive(Default)]
pub struct Survey {
    columns: Vec<Evidence>,
    headings: Vec<Heading>,
    delimiter: Option<u8>,
    /// The cells of the latest row.
    parsed: Vec<Parsed>,
}

/// What the file says of a column, apart from its values.
struct Heading {
    name: String,
    is_unnamed: bool,
    data_type: Option<DataType>,
}

impl Survey {
    /// Adds a row, and says what each of its cells is.
    #[inline]
    pub fn add(&mut self, record: &Record) -> &[Parsed] {
        if self.columns.len() < record.len() {
            self.columns.resize_with(record.len(), Evidence::default);
        }
        let cells = self.columns.iter_mut().zip(record.cells());
        self.parsed.clear();
        self.parsed.extend(cells.map(|(column, cell)| column.add(cell, record.line)));
        &self.parsed
    }

    /// Learns of the columns that `rows` have met.
    pub fn name_columns(&mut self, rows: &Rows) {
        let heading = |(column, name): (usize, &String)| Heading {
            name: name.clone(),
            is_unnamed: rows.is_unnamed(column),
            data_type: rows.data_type(column),
        };
        self.headings = rows.names().iter().enumerate().map(heading).collect();
        self.columns.resize_with(self.headings.len(), Evidence::default);
        self.delimiter = rows.delimiter();
    }

    /// Columns that are declared to be text say nothing of how the file writes numbers.
    fn habits(&self, is_text: impl Fn(usize) -> bool, options: &Options) -> Habits {
        let is_numeric = |&column: &usize| {
            !is_text(column)
                && stated_type(&self.headings[column].name, options) != Some(DataType::Text)
        };
        let columns = (0..self.headings.len()).filter(is_numeric);
        Habits::of(columns.map(|column| &self.columns[column]), self.delimiter)
    }

    /// Each column's decimal mark.
    pub fn marks(&self, options: &Options) -> Vec<DecimalMark> {
        let habits = self.habits(|_| false, options);
        self.columns.iter().map(|column| column.likely_mark(habits, options)).collect()
    }

    pub fn offers(&self, options: &Options) -> Vec<Offer> {
        let habits = self.habits(|_| false, options);
        let offer = |(evidence, heading): (&Evidence, &Heading)| {
            let (inferred, fits_double) = evidence.data_type(habits, options);
            Offer {
                name: heading.name.clone(),
                data_type: heading.data_type.or(inferred),
                fits_double,
                is_filler: heading.is_unnamed && evidence.is_empty(),
            }
        };
        self.columns.iter().zip(&self.headings).map(offer).collect()
    }

    /// How to fill each of the table's columns from the one that `sources` names, and notes on that.
    pub fn plan(
        &self,
        schema: &Schema,
        sources: &[Option<usize>],
        options: &Options,
        is_new_table: bool,
    ) -> Result<(Plan, Vec<String>)> {
        let mut fills_text = vec![false; self.columns.len()];
        for (field, source) in schema.fields.iter().zip(sources) {
            if let Some(source) = *source {
                fills_text[source] = !is_new_table && field.data_type == DataType::Text;
            }
        }
        let habits = self.habits(|column| fills_text[column], options);
        let (mut plan, mut notes) = (Plan::default(), Remarks::default());
        for (field, &source) in schema.fields.iter().zip(sources) {
            let name = format!("column {}", quoted(&field.name));
            let mut reading = Reading::plain(field, options);
            if let Some(source) = source {
                let (evidence, heading) = (&self.columns[source], &self.headings[source]);
                let is_inferred = is_new_table && heading.data_type.is_none() && !reading.is_stated;
                reading = evidence
                    .reading(field, is_inferred, habits, options)
                    .map_err(|error| Error::new(error.code, format!("{name}: {error}")))?;
                let doubt = evidence.doubt(field).filter(|_| is_inferred);
                let remarks = doubt.into_iter().chain(evidence.notes(&reading));
                remarks.for_each(|remark| notes.add(&field.name, remark));
            }
            plan.0.push(Step { name, source, reading });
        }
        Ok((plan, notes.by_column()))
    }

    /// Notes on the columns in which `plan` reads distinct spellings as one value. `batch` is what
    /// it made of `records`, which are a sample unless `is_whole`.
    pub fn merged_spellings(
        &self,
        plan: &Plan,
        records: &[Record],
        batch: &Batch,
        is_whole: bool,
    ) -> Vec<String> {
        let note = |(step, column): (&Step, _)| {
            let source = step.source?;
            // A sample may miss a rare 1.10, so the survey's own evidence stands in.
            let unsampled = || {
                let is_due = !is_whole && step.reading.data_type.is_numeric();
                self.columns[source].padding_note().filter(|_| is_due)
            };
            let note = spellings::note(records, source, column).or_else(unsampled)?;
            Some(format!("{}: {note}", step.name))
        };
        plan.0.iter().zip(&batch.columns).filter_map(note).collect()
    }

    /// Makes it an error for later rows to disprove how `plan` has read the rows so far.
    pub fn hold_to(&mut self, plan: &Plan) {
        for step in &plan.0 {
            if let Some(source) = step.source {
                self.columns[source].hold_to(&step.reading);
            }
        }
    }
}

/// How a file's rows become a table's.
#[derive(Clone, Default)]
pub struct Plan(pub(super) Vec<Step>);

impl Plan {
    pub fn converter(&self) -> Converter<'_> {
        Converter::new(&self.0)
    }
}
