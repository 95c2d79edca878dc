//! The numbers of a file's rows, in bounded memory.
//!
//! The first rows and the last few are kept one by one. In between, only rows that stand out are,
//! and each run of other rows is folded into one entry that holds its sums.

use foldhash::HashMap;

use super::labels::Label;
use crate::{
    text::Record,
    values::{Amount, Parsed},
};

/// Columns past these are not looked at.
const MOST_COLUMNS: usize = u64::BITS as usize;
/// The room for the first rows. The rows that stand out after them get as much again.
const HEAD_CELLS: usize = 1 << 18;
const HEAD_ROWS: usize = 1 << 16;
const TAIL_ROWS: usize = 32;
/// Rows are folded so many at a time, while they are still in the processor's cache.
const FOLDED_AT_ONCE: usize = 256;

/// Which columns of a row hold numbers, times and words, a bit for each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Pattern {
    pub numbers: u64,
    pub times: u64,
    pub words: u64,
}

impl Pattern {
    pub fn filled(self) -> u32 {
        (self.numbers | self.times | self.words).count_ones()
    }

    pub fn has_labels(self) -> bool {
        self.times | self.words != 0
    }

    /// Whether it lacks a label that `usual` has, or has a word in place of a number.
    pub fn departs_from(self, usual: Self) -> bool {
        (usual.times & !self.times) | (usual.words & !self.words) | (usual.numbers & self.words)
            != 0
    }
}

/// A row, or a run of rows.
#[derive(Clone, Copy, Debug, Default)]
pub struct Entry {
    pub line: u64,
    pub pattern: Pattern,
    pub label: Label,
    pub has_sum_formula: bool,
    pub is_run: bool,
}

impl Entry {
    pub fn is_remark(&self) -> bool {
        !self.is_run && self.pattern.numbers == 0 && self.pattern.filled() == 1
    }
}

pub struct Ledger {
    width: usize,
    entries: Vec<Entry>,
    /// `width` for each entry, with zero where it has no number.
    amounts: Vec<Amount>,
    /// How many entries will not be folded any further.
    settled: usize,
    /// The usual pattern of the first rows, once later ones have been folded.
    usual: Option<Pattern>,
    /// How many rows start with a title such as Total, and whether the latest does.
    titled_rows: u64,
    ends_titled: bool,
    has_overflowed: bool,
}

impl Ledger {
    pub fn new(columns: usize) -> Self {
        let width = columns.clamp(1, MOST_COLUMNS);
        Self {
            width,
            entries: Vec::new(),
            amounts: Vec::new(),
            settled: head_rows(width),
            usual: None,
            titled_rows: 0,
            ends_titled: false,
            has_overflowed: false,
        }
    }

    /// `cells` says what each cell of `record` is.
    #[inline]
    pub fn add(&mut self, record: &Record, cells: &[Parsed]) {
        let mut entry = Entry {
            line: record.line,
            has_sum_formula: record.has_sum_formula,
            ..Entry::default()
        };
        let start = self.amounts.len();
        self.amounts.resize(start + self.width, Amount::default());
        for (column, (cell, amount)) in cells.iter().zip(&mut self.amounts[start..]).enumerate() {
            match *cell {
                Parsed::Missing => {}
                Parsed::Number(number) => {
                    *amount = number;
                    entry.pattern.numbers |= 1 << column;
                }
                Parsed::Time => entry.pattern.times |= 1 << column,
                Parsed::Word => {
                    entry.pattern.words |= 1 << column;
                    entry.label = entry.label.max(Label::of(record.cell(column).text));
                }
            }
        }
        let is_titled = entry.label == Label::Title && starts_with_title(record);
        self.titled_rows += u64::from(is_titled);
        self.ends_titled = is_titled && record.filled() > 1;
        self.entries.push(entry);
        if self.entries.len() >= self.settled + FOLDED_AT_ONCE + TAIL_ROWS {
            self.fold();
        }
    }

    fn fold(&mut self) {
        let usual = self.usual_pattern();
        self.usual = Some(usual);
        let tail = self.entries.len() - TAIL_ROWS;
        let mut kept = self.settled;
        for index in self.settled..tail {
            let entry = self.entries[index];
            let stands_out = entry.label != Label::Plain
                || entry.has_sum_formula
                || entry.pattern.departs_from(usual);
            let stays = stands_out && kept < 2 * head_rows(self.width);
            self.has_overflowed |= stands_out && !stays;
            if stays || !self.entries[kept - 1].is_run {
                let run = Entry { pattern: usual, is_run: true, ..Entry::default() };
                self.entries[kept] = if stays { entry } else { run };
                let row = self.cells(index);
                self.amounts.copy_within(row, kept * self.width);
                kept += 1;
            } else {
                let run = self.cells(kept - 1);
                let (before, row) = self.amounts.split_at_mut(index * self.width);
                before[run].iter_mut().zip(row).for_each(|(sum, amount)| *sum += *amount);
            }
        }
        self.entries.drain(kept..tail);
        self.amounts.drain(kept * self.width..tail * self.width);
        self.settled = kept;
    }

    fn cells(&self, entry: usize) -> std::ops::Range<usize> {
        entry * self.width..(entry + 1) * self.width
    }

    pub(super) fn entries(&self) -> &[Entry] {
        &self.entries
    }

    pub(super) fn amounts(&self, entry: usize) -> &[Amount] {
        &self.amounts[self.cells(entry)]
    }

    /// The commonest pattern among the first rows with numbers, and of those the fullest.
    pub(super) fn usual_pattern(&self) -> Pattern {
        const COUNTED_ROWS: usize = 4096;
        self.usual.unwrap_or_else(|| {
            let mut counts = HashMap::<Pattern, usize>::default();
            let rows = self.entries.iter().filter(|entry| entry.pattern.numbers != 0);
            rows.take(COUNTED_ROWS)
                .for_each(|entry| *counts.entry(entry.pattern).or_default() += 1);
            let ranked =
                counts.into_iter().map(|(pattern, rows)| (rows, pattern.filled(), pattern));
            ranked.max().map_or_else(Pattern::default, |(.., pattern)| pattern)
        })
    }

    /// The last entry, if it alone starts with a title such as Total.
    pub(super) fn labelled_last(&self) -> Option<usize> {
        let is_alone = self.ends_titled && self.titled_rows == 1;
        (is_alone && self.entries.len() > 1).then(|| self.entries.len() - 1)
    }

    /// Whether some rows are known only by their sums.
    pub(super) fn is_folded(&self) -> bool {
        self.usual.is_some()
    }

    /// Whether even rows that stand out had to be folded.
    pub(super) fn has_overflowed(&self) -> bool {
        self.has_overflowed
    }
}

fn head_rows(width: usize) -> usize {
    (HEAD_CELLS / width).min(HEAD_ROWS)
}

fn starts_with_title(record: &Record) -> bool {
    let first = record.cells().take(3).find(|cell| !cell.is_blank());
    first.is_some_and(|cell| Label::of(cell.text) == Label::Title)
}
