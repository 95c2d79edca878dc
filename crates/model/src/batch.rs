//! Rows, column by column.

use serde::{Deserialize, Serialize};

use crate::{Column, DataType, Value};

/// Some rows of a table. Every column has the same length.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Batch {
    /// In the table's order.
    pub columns: Vec<Column>,
}

impl Batch {
    /// A batch with no rows.
    pub fn empty(types: &[DataType]) -> Self {
        Self::from_rows(types, &[])
    }

    /// A batch of the given rows, whose values must be of `types` or NULL.
    pub fn from_rows(types: &[DataType], rows: &[Vec<Value>]) -> Self {
        let column = |(index, &data_type)| {
            Column::from_values(data_type, rows.iter().map(|row: &Vec<Value>| &row[index]))
        };
        Self { columns: types.iter().enumerate().map(column).collect() }
    }

    /// How many rows it has.
    pub fn rows(&self) -> usize {
        self.columns.first().map_or(0, Column::len)
    }

    /// The memory that it takes.
    pub fn heap_bytes(&self) -> usize {
        self.columns.iter().map(Column::heap_bytes).sum()
    }

    /// One row's values.
    pub fn row(&self, row: usize) -> Vec<Value> {
        self.columns.iter().map(|column| column.value(row)).collect()
    }

    /// The given rows, in that order.
    pub fn take(&self, rows: &[u32]) -> Self {
        Self { columns: self.columns.iter().map(|column| column.take(rows)).collect() }
    }

    /// Adds the rows of `other`, which has the same columns.
    pub fn append(&mut self, other: &Self) {
        assert_eq!(self.columns.len(), other.columns.len(), "batches of different tables");
        self.columns.iter_mut().zip(&other.columns).for_each(|(column, more)| column.append(more));
    }
}
