//! Cutting delimited text into cells.
//!
//! Unlike most CSV readers, this one tells `""` from nothing, and reports a quote that is left open
//! instead of swallowing the rows that follow it.

use std::ops::Range;

use pcube_model::Result;

use super::{
    Record, Records, Text,
    decode::{count_lines, line_end},
    dialect::{Dialect, NONE},
    record::{Slot, check_fields},
};
use crate::{limits::FIELDS, values::Kind};

pub struct Delimited {
    pub text: Text,
    pub dialect: Dialect,
}

impl Records for Delimited {
    fn next(&mut self, record: &mut Record) -> Result<bool> {
        loop {
            match cut(self.text.rest(), self.text.is_ended(), self.dialect, record) {
                Some(Cut { bytes, lines }) => {
                    record.line = self.text.line;
                    check_fields(record.len(), record.line)?;
                    if let Some(damage) = self.text.consume(bytes, lines) {
                        record.fault = Some(damage);
                    }
                    return Ok(true);
                }
                None if self.text.grow()? => {}
                None => return Ok(false),
            }
        }
    }

    fn delimiter(&self) -> Option<u8> {
        Some(self.dialect.delimiter)
    }

    fn notes(&self) -> Vec<String> {
        [self.dialect.to_string()].into_iter().chain(self.text.note()).collect()
    }
}

/// How much text a row took.
pub struct Cut {
    pub bytes: usize,
    pub lines: u64,
}

/// Cuts the first row of `text` into `record`, unless more text is needed. It stops adding cells
/// once there are too many.
pub fn cut(text: &str, is_ended: bool, dialect: Dialect, record: &mut Record) -> Option<Cut> {
    let bytes = text.as_bytes();
    let first_end = line_end(bytes, 0, is_ended).filter(|_| !text.is_empty())?;
    let first_line = &bytes[..first_end.start];
    record.reset(0, &text[..first_end.start]);
    if memchr::memchr(dialect.quote, first_line).is_none() {
        split(first_line, dialect.delimiter, &mut record.slots);
        return Some(Cut { bytes: first_end.end, lines: 1 });
    }
    match (Cutter { bytes, is_ended, dialect }).row(&mut record.slots) {
        Ok(end) => {
            let is_one_line = end == first_end;
            if !is_one_line {
                record.set_written(0, &text[..end.start]);
            }
            unescape(text, dialect, record);
            let lines = if is_one_line { 1 } else { 1 + count_lines(&bytes[..end.start]) };
            Some(Cut { bytes: end.end, lines })
        }
        Err(Stop::NeedsMore) => None,
        // Only the first line is given up, so that the rows after it can still be read.
        Err(Stop::Fault(fault)) => {
            record.slots.clear();
            record.fault = Some(fault.into());
            Some(Cut { bytes: first_end.end, lines: 1 })
        }
    }
}

/// The quick way, for a line without quotes: finds the delimiters among 64 bytes at a time.
fn split(line: &[u8], delimiter: u8, slots: &mut Vec<Slot>) {
    let mut start = 0;
    for (block, bytes) in line.chunks(64).enumerate() {
        let mut hits = bytes
            .iter()
            .enumerate()
            .fold(0, |hits, (at, &byte)| hits | u64::from(byte == delimiter) << at);
        while hits != 0 {
            let end = block * 64 + hits.trailing_zeros() as usize;
            slots.push(Slot::new(start..end, Kind::Bare));
            (start, hits) = (end + 1, hits & (hits - 1));
        }
        if slots.len() > FIELDS {
            return;
        }
    }
    slots.push(Slot::new(start..line.len(), Kind::Bare));
}

enum Stop {
    NeedsMore,
    Fault(&'static str),
}

const UNCLOSED: &str =
    "a quote is never closed (--quote none, if quotes are plain characters here)";
const STRAY: &str = "a quote is left open, or one inside quotes is not doubled (--quote, --escape)";

struct Cutter<'a> {
    bytes: &'a [u8],
    is_ended: bool,
    dialect: Dialect,
}

impl Cutter<'_> {
    /// Finds the cells and gives the line end after them.
    fn row(&self, slots: &mut Vec<Slot>) -> Result<Range<usize>, Stop> {
        let mut start = 0;
        loop {
            let (slot, end) = self.cell(start)?;
            if slots.len() <= FIELDS {
                slots.push(slot);
            }
            if self.dialect.delimiter == NONE
                || self.bytes.get(end) != Some(&self.dialect.delimiter)
            {
                return line_end(self.bytes, end, self.is_ended).ok_or(Stop::NeedsMore);
            }
            start = end + 1;
        }
    }

    /// The cell at `start`, and where the delimiter or line end after it is.
    fn cell(&self, start: usize) -> Result<(Slot, usize), Stop> {
        let bare = || {
            let len = self.bytes[start..].iter().take_while(|&&byte| !self.ends_cell(byte)).count();
            (Slot::new(start..start + len, Kind::Bare), start + len)
        };
        let open = self.after_spaces(start);
        if self.bytes.get(open) != Some(&self.dialect.quote) {
            return Ok(bare());
        }
        let close = self.closing_quote(open + 1)?;
        let end = self.after_spaces(close + 1);
        if self.bytes.get(end).is_none_or(|&byte| self.ends_cell(byte)) {
            return Ok((Slot::new(open + 1..close, Kind::Quoted), end));
        }
        // As in `"Weird Al" Yankovic`, the quotes are part of the text.
        let (slot, end) = bare();
        let quotes =
            self.bytes[start..end].iter().filter(|&&byte| byte == self.dialect.quote).count();
        if close < end && quotes == 2 { Ok((slot, end)) } else { Err(Stop::Fault(STRAY)) }
    }

    fn closing_quote(&self, mut from: usize) -> Result<usize, Stop> {
        let Dialect { quote, escape, .. } = self.dialect;
        loop {
            let found =
                self.bytes.get(from..).and_then(|rest| memchr::memchr2(quote, escape, rest));
            let Some(at) = found.map(|at| from + at) else {
                return Err(if self.is_ended { Stop::Fault(UNCLOSED) } else { Stop::NeedsMore });
            };
            let escapes = self.bytes[at] == escape
                && self.bytes.get(at + 1).is_some_and(|&next| next == quote || next == escape);
            if !escapes && self.bytes[at] == quote {
                return Ok(at);
            }
            from = at + 1 + usize::from(escapes);
        }
    }

    fn ends_cell(&self, byte: u8) -> bool {
        byte == self.dialect.delimiter || byte == b'\n' || byte == b'\r'
    }

    fn after_spaces(&self, start: usize) -> usize {
        let is_padding = |&&byte: &&u8| byte == b' ' && byte != self.dialect.delimiter;
        start + self.bytes[start..].iter().take_while(is_padding).count()
    }
}

/// Rewrites the quoted cells that hold an escape.
fn unescape(text: &str, dialect: Dialect, record: &mut Record) {
    let (quote, escape) = (char::from(dialect.quote), char::from(dialect.escape));
    for slot in record.slots.iter_mut().filter(|slot| slot.kind == Kind::Quoted) {
        let cell = &text[slot.range()];
        if !cell.as_bytes().contains(&dialect.escape) {
            continue;
        }
        let (start, mut chars) = (record.text.len(), cell.chars().peekable());
        while let Some(c) = chars.next() {
            let escaped = chars.next_if(|&next| c == escape && (next == quote || next == escape));
            record.text.push(escaped.unwrap_or(c));
        }
        *slot = Slot::new(start..record.text.len(), Kind::Quoted);
    }
}
