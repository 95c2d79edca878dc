//! Records to batches.

use pcube_model::Batch;

use super::Record;
use crate::{
    limits::{BATCH_BYTES, BATCH_ROWS},
    values::{Builder, Cell, Reading},
};

/// How one of the table's columns is filled.
#[derive(Clone)]
pub(super) struct Step {
    /// What messages call the column.
    pub name: String,
    pub source: Option<usize>,
    pub reading: Reading,
}

/// Collects converted rows.
pub struct Converter<'a> {
    steps: &'a [Step],
    builders: Vec<Builder>,
    rows: usize,
    bytes: usize,
}

impl<'a> Converter<'a> {
    pub(super) fn new(steps: &'a [Step]) -> Self {
        let builders = steps.iter().map(|step| Builder::new(step.reading)).collect();
        Self { steps, builders, rows: 0, bytes: 0 }
    }

    /// Adds a row, or else adds nothing and says what is wrong with it.
    pub fn push(&mut self, record: &Record) -> Result<(), String> {
        if let Some(fault) = &record.fault {
            return Err(fault.clone());
        }
        for (column, step) in self.steps.iter().enumerate() {
            let cell = step.source.map_or(Cell::NULL, |source| record.cell(source));
            if let Err(reason) = self.builders[column].push(cell) {
                self.builders[..column].iter_mut().for_each(Builder::pop);
                return Err(format!("{}: {reason}", step.name));
            }
        }
        self.rows += 1;
        self.bytes += record.text.len() + self.steps.len() * size_of::<i64>();
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.rows == 0
    }

    pub fn is_full(&self) -> bool {
        self.rows >= BATCH_ROWS || self.bytes >= BATCH_BYTES
    }

    /// The rows so far. The converter starts afresh.
    pub fn take(&mut self) -> Batch {
        (self.rows, self.bytes) = (0, 0);
        Batch { columns: self.builders.iter_mut().map(Builder::take).collect() }
    }
}
