//! Cells that span several rows. A sheet stores their value in the first row only.
//!
//! A label belongs to every row that it spans, but an amount would then be counted several times.
//! So text and dates are repeated, and numbers only in the table's first column, where keys stand.

use std::cmp::Reverse;

use calamine::Dimensions;
use pcube_model::Result;

use crate::{
    MergedNumbers,
    text::Record,
    values::{Kind, Shape, Witness},
};

pub struct Merges {
    /// The ranges that have not begun, with the first at the end.
    waiting: Vec<Dimensions>,
    open: Vec<Span>,
    numbers: Option<MergedNumbers>,
    /// The first column that has had a value.
    first_column: usize,
    has_filled: bool,
    /// The first number that was repeated, and the first that was not.
    repeated: Option<Witness>,
    unrepeated: Option<Witness>,
}

/// A value that is repeated down to `last_line`.
struct Span {
    column: usize,
    last_line: u64,
    kind: Kind,
    text: String,
}

impl Merges {
    pub fn new(mut ranges: Vec<Dimensions>, numbers: Option<MergedNumbers>) -> Self {
        ranges.retain(|range| range.start.0 < range.end.0);
        ranges.sort_unstable_by_key(|range| Reverse(range.start));
        Self {
            waiting: ranges,
            open: Vec::new(),
            numbers,
            first_column: usize::MAX,
            has_filled: false,
            repeated: None,
            unrepeated: None,
        }
    }

    /// Gives `record` the values that reach down to it, and takes note of those that start in it.
    pub fn fill(&mut self, record: &mut Record) -> Result<()> {
        self.open.retain(|span| span.last_line >= record.line);
        for span in &self.open {
            if record.cell(span.column).is_blank() {
                record.set(span.column, span.kind, &span.text)?;
                self.has_filled = true;
            }
        }
        // A title above the table, which is a lone cell, may stand further left.
        if !self.waiting.is_empty() && record.filled() > 1 {
            let first = record.cells().position(|cell| !cell.is_blank());
            self.first_column = self.first_column.min(first.unwrap_or(usize::MAX));
        }
        while let Some(range) = self.waiting.pop_if(|range| u64::from(range.start.0) < record.line)
        {
            if u64::from(range.start.0) + 1 == record.line {
                self.begin(range, record);
            }
        }
        Ok(())
    }

    fn begin(&mut self, range: Dimensions, record: &Record) {
        let column = range.start.1 as usize;
        let cell = record.cell(column);
        if cell.is_blank() || self.open.iter().any(|span| span.column == column) {
            return;
        }
        if Shape::of(cell) == Shape::Number {
            let repeats = match self.numbers {
                Some(choice) => choice == MergedNumbers::Fill,
                None => column == self.first_column,
            };
            let first = if repeats { &mut self.repeated } else { &mut self.unrepeated };
            first.get_or_insert_with(|| Witness::new(record.line, cell.text));
            if !repeats {
                return;
            }
        }
        let last_line = u64::from(range.end.0) + 1;
        self.open.push(Span { column, last_line, kind: cell.kind, text: cell.text.to_owned() });
    }

    pub fn notes(&self) -> impl Iterator<Item = String> {
        let filled = self.has_filled.then(|| "merged labels fill each row that they span".into());
        let repeated = self.repeated.as_ref().map(|number| {
            format!("merged numbers such as {number} fill each row that they span (--merged once)")
        });
        let unrepeated = self.unrepeated.as_ref().map(|number| {
            format!(
                "merged numbers such as {number} count once, and leave NULL below (--merged fill)"
            )
        });
        [filled, repeated, unrepeated].into_iter().flatten()
    }
}
