//! A result whose rows arrive as batches, as a table or as CSV.

use std::mem;

use console::style;
use pcube_bounds::Cell;
use pcube_model::{Batch, Field, Value};
use pcube_protocol::Frame;

use super::{
    csv,
    table::{Table, summary_after},
};

/// How much memory the rows that are held back may take.
const HELD_BYTES: usize = 4 << 20;

pub enum Layout {
    Table(Table),
    Csv { terminal: bool },
}

/// Holds back the first rows, so that a short result is laid out whole and an early error prints
/// none.
pub struct Listing {
    layout: Layout,
    held: Vec<Vec<Cell>>,
    /// The size of all the rows so far.
    bytes: usize,
    printed: usize,
}

impl Listing {
    pub fn new(layout: Layout) -> Self {
        Self { layout, held: Vec::new(), bytes: 0, printed: 0 }
    }

    pub fn has_begun(&self) -> bool {
        self.printed > 0
    }

    /// Takes the next rows, and appends whatever is ready to be printed.
    pub fn write_batch(&mut self, columns: &[Field], batch: &Batch, out: &mut Vec<u8>) {
        for row in (0..batch.rows()).map(|row| batch.row(row)) {
            self.bytes = self.bytes.saturating_add(row.iter().map(cell_bytes).sum());
            self.held.push(row.into_iter().map(Cell::Known).collect());
        }
        if self.bytes <= HELD_BYTES {
            return;
        }
        let rows = mem::take(&mut self.held);
        let is_first = !self.has_begun();
        match &mut self.layout {
            Layout::Table(table) if is_first => print(table.first_lines(columns, &rows, &[]), out),
            Layout::Table(table) => print(table.more_lines(columns, &rows, &[]), out),
            Layout::Csv { terminal } => {
                if is_first {
                    csv::write_header(columns, *terminal, out);
                }
                csv::write_rows(columns, &rows, *terminal, out);
            }
        }
        self.printed += rows.len();
    }

    /// Appends the rest of the result, and gives a caveat that the layout has no place for.
    pub fn finish(self, mut frame: Frame, out: &mut Vec<u8>) -> Option<String> {
        let Self { layout, held, printed, .. } = self;
        frame.answer.rows.splice(..0, held);
        let Frame { columns, answer, .. } = &frame;
        let summary = summary_after(printed, &frame);
        match layout {
            Layout::Table(mut table) if printed == 0 => print(table.lines(&frame, usize::MAX), out),
            Layout::Table(mut table) => {
                let uncertain: Vec<_> = answer
                    .uncertain_rows
                    .iter()
                    .filter_map(|row| row.checked_sub(printed))
                    .collect();
                print(table.more_lines(columns, &answer.rows, &uncertain), out);
                print([style(summary).dim().to_string()], out);
            }
            Layout::Csv { terminal } => {
                match printed {
                    0 => csv::write(&frame, terminal, out),
                    _ => csv::write_rows(columns, &answer.rows, terminal, out),
                }
                return (!answer.is_exact()).then_some(summary);
            }
        }
        None
    }
}

pub fn print(lines: impl IntoIterator<Item = String>, out: &mut Vec<u8>) {
    for line in lines {
        out.extend(line.as_bytes());
        out.push(b'\n');
    }
}

fn cell_bytes(value: &Value) -> usize {
    size_of::<Cell>() + if let Value::Text(text) = value { text.len() } else { 0 }
}
