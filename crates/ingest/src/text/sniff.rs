//! Which characters separate and quote a file's fields: those that make its start most like a table.

use foldhash::HashMap;
use pcube_model::{Error, Result};

use super::{
    Record, Text,
    decode::line_end,
    delimited::cut,
    dialect::{Dialect, NONE},
};
use crate::{
    Options,
    values::{Kind, Shape},
};

/// Commas come last because they are the likeliest to be part of a value.
const DELIMITERS: [u8; 4] = [b'\t', b';', b'|', b','];

const TRIAL_ROWS: usize = 200;

impl Dialect {
    /// Detects what `options` leave open, and consumes Excel's `sep=` line if there is one.
    pub fn detect(text: &mut Text, options: &Options) -> Result<Self> {
        let declared = if options.skip.is_none() { take_sep_line(text) } else { None };
        let quote = options.quote.unwrap_or(b'"');
        let trial = |delimiter| {
            let with = |escape| Trial::run(text, Self { delimiter, quote, escape });
            let usual = with(options.escape.unwrap_or(quote));
            let other = (usual.faults > 0 && options.escape.is_none()).then(|| with(b'\\'));
            other.filter(|other| other.faults < usual.faults).unwrap_or(usual)
        };
        let chosen = options.delimiter.or(declared).map(trial).unwrap_or_else(|| {
            // Of equals, `max_by_key` keeps the last.
            let trials = DELIMITERS.into_iter().rev().map(trial).filter(|trial| trial.width > 1);
            let (best, single) = (trials.max_by_key(Trial::merit), trial(NONE));
            best.filter(|best| !best.is_worse_than_none(&single)).unwrap_or(single)
        });
        if chosen.dialect.delimiter == quote && quote != NONE {
            return Err(Error::invalid("the delimiter and the quote must differ"));
        }
        Ok(chosen.dialect)
    }
}

fn take_sep_line(text: &mut Text) -> Option<u8> {
    let end = line_end(text.rest().as_bytes(), 0, text.is_ended())?;
    let line = text.rest()[..end.start].trim_matches('"').to_ascii_lowercase();
    let &[delimiter] = line.strip_prefix("sep=")?.as_bytes() else { return None };
    text.consume(end.end, 1);
    Some(delimiter)
}

/// How the first rows fare under one dialect.
struct Trial {
    dialect: Dialect,
    rows: usize,
    faults: usize,
    /// The commonest number of fields, and how many rows have it.
    width: usize,
    regular: usize,
    first_width: usize,
    /// Rows with a number or a date in them.
    typed: usize,
    /// Cells in quotes that the dialect does not account for.
    stray_quotes: usize,
}

impl Trial {
    fn run(text: &Text, dialect: Dialect) -> Self {
        let mut trial = Self {
            dialect,
            rows: 0,
            faults: 0,
            width: 0,
            regular: 0,
            first_width: 0,
            typed: 0,
            stray_quotes: 0,
        };
        let (mut rest, mut record) = (text.rest(), Record::default());
        let mut widths = HashMap::<usize, usize>::default();
        while trial.rows < TRIAL_ROWS
            && let Some(cut) = cut(rest, text.is_ended(), dialect, &mut record)
        {
            rest = &rest[cut.bytes..];
            if record.written().trim().is_empty() {
                continue;
            }
            trial.rows += 1;
            trial.faults += usize::from(record.fault.is_some());
            trial.typed += usize::from(record.cells().any(|cell| Shape::of(cell).is_typed()));
            trial.stray_quotes += record
                .cells()
                .filter(|cell| cell.kind == Kind::Bare && cell.text.contains('"'))
                .count();
            if trial.rows == 1 {
                trial.first_width = record.len();
            }
            *widths.entry(record.len()).or_default() += 1;
        }
        let split = widths.into_iter().filter(|&(width, _)| width > 1);
        (trial.regular, trial.width) =
            split.map(|(width, rows)| (rows, width)).max().unwrap_or_default();
        trial
    }

    /// Greater for a likelier dialect. Rows are counted as a share, since quotes can join them.
    fn merit(&self) -> impl Ord + use<> {
        let share = |rows: usize| rows * 1000 / self.rows.max(1);
        (share(self.regular), std::cmp::Reverse(self.stray_quotes), share(self.typed))
    }

    /// Whether the file is rather one column whose values sometimes hold the delimiter.
    fn is_worse_than_none(&self, single: &Self) -> bool {
        let is_numbers = single.typed + 1 >= single.rows && single.typed > 0;
        self.first_width == 1
            && single.faults <= self.faults
            && (is_numbers || self.regular * 2 < self.rows && self.regular < 2)
    }
}
