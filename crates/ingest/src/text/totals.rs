//! Noticing a last row of totals, which would double every sum.

use pcube_model::{Error, Result};

use super::Record;
use crate::wording::quoted;

#[derive(Default)]
pub struct Totals {
    /// How many rows have been labelled so.
    seen: u64,
    rows: u64,
    last: Option<Record>,
}

impl Totals {
    pub fn watch(&mut self, record: &Record) {
        const LABELS: [&str; 9] = [
            "total",
            "totals",
            "grand total",
            "sum",
            "summe",
            "gesamt",
            "totaal",
            "totale",
            "合计",
        ];
        let label =
            record.cells().take(3).find(|cell| !cell.is_blank()).map_or("", |cell| cell.text);
        let label = label.strip_suffix(':').unwrap_or(label);
        let is_total = LABELS.iter().any(|known| known.eq_ignore_ascii_case(label));
        self.rows += 1;
        self.seen += u64::from(is_total);
        self.last = is_total.then(|| record.clone());
    }

    pub fn check(&self) -> Result<()> {
        match &self.last {
            Some(last) if self.seen == 1 && self.rows > 1 && last.filled() > 1 => {
                Err(Error::invalid(format!(
                    "line {}: {} looks like a row of totals; leave it out with --skip-footer 1, or load \
                 it as data with --skip-footer 0",
                    last.line,
                    quoted(last.written())
                )))
            }
            _ => Ok(()),
        }
    }
}
