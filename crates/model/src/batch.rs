//! Rows, column by column.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::{Column, DataType, Error, ErrorCode, Result, Value, Values};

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

    /// Checks that a batch from outside holds rows of `types`, and nothing else.
    pub fn check(&self, types: &[DataType]) -> Result<()> {
        if self.columns.len() != types.len() {
            let (given, wanted) = (self.columns.len(), types.len());
            return Err(Error::invalid(format!(
                "the batch has {given} columns, but the table has {wanted}"
            )));
        }
        for (index, (column, &data_type)) in self.columns.iter().zip(types).enumerate() {
            check_column(column, data_type, self.rows()).map_err(|error| {
                Error::new(error.code, format!("column {} of the batch {error}", index + 1))
            })?;
        }
        Ok(())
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

    /// The same rows, with dictionaries of their own that hold only the entries in use.
    pub fn compacted(mut self) -> Self {
        for column in &mut self.columns {
            if matches!(column.values, Values::Text { .. }) {
                let mut own = Column::all_null(DataType::Text, 0);
                own.append(column);
                *column = own;
            }
        }
        self
    }

    /// Adds the rows of `other`, which has the same columns. A batch with no columns takes on those
    /// of the other.
    pub fn extend(&mut self, other: Self) {
        if self.columns.is_empty() {
            *self = other.compacted();
        } else if other.rows() > 0 {
            self.append(&other);
        }
    }

    /// The rows at these positions.
    pub fn slice(&self, rows: Range<usize>) -> Self {
        self.take(&(rows.start as u32..rows.end as u32).collect::<Vec<_>>())
    }

    /// Adds the rows of `other`, which has the same columns.
    pub fn append(&mut self, other: &Self) {
        assert_eq!(self.columns.len(), other.columns.len(), "batches of different tables");
        self.columns.iter_mut().zip(&other.columns).for_each(|(column, more)| column.append(more));
    }
}

fn check_column(column: &Column, data_type: DataType, rows: usize) -> Result<()> {
    if column.len() != rows {
        return Err(Error::invalid(format!("has {} rows, but the first has {rows}", column.len())));
    }
    if !column.is_well_formed() {
        return Err(Error::invalid("has NULL flags or text codes that do not fit it"));
    }
    let stray = match (&column.values, data_type.int_range(), data_type) {
        (Values::Int(ints), Some((least, most)), _) => {
            column.first_failing(ints, |int| (least..=most).contains(&i128::from(int)))
        }
        (Values::Wide(ints), _, DataType::Decimal { .. }) => {
            column.first_failing(ints, |int| data_type.holds(int))
        }
        (Values::Float(_), _, DataType::Double) | (Values::Text { .. }, _, DataType::Text) => None,
        _ => {
            return Err(Error::new(
                ErrorCode::TypeMismatch,
                format!("does not hold {data_type} values"),
            ));
        }
    };
    stray.map_or(Ok(()), |row| {
        let message = format!("is out of range for {data_type} in row {}", row + 1);
        Err(Error::new(ErrorCode::OutOfRange, message))
    })
}
