//! What is learned from rows before any is converted.

use pcube_model::{DataType, Error, Result, Schema};

use super::{Converter, Record, Rows};
use crate::{
    Options,
    columns::{Offer, folded},
    values::{Evidence, Habits, Reading},
    wording::{Remarks, quoted},
};

#[derive(Default)]
pub struct Survey {
    columns: Vec<Evidence>,
    headings: Vec<Heading>,
    delimiter: Option<u8>,
}

/// What the file says of a column, apart from its values.
struct Heading {
    name: String,
    is_unnamed: bool,
    data_type: Option<DataType>,
}

impl Survey {
    #[inline]
    pub fn add(&mut self, record: &Record) {
        if self.columns.len() < record.len() {
            self.columns.resize_with(record.len(), Evidence::default);
        }
        for (column, cell) in self.columns.iter_mut().zip(record.cells()) {
            column.add(cell, record.line);
        }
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

    pub fn offers(&self, options: &Options) -> Vec<Offer> {
        let habits = Habits::of(&self.columns, self.delimiter);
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
        let habits = Habits::of(&self.columns, self.delimiter);
        let given: Vec<String> = options.types.iter().map(|(name, _)| folded(name)).collect();
        let (mut plan, mut notes) = (Plan::default(), Remarks::default());
        for (field, &source) in schema.fields.iter().zip(sources) {
            let name = format!("column {}", quoted(&field.name));
            let mut reading = Reading::plain(field.data_type, options);
            if let Some(source) = source {
                let (evidence, heading) = (&self.columns[source], &self.headings[source]);
                let is_inferred = is_new_table
                    && heading.data_type.is_none()
                    && !given.contains(&folded(&field.name));
                reading = evidence
                    .reading(field.data_type, is_inferred, habits, options)
                    .map_err(|error| Error::new(error.code, format!("{name}: {error}")))?;
                let doubt = evidence.doubt(field).filter(|_| is_inferred);
                let remarks = doubt.into_iter().chain(evidence.notes(&reading));
                remarks.for_each(|remark| notes.add(&field.name, remark));
            }
            plan.0.push(Step { name, source, reading });
        }
        Ok((plan, notes.by_column()))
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

#[derive(Clone)]
pub(super) struct Step {
    /// What messages call the column.
    pub name: String,
    pub source: Option<usize>,
    pub reading: Reading,
}

impl Plan {
    pub fn converter(&self) -> Converter<'_> {
        Converter::new(&self.0)
    }
}
