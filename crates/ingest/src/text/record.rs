//! One row as a file has it, before anything is known of its types.

use std::ops::Range;

use pcube_model::{DataType, Error, Result};

use crate::{
    limits::{self, FIELDS, ROW_BYTES},
    values::{Cell, Kind},
};

/// A format's reader.
pub trait Records {
    /// Fills `record` with the next row, unless there is none, or none has arrived yet.
    fn next(&mut self, record: &mut Record) -> Result<bool>;

    /// The columns met so far, in formats that name them without a header.
    fn names(&self) -> Option<&[String]> {
        None
    }

    /// A column's type, in formats that prescribe it.
    fn data_type(&self, _column: usize) -> Option<DataType> {
        None
    }

    /// The character between fields, in formats that have one.
    fn delimiter(&self) -> Option<u8> {
        None
    }

    /// What has been detected, for a person.
    fn notes(&self) -> Vec<String>;
}

/// Some cells, and the text that they were cut from. Reusing one saves allocating.
#[derive(Clone, Debug, Default)]
pub struct Record {
    /// Where it starts, from 1.
    pub line: u64,
    /// Why it could not be cut into cells.
    pub fault: Option<String>,
    /// A formula in it adds up other rows of its own column.
    pub has_sum_formula: bool,
    /// The row as written, followed by the cells that had to be unescaped.
    pub(super) text: String,
    pub(super) written_len: usize,
    pub(super) slots: Vec<Slot>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Slot {
    pub start: u32,
    pub end: u32,
    pub kind: Kind,
}

impl Slot {
    pub const NULL: Self = Self { start: 0, end: 0, kind: Kind::Null };

    pub fn new(Range { start, end }: Range<usize>, kind: Kind) -> Self {
        Self { start: start as u32, end: end as u32, kind }
    }

    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

impl Record {
    /// Starts afresh, with no cells.
    pub fn reset(&mut self, line: u64, written: &str) {
        self.slots.clear();
        self.fault = None;
        self.has_sum_formula = false;
        self.set_written(line, written);
    }

    pub(super) fn set_written(&mut self, line: u64, written: &str) {
        self.text.clear();
        self.text.push_str(written);
        (self.line, self.written_len) = (line, written.len());
    }

    /// Sets a cell to text that need not be part of the written row. Skipped cells are NULL.
    pub fn set(&mut self, index: usize, kind: Kind, text: &str) -> Result<()> {
        if index >= self.slots.len() {
            check_fields(index + 1, self.line)?;
            self.slots.resize(index + 1, Slot::NULL);
        }
        if self.text.len() - self.written_len + text.len() > ROW_BYTES {
            return Err(too_long(self.line));
        }
        self.slots[index] = Slot::new(self.text.len()..self.text.len() + text.len(), kind);
        self.text.push_str(text);
        Ok(())
    }

    /// The row as the file has it.
    pub fn written(&self) -> &str {
        &self.text[..self.written_len]
    }

    pub fn len(&self) -> usize {
        self.slots.len()
    }

    pub fn heap_bytes(&self) -> usize {
        self.text.len() + size_of_val(&self.slots[..])
    }

    /// A cell, which is NULL past the end.
    #[inline]
    pub fn cell(&self, index: usize) -> Cell<'_> {
        self.slots.get(index).map_or(Cell::NULL, |&slot| self.resolve(slot))
    }

    pub fn cells(&self) -> impl ExactSizeIterator<Item = Cell<'_>> + DoubleEndedIterator {
        self.slots.iter().map(|&slot| self.resolve(slot))
    }

    #[inline]
    fn resolve(&self, slot: Slot) -> Cell<'_> {
        Cell { kind: slot.kind, text: &self.text[slot.range()] }
    }

    /// How many cells are not blank.
    pub fn filled(&self) -> usize {
        self.cells().filter(|cell| !cell.is_blank()).count()
    }

    /// How many cells there are up to the last that is not blank.
    pub fn extent(&self) -> usize {
        self.cells().rposition(|cell| !cell.is_blank()).map_or(0, |last| last + 1)
    }
}

pub fn check_fields(fields: usize, line: u64) -> Result<()> {
    if fields > FIELDS {
        return Err(limits::exceeded(format!("line {line}: there are over {FIELDS} fields")));
    }
    Ok(())
}

pub fn too_long(line: u64) -> Error {
    let most = ROW_BYTES >> 20;
    limits::exceeded(format!("line {line}: the row is over {most} MiB long; is a quote left open?"))
}
