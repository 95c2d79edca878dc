//! What is learned from rows before any is converted.

use pcube_model::{Error, Result, Schema};

use super::{Converter, Record, Rows};
use crate::{
    Options,
    columns::{Offer, folded},
    values::{Evidence, Habits, Reading},
    wording::quoted,
};

#[derive(Default)]
pub struct Survey {
    columns: Vec<Evidence>,
    names: Vec<String>,
    unnamed: Vec<bool>,
    delimiter: Option<u8>,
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

    /// Learns the names of the columns that `rows` have met.
    pub fn name_columns(&mut self, rows: &Rows) {
        self.names = rows.names().to_vec();
        self.unnamed = (0..self.names.len()).map(|column| rows.is_unnamed(column)).collect();
        self.columns.resize_with(self.names.len(), Evidence::default);
        self.delimiter = rows.delimiter();
    }

    pub fn offers(&self, options: &Options) -> Vec<Offer> {
        let habits = Habits::of(&self.columns, self.delimiter);
        let offer = |((evidence, name), &unnamed): ((&Evidence, &String), &bool)| {
            let (data_type, fits_double) = evidence.data_type(habits, options);
            Offer {
                name: name.clone(),
                data_type,
                fits_double,
                is_filler: unnamed && evidence.is_empty(),
            }
        };
        self.columns.iter().zip(&self.names).zip(&self.unnamed).map(offer).collect()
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
        let (mut plan, mut notes) = (Plan::default(), Vec::new());
        for (field, &source) in schema.fields.iter().zip(sources) {
            let name = format!("column {}", quoted(&field.name));
            let mut reading = Reading::plain(field.data_type, options);
            if let Some(evidence) = source.map(|source| &self.columns[source]) {
                reading = evidence
                    .reading(field.data_type, habits, options)
                    .map_err(|error| Error::new(error.code, format!("{name}: {error}")))?;
                let is_given =
                    options.types.iter().any(|(given, _)| folded(given) == folded(&field.name));
                let remarks = evidence.notes(&reading, is_new_table && !is_given);
                notes.extend(remarks.into_iter().map(|remark| format!("{name}: {remark}")));
            }
            plan.0.push(Step { name, source, reading });
        }
        Ok((plan, notes))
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
