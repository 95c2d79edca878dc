//! Finding rows of totals and subtotals, which would count twice in every sum.
//!
//! The survey copies each row's numbers to a [`Ledger`] of bounded size. Afterwards, `search` looks
//! in it for rows that equal the sum of the rows above them, below them, or all around them. Small
//! numbers often do so by chance, so `figures` weighs each match, and the less a row stands out by
//! its label, its gaps or its formulas, the more weight it needs.

mod figures;
mod labels;
mod ledger;
mod search;

use figures::{Cue, Figures};
use labels::Label;
pub use ledger::Ledger;
use pcube_model::Error;

use super::Record;
use crate::{
    DecimalMark,
    wording::{counted, quoted},
};

/// How many rows a message names.
const NAMED_ROWS: usize = 8;

/// The rows of totals in a file.
pub struct Totals {
    lines: Vec<u64>,
    /// The lines of remarks that close the file under a total, such as "Printed on Monday".
    remarks: Vec<u64>,
    /// No row of data follows the first of them.
    is_footer: bool,
    is_complete: bool,
}

/// Whether a malformed row may yet be a total, or a remark under one.
pub fn may_be_summary(record: &Record) -> bool {
    record.has_sum_formula
        || record.filled() == 1
        || record.cells().any(|cell| Label::of(cell.text) != Label::Plain)
}

impl Totals {
    /// `marks` has each column's decimal mark. With `trusts_labels`, a last row that alone is
    /// labelled Total counts even if it does not add up.
    pub fn find(ledger: &Ledger, marks: &[DecimalMark], trusts_labels: bool) -> Option<Self> {
        let entries = ledger.entries();
        let figures = Figures::new(ledger, marks);
        let mut rows = search::totals(&figures);
        let has_plain_subtotals =
            rows.len() > 1 && rows.iter().any(|&row| figures.cue(row) == Cue::None);
        let may_miss_some = (has_plain_subtotals && ledger.is_folded())
            || (rows.len() > 1 && ledger.has_overflowed());
        rows.extend(ledger.labelled_last().filter(|_| trusts_labels));
        rows.sort_unstable();
        rows.dedup();

        let below = &entries[rows.last()? + 1..];
        let remarks = if below.iter().all(|entry| entry.is_remark()) { below } else { &[] };
        Some(Self {
            lines: rows.iter().map(|&row| entries[row].line).collect(),
            remarks: remarks.iter().map(|entry| entry.line).collect(),
            is_footer: rows[0] + rows.len() + remarks.len() == entries.len(),
            is_complete: !may_miss_some,
        })
    }

    /// Whether the file has been searched well enough for skipping these to leave no others.
    pub fn is_complete(&self) -> bool {
        self.is_complete
    }

    /// The lines of all the rows to skip, in order.
    pub fn lines(&self) -> Vec<u64> {
        [&self.lines[..], &self.remarks].concat()
    }

    /// The lines of the rows that a message names.
    pub fn first_lines(&self) -> &[u64] {
        &self.lines[..self.lines.len().min(NAMED_ROWS)]
    }

    /// Asks what to do. `rows` are those at [`Self::first_lines`], and `unit` is "line" or "row".
    pub fn question(&self, rows: &[Record], unit: &str) -> Error {
        let named =
            rows.iter().map(|row| format!("{unit} {}: {}", row.line, quoted(row.written())));
        let (finding, them) = match self.lines.len() {
            1 => ("looks like a row of totals", "it"),
            _ => ("look like rows of totals", "them"),
        };
        let skip = if !self.is_complete {
            "the file is too long to find them all, so remove them".into()
        } else if self.is_footer {
            format!("leave {them} out with --totals skip or --skip-footer {}", self.lines().len())
        } else {
            format!("leave {them} out with --totals skip")
        };
        Error::invalid(format!(
            "{} {finding}, which sums would count twice; {skip}, or load {them} as data with \
             --totals keep",
            self.list(named)
        ))
    }

    pub fn skipped_note(&self, unit: &str) -> String {
        let rows = counted(self.lines.len() as u64, "row");
        let named = self.list(self.first_lines().iter().map(|line| format!("{unit} {line}")));
        let remarks = match self.remarks.len() as u64 {
            0 => String::new(),
            count => format!(", and {} under the last", counted(count, "remark")),
        };
        format!("{rows} of totals skipped ({named}){remarks}")
    }

    fn list(&self, named: impl Iterator<Item = String>) -> String {
        let named = named.collect::<Vec<_>>().join(", ");
        match self.lines.len().saturating_sub(NAMED_ROWS) {
            0 => named,
            more => format!("{named} and {more} more"),
        }
    }
}
