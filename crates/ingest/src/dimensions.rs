//! A choice of dimensions for a table whose queries nobody has seen yet.

use foldhash::HashSet;
use pcube_model::{Batch, Column, DataType, Schema};

/// Each further dimension makes the tree less selective on the others.
const MOST_DIMENSIONS: usize = 6;

/// What people filter and group by, most likely first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Promise {
    FirstTime,
    Category,
    SecondTime,
    /// A whole number with few values, such as a status or a month.
    Code,
    /// Text with many values that still repeat, such as a customer.
    Entity,
    Measure,
    Identifier,
    Constant,
}

/// Times and categories, or failing those, whatever varies.
pub fn choose(schema: &Schema, sample: &Batch) -> Vec<usize> {
    let mut times = 0;
    let mut ranked = Vec::new();
    for (index, (field, column)) in schema.fields.iter().zip(&sample.columns).enumerate() {
        let is_time = matches!(field.data_type, DataType::Date | DataType::Timestamp);
        let promise = match distinct(column) {
            0 | 1 if column.len() > 1 => Promise::Constant,
            _ if is_time => {
                times += 1;
                [Promise::FirstTime, Promise::SecondTime]
                    .get(times - 1)
                    .copied()
                    .unwrap_or(Promise::Measure)
            }
            values => promise(field.data_type, values, column.len()),
        };
        ranked.push((promise, index));
    }
    ranked.sort();
    let likely = ranked.iter().take_while(|(promise, _)| *promise <= Promise::Entity).count();
    let varied = ranked.iter().take_while(|(promise, _)| *promise <= Promise::Measure).count();
    let count = likely.max(varied.min(2)).clamp(1, MOST_DIMENSIONS);
    ranked.into_iter().take(count).map(|(_, index)| index).collect()
}

fn promise(data_type: DataType, values: usize, rows: usize) -> Promise {
    let repeats = values * 2 <= rows;
    match data_type {
        DataType::Boolean => Promise::Category,
        DataType::Text if values <= 32 || (repeats && values <= 1000) => Promise::Category,
        DataType::Text if repeats => Promise::Entity,
        DataType::Text => Promise::Identifier,
        _ if data_type.is_integer() && repeats && values <= 100 => Promise::Code,
        _ => Promise::Measure,
    }
}

fn distinct(column: &Column) -> usize {
    let values = (0..column.len()).map(|row| column.value(row));
    values.filter(|value| !value.is_null()).collect::<HashSet<_>>().len()
}
