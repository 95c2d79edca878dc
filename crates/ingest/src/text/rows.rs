//! The rows of the table in a file: its records less titles, header, blank lines and footer.

use std::collections::VecDeque;

use pcube_model::{DataType, Error, Result, Schema};

use super::{
    Record, Records,
    header::{Start, find_start},
    tidy::Tidier,
};
use crate::{
    Options,
    columns::Namer,
    values::Kind,
    wording::{counted, quoted},
};

/// How much of a file's start is looked at to find its header.
const HEAD_ROWS: usize = 200;
const HEAD_BYTES: usize = 8 << 20;
const MOST_FOOTER_ROWS: usize = 1000;

pub struct Rows<'a> {
    records: Box<dyn Records + 'a>,
    options: &'a Options,
    /// Records that have been read but not yet looked at.
    ahead: VecDeque<Record>,
    /// Rows that are held back because they may be the footer.
    held: VecDeque<Record>,
    header: Option<Record>,
    start: Start,
    names: Vec<String>,
    /// Whether each column's name was made up.
    unnamed: Vec<bool>,
    tidier: Tidier<'a>,
    empty_rows: u64,
    repeated_headers: u64,
    /// The lines of rows that are left out, in order.
    left_out: &'a [u64],
}

impl<'a> Rows<'a> {
    pub fn open(
        records: Box<dyn Records + 'a>,
        options: &'a Options,
        table: Option<&Schema>,
    ) -> Result<Self> {
        if options.skip_footer.is_some_and(|rows| rows > MOST_FOOTER_ROWS) {
            return Err(Error::invalid(format!("--skip-footer takes at most {MOST_FOOTER_ROWS}")));
        }
        let mut rows = Self {
            records,
            options,
            ahead: VecDeque::new(),
            held: VecDeque::new(),
            header: None,
            start: Start::default(),
            names: Vec::new(),
            unnamed: Vec::new(),
            tidier: Tidier::new(options),
            empty_rows: 0,
            repeated_headers: 0,
            left_out: &[],
        };
        if rows.records.names().is_none() {
            rows.read_head()?;
            rows.find_header(table)?;
            rows.name_columns(table)?;
        } else if !options.columns.is_empty() {
            return Err(Error::invalid(
                "--columns does not apply: this format names its own columns",
            ));
        }
        Ok(rows)
    }

    fn read_head(&mut self) -> Result<()> {
        let (mut record, mut bytes) = (Record::default(), 0);
        while self.ahead.len() < HEAD_ROWS
            && bytes < HEAD_BYTES
            && self.records.next(&mut record)?
        {
            let may_lead = self.options.keep_empty_rows && self.options.header == Some(false);
            if record.line > self.options.skip.unwrap_or(0)
                && (may_lead || !self.ahead.is_empty() || !is_blank(&record))
            {
                bytes += record.heap_bytes();
                self.ahead.push_back(record.clone());
            }
        }
        Ok(())
    }

    fn find_header(&mut self, table: Option<&Schema>) -> Result<()> {
        let head: Vec<&Record> = self.ahead.iter().filter(|record| !is_blank(record)).collect();
        self.start = find_start(&head, self.options, table)?;
        let Some(first) = head.get(self.start.titles) else { return Ok(()) };

        self.tidier.learn(&head[self.start.titles..]);
        if self.start.titles > 0 || self.start.has_header {
            let line = first.line;
            self.ahead.retain(|record| record.line >= line);
        }
        if self.start.has_header {
            self.header = self.ahead.pop_front();
            let units = self.options.skip_after_header.unwrap_or(0);
            self.ahead.drain(..units.min(self.ahead.len()));
        }
        Ok(())
    }

    fn name_columns(&mut self, table: Option<&Schema>) -> Result<()> {
        let given: Vec<&str> = match (&self.header, table) {
            _ if !self.options.columns.is_empty() => {
                self.options.columns.iter().map(String::as_str).collect()
            }
            (Some(Record { fault: Some(fault), line, .. }), _) => {
                return Err(Error::invalid(format!("line {line}: {fault}")));
            }
            (Some(header), _) => header.cells().map(|cell| cell.text).collect(),
            (None, Some(table)) => {
                self.names = table.fields.iter().map(|field| field.name.clone()).collect();
                self.unnamed = vec![false; self.names.len()];
                return Ok(());
            }
            (None, None) => vec![""; self.start.width],
        };
        if given.iter().any(|name| name.contains(|c: char| c < '\t')) {
            return Err(Error::invalid(
                "it is not text, or not in the encoding that it was read in (--encoding)",
            ));
        }
        self.unnamed = given.iter().map(|name| name.trim().is_empty()).collect();
        let mut namer = Namer::default();
        self.names = given.into_iter().map(|name| namer.name(name)).collect::<Result<_>>()?;
        Ok(())
    }

    /// The columns met so far.
    pub fn names(&self) -> &[String] {
        self.records.names().unwrap_or(&self.names)
    }

    /// Whether the file gives the column no name.
    pub fn is_unnamed(&self, column: usize) -> bool {
        self.unnamed.get(column) == Some(&true)
    }

    pub fn data_type(&self, column: usize) -> Option<DataType> {
        self.records.data_type(column)
    }

    pub fn delimiter(&self) -> Option<u8> {
        self.records.delimiter()
    }

    /// Whether it may have rows of totals, as sheets and reports do.
    pub fn may_have_totals(&self) -> bool {
        self.records.names().is_none()
    }

    /// Passes over the rows that start on these lines, which are in order.
    pub fn leaving_out(self, lines: &'a [u64]) -> Self {
        Self { left_out: lines, ..self }
    }

    /// Fills `record` with the next row, good or bad, unless there is none for now.
    pub fn next(&mut self, record: &mut Record) -> Result<bool> {
        while self.next_before_footer(record)? {
            if self.left_out.binary_search(&record.line).is_err() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn next_before_footer(&mut self, record: &mut Record) -> Result<bool> {
        let footer = self.options.skip_footer.unwrap_or(0);
        while self.next_with_footer(record)? {
            if footer == 0 {
                return Ok(true);
            }
            self.held.push_back(std::mem::take(record));
            if self.held.len() > footer
                && let Some(row) = self.held.pop_front()
            {
                *record = row;
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn next_with_footer(&mut self, record: &mut Record) -> Result<bool> {
        loop {
            match self.ahead.pop_front() {
                Some(first) => *record = first,
                None if self.records.next(record)? => {}
                None => return Ok(false),
            }
            if record.fault.is_some() {
                return Ok(true);
            }
            if self.repeats_header(record) {
                self.repeated_headers += 1;
                continue;
            }
            self.tidier.tidy(record);
            if self.records.names().is_some() {
                return Ok(true);
            }
            if !self.is_passed_over(record) {
                self.check_width(record);
                return Ok(true);
            }
        }
    }

    /// As in files that were joined with `cat`.
    fn repeats_header(&self, record: &Record) -> bool {
        let repeats =
            |header: &Record| header.written() == record.written().trim_start_matches('\u{feff}');
        self.start.is_typed && self.header.as_ref().is_some_and(repeats)
    }

    fn is_passed_over(&mut self, record: &Record) -> bool {
        // DOS programs end a file with Ctrl-Z.
        let is_empty =
            record.slots.iter().all(|slot| slot.kind == Kind::Null && slot.start == slot.end)
                || record.written() == "\x1a";
        // In a file of one column, `""` is how a writer keeps a NULL from being a blank line.
        let is_lone_null = self.names.len() == 1 && record.written().trim() == "\"\"";
        let is_row = record.len() > 1 || self.names.len() == 1;
        if !is_empty || is_lone_null || (is_row && self.options.keep_empty_rows) {
            return false;
        }
        self.empty_rows += u64::from(is_row);
        true
    }

    /// A row may differ from the header only by empty fields at the end, and only as all rows do:
    /// otherwise a stray delimiter may have shifted its values.
    fn check_width(&self, record: &mut Record) {
        let (len, columns) = (record.len(), self.names.len());
        if len == columns {
            return;
        }
        let is_grid = self.records.delimiter().is_none();
        let named =
            self.unnamed.iter().rposition(|&unnamed| !unnamed).map_or(columns, |last| last + 1);
        let is_fine = match len < columns {
            true => len >= named || self.options.pad || is_grid,
            false => {
                record.extent() <= columns
                    && (is_grid || self.start.is_regular && len == self.start.width)
            }
        };
        if !is_fine {
            let cure = if len < columns {
                "--pad fills the rest with NULL"
            } else {
                "is a delimiter not quoted? See also --delimiter, --skip and --columns"
            };
            let (len, columns) = (counted(len as u64, "field"), counted(columns as u64, "column"));
            record.fault =
                Some(format!("{} has {len} for {columns} ({cure})", quoted(record.written())));
        }
    }

    pub fn notes(&self) -> Vec<String> {
        let mut notes = self.records.notes();
        let mut tell = |count: u64, noun: &str, rest: &str| {
            notes.extend((count > 0).then(|| format!("{} {rest}", counted(count, noun))));
        };
        tell(self.start.titles as u64, "row", "above the table skipped (--skip)");
        tell(self.empty_rows, "row", "without values skipped (--keep-empty-rows)");
        tell(self.repeated_headers, "repeated header", "skipped");
        if self.header.is_none() && self.options.header.is_none() && self.start.width > 0 {
            notes.push("no header: the first row is data (--header, --columns)".into());
        }
        notes.extend(self.tidier.notes());
        notes
    }
}

fn is_blank(record: &Record) -> bool {
    record.fault.is_none() && record.extent() == 0
}
