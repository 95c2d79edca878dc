//! Noticing that a reading makes one value of distinct spellings, as of versions 1.1 and 1.10.

use foldhash::HashMap;
use pcube_model::{Column, Values};

use super::Record;
use crate::values::{Witness, trimmed};

/// Names the first two cells of the column `source` that differ in `records` but not in `column`,
/// which was read from them.
pub fn note(records: &[Record], source: usize, column: &Column) -> Option<String> {
    let mut first_rows = HashMap::<i128, usize>::default();
    let spelling = |row: usize| trimmed(records[row].cell(source).text);
    let is_null = |row: usize| column.nulls.as_ref().is_some_and(|nulls| nulls[row]);
    for row in (0..records.len()).filter(|&row| !is_null(row)) {
        let value = match &column.values {
            Values::Int(ints) => ints[row].into(),
            Values::Wide(ints) => ints[row],
            // Adding zero turns -0 into 0, with which it is grouped.
            Values::Float(floats) => (floats[row] + 0.0).to_bits().into(),
            Values::Text { .. } => return None,
        };
        let first = *first_rows.entry(value).or_insert(row);
        if spelling(first) != spelling(row) {
            let [first, second] =
                [first, row].map(|row| Witness::new(records[row].line, spelling(row)));
            return Some(format!(
                "{first} and {second} are read as one value; if they differ, as codes or versions \
                 do, keep them apart as TEXT (--type)"
            ));
        }
    }
    None
}
