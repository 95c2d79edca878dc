//! A frame as CSV. NULL is an empty field, and empty text is `""`.
//!
//! An answer that is not exact never passes for one. Its columns hold estimates, and after them
//! come `NAME_lo` and `NAME_hi` for each column with an interval, then `uncertain` if a row is.

use pcube_bounds::Cell;
use pcube_model::{DataType, Field, Value};
use pcube_protocol::Frame;

use super::cell::{Shown, show};
use crate::text::harmless;

pub fn write(frame: &Frame, terminal: bool, out: &mut Vec<u8>) {
    let Frame { columns, answer, .. } = frame;
    let is_bounded = |cell: &Cell| matches!(cell, Cell::Bounded { .. });
    let bounded: Vec<_> = (0..columns.len())
        .filter(|&column| answer.rows.iter().any(|row| is_bounded(&row[column])))
        .collect();
    let mut uncertain = vec![false; answer.rows.len()];
    answer.uncertain_rows.iter().for_each(|&row| uncertain[row] = true);
    let any_uncertain = !answer.uncertain_rows.is_empty();

    let names = columns.iter().map(|column| column.name.clone());
    let ends = bounded.iter().flat_map(|&at| ["_lo", "_hi"].map(|e| columns[at].name.clone() + e));
    let heading = names.chain(ends).chain(any_uncertain.then(|| "uncertain".into()));
    write_record(heading.map(Some), terminal, out);

    for (row, uncertain) in answer.rows.iter().zip(uncertain) {
        let part = |column: usize, index: usize| {
            text(lo_est_hi(&row[column])[index], columns[column].data_type)
        };
        let estimates = (0..columns.len()).map(|column| part(column, 1));
        let ends = bounded.iter().flat_map(|&column| [part(column, 0), part(column, 2)]);
        let flag = any_uncertain.then(|| Some(uncertain.to_string()));
        write_record(estimates.chain(ends).chain(flag), terminal, out);
    }
}

/// The header of a result whose rows are not all known yet, so that it has no extra columns.
pub fn write_header(columns: &[Field], terminal: bool, out: &mut Vec<u8>) {
    write_record(columns.iter().map(|column| Some(column.name.clone())), terminal, out);
}

/// Rows below such a header. An interval has no columns there, so it is spelled as in a table.
pub fn write_rows(columns: &[Field], rows: &[Vec<Cell>], terminal: bool, out: &mut Vec<u8>) {
    let field = |(cell, column): (&Cell, &Field)| match cell {
        Cell::Known(value) => text(Some(value), column.data_type),
        Cell::Bounded { .. } => {
            let Shown { value, interval } = show(cell, column.data_type);
            interval.map(|interval| format!("{value} {interval}"))
        }
    };
    rows.iter().for_each(|row| write_record(row.iter().zip(columns).map(field), terminal, out));
}

fn lo_est_hi(cell: &Cell) -> [Option<&Value>; 3] {
    match cell {
        Cell::Known(value) => [Some(value); 3],
        Cell::Bounded { lo, est, hi, .. } => [lo, est, hi].map(Option::as_ref),
    }
}

fn text(value: Option<&Value>, data_type: DataType) -> Option<String> {
    value.filter(|value| !value.is_null()).map(|value| value.display(data_type).to_string())
}

fn write_record(fields: impl Iterator<Item = Option<String>>, terminal: bool, out: &mut Vec<u8>) {
    for (index, field) in fields.enumerate() {
        if index > 0 {
            out.push(b',');
        }
        let Some(field) = field else { continue };
        let field = if terminal { harmless(&field) } else { field.as_str().into() };
        match field.is_empty() || field.contains([',', '"', '\n', '\r']) {
            true => out.extend(format!("\"{}\"", field.replace('"', "\"\"")).as_bytes()),
            false => out.extend(field.as_bytes()),
        }
    }
    out.push(b'\n');
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bounds_and_doubt_get_columns_of_their_own() {
        let columns = vec![Field::new("shop", DataType::Text), Field::new("n", DataType::BigInt)];
        let rows = vec![vec!["a \"b\", c".into(), 1.into()], vec!["".into(), Value::Null]];
        let mut frame = Frame::exact(columns, rows, 1);
        frame.answer.rows[0][1] =
            Cell::Bounded { lo: Some(2.into()), est: Some(3.into()), hi: None, null: false };
        frame.answer.uncertain_rows = vec![1];
        let mut out = Vec::new();
        write(&frame, false, &mut out);
        let expected = "shop,n,n_lo,n_hi,uncertain\n\"a \"\"b\"\", c\",3,2,,false\n\"\",,,,true\n";
        assert_eq!(String::from_utf8(out).unwrap(), expected);
    }
}
