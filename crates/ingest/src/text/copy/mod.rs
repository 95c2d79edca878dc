//! The text format of PostgreSQL's `COPY`: a row a line, with backslash escapes and no quotes.
//!
//! [`CopyText`] reads a file in it, whose values are then as free as any file's. [`CopySource`] reads
//! the data of a real `COPY`, in that format or CSV.

mod rows;
mod source;

use pcube_model::Result;
pub use source::{CopyFormat, CopySource};

use super::{Record, Records, Text};
use crate::{Options, values::Kind};

const END_MARKER: &str = "\\.";

pub struct CopyText {
    text: Text,
    delimiter: u8,
    nulls: Vec<String>,
    line: Record,
    is_done: bool,
}

impl CopyText {
    pub fn new(text: Text, options: &Options) -> Self {
        let nulls =
            if options.nulls.is_empty() { vec!["\\N".into()] } else { options.nulls.clone() };
        let delimiter = options.delimiter.unwrap_or(b'\t');
        Self { text, delimiter, nulls, line: Record::default(), is_done: false }
    }
}

impl Records for CopyText {
    fn next(&mut self, record: &mut Record) -> Result<bool> {
        if self.is_done || !self.text.next_line(&mut self.line)? {
            return Ok(false);
        }
        let line = self.line.written();
        self.is_done = line == END_MARKER;
        record.reset(self.line.line, line);
        record.fault = self.line.fault.clone();
        cut_fields(
            line,
            self.delimiter,
            |field| self.nulls.iter().any(|null| null == field),
            record,
        )?;
        Ok(!self.is_done)
    }

    fn delimiter(&self) -> Option<u8> {
        Some(self.delimiter)
    }

    fn notes(&self) -> Vec<String> {
        ["PostgreSQL's COPY text".into()].into_iter().chain(self.text.note()).collect()
    }
}

fn cut_fields(
    line: &str,
    delimiter: u8,
    is_null: impl Fn(&str) -> bool,
    record: &mut Record,
) -> Result<()> {
    let mut is_escaped = false;
    let fields = line.split(|c| {
        let ends_field = !is_escaped && c == char::from(delimiter);
        is_escaped = !is_escaped && c == '\\';
        ends_field
    });
    for (index, field) in fields.enumerate() {
        if is_null(field) {
            record.set(index, Kind::Null, "\\N")?;
        } else if !field.contains('\\') {
            record.set(index, Kind::Quoted, field)?;
        } else if let Ok(text) = String::from_utf8(unescape(field.as_bytes())) {
            record.set(index, Kind::Quoted, &text)?;
        } else {
            record.fault = Some("its escapes do not make UTF-8".into());
        }
    }
    Ok(())
}

/// Undoes C's backslash escapes, which `COPY` and web servers use alike.
pub fn unescape(mut rest: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(rest.len());
    loop {
        let (byte, len) = match rest {
            [] => return bytes,
            [b'\\', b'x', digits @ ..] if digits.first().is_some_and(u8::is_ascii_hexdigit) => {
                let (byte, len) = number(digits, 16, 2);
                (byte, len + 2)
            }
            [b'\\', b'0'..=b'7', ..] => {
                let (byte, len) = number(&rest[1..], 8, 3);
                (byte, len + 1)
            }
            [b'\\', letter, ..] => {
                let control = b"btnvfr".iter().position(|known| known == letter);
                (control.map_or(*letter, |position| 8 + position as u8), 2)
            }
            [byte, ..] => (*byte, 1),
        };
        bytes.push(byte);
        rest = &rest[len..];
    }
}

/// The low byte of a number of up to `most` digits, and how many it had.
fn number(text: &[u8], radix: u32, most: usize) -> (u8, usize) {
    let digits = text.iter().take(most).map_while(|&byte| char::from(byte).to_digit(radix));
    let (value, len) = digits.fold((0, 0), |(value, len), digit| (value * radix + digit, len + 1));
    (value as u8, len)
}
