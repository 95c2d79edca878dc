//! From a file's column to the table's, finding the rows that do not fit.

use std::collections::BTreeMap;

use pcube_model::{Column, DataType, Value, Values};

use crate::values::{Builder, Cell, Kind, Reading};

/// The first reason against each bad row.
pub type Faults = BTreeMap<usize, String>;

/// `column`, of type `from`, as the type of `reading`. Bad rows are added to `faults`.
pub fn recast(
    mut column: Column,
    from: DataType,
    reading: Reading,
    name: &str,
    faults: &mut Faults,
) -> Column {
    let mut blame =
        |row, reason| _ = faults.entry(row).or_insert_with(|| format!("{name}: {reason}"));
    let to = reading.data_type;
    let is_held_alike =
        from == to || (is_exact(from) && is_exact(to) && from.scale() == to.scale());
    let checked = if is_held_alike { to } else { from };
    for row in out_of_range(&column, checked) {
        blame(row, format!("the value is out of range for {checked}"));
        let rows = column.len();
        column.nulls.get_or_insert_with(|| vec![false; rows])[row] = true;
    }
    if is_held_alike && !reading.normalize {
        return column;
    }
    // Through text, so that the rules are those of every other format: nothing is rounded unasked.
    let mut builder = Builder::new(reading);
    for row in 0..column.len() {
        let pushed = match column.value(row) {
            Value::Null => builder.push(Cell::NULL),
            Value::Text(text) => builder.push(Cell { kind: Kind::String, text: &text }),
            value => {
                builder.push(Cell { kind: Kind::Number, text: &value.display(from).to_string() })
            }
        };
        if let Err(reason) = pushed {
            blame(row, reason);
            builder.push(Cell::NULL).ok();
        }
    }
    builder.take()
}

fn is_exact(data_type: DataType) -> bool {
    data_type.is_numeric() && data_type != DataType::Double
}

fn out_of_range(column: &Column, data_type: DataType) -> Vec<usize> {
    fn find<T: Copy + Ord>(ints: &[T], least: T, most: T) -> Vec<usize> {
        // Without an early exit, the usual case is one vectorized pass.
        if ints.iter().fold(true, |fit, &int| fit & (least <= int) & (int <= most)) {
            return Vec::new();
        }
        (0..ints.len()).filter(|&row| !(least..=most).contains(&ints[row])).collect()
    }
    let narrow = |int: i128| int.clamp(i64::MIN.into(), i64::MAX.into()) as i64;
    match (&column.values, data_type.int_range()) {
        (Values::Int(ints), Some((least, most))) => find(ints, narrow(least), narrow(most)),
        (Values::Wide(ints), Some((least, most))) => find(ints, least, most),
        _ => Vec::new(),
    }
}
