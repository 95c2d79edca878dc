//! Cutting the data of a `COPY` into fields, by PostgreSQL's rules and no others.

use std::ops::Range;

use pcube_model::{Error, Result};

use super::{END_MARKER, cut_fields};
use crate::{
    Format, Options,
    text::{Record, Text, decode::line_end},
    values::Kind,
};

/// How fields are written.
pub struct Syntax {
    delimiter: u8,
    null: String,
    /// Set for CSV.
    quoting: Option<Quoting>,
}

#[derive(Clone, Copy)]
struct Quoting {
    quote: u8,
    escape: u8,
}

impl Quoting {
    /// Whether `bytes`, inside quotes, start with an escape and the character that it protects.
    fn escapes(self, bytes: &[u8]) -> bool {
        matches!(*bytes, [first, next, ..]
            if first == self.escape && (next == self.quote || next == self.escape))
    }
}

impl Syntax {
    pub fn new(options: &Options) -> Result<Self> {
        let is_csv = options.format != Some(Format::CopyText);
        let quote = options.quote.unwrap_or(b'"');
        let quoting = is_csv.then(|| Quoting { quote, escape: options.escape.unwrap_or(quote) });
        let delimiter = options.delimiter.unwrap_or(if is_csv { b',' } else { b'\t' });
        let null = options.nulls.first().map_or(if is_csv { "" } else { "\\N" }, String::as_str);
        let starts_escape = matches!(delimiter, b'\\' | b'.' | b'a'..=b'z' | b'0'..=b'9');
        let is_taken = if is_csv { delimiter == quote } else { starts_escape };
        if is_taken || matches!(delimiter, b'\n' | b'\r') || null.as_bytes().contains(&delimiter) {
            let delimiter = char::from(delimiter);
            return Err(Error::invalid(format!(
                "{delimiter:?} cannot be the DELIMITER: it is part of a line's end, of NULL, or of \
                 the quotes and escapes"
            )));
        }
        Ok(Self { delimiter, null: null.into(), quoting })
    }

    /// The line end that closes the first row of `bytes`, unless more bytes are needed to tell.
    fn row_end(&self, bytes: &[u8], is_ended: bool) -> Option<Range<usize>> {
        let special = self.quoting.map_or(b'\\', |quoting| quoting.quote);
        let mut at = 0;
        while let Some(skipped) = memchr::memchr3(b'\n', b'\r', special, &bytes[at..]) {
            at += skipped;
            if bytes[at] != special {
                return line_end(bytes, at, is_ended);
            }
            at += match self.quoting {
                Some(quoting) => 2 + quoted_len(&bytes[at + 1..], quoting),
                None => 2,
            };
            at = at.min(bytes.len());
        }
        is_ended.then_some(bytes.len()..bytes.len())
    }

    fn cut_csv(&self, row: &str, quoting: Quoting, record: &mut Record) -> Result<()> {
        let bytes = row.as_bytes();
        let mut unquoted = String::new();
        let mut at = 0;
        for index in 0.. {
            unquoted.clear();
            let mut has_quotes = false;
            loop {
                let bare = memchr::memchr2(self.delimiter, quoting.quote, &bytes[at..]);
                let end = bare.map_or(row.len(), |len| at + len);
                unquoted.push_str(&row[at..end]);
                at = end + 1;
                if bytes.get(end) != Some(&quoting.quote) {
                    break;
                }
                let close = at + quoted_len(&bytes[at..], quoting);
                if close == row.len() {
                    record.fault = Some("a quote is never closed".into());
                    return Ok(());
                }
                push_unescaped(&row[at..close], quoting, &mut unquoted);
                has_quotes = true;
                at = close + 1;
            }
            let is_null = !has_quotes && unquoted == self.null;
            record.set(index, if is_null { Kind::Null } else { Kind::Quoted }, &unquoted)?;
            if at > row.len() {
                break;
            }
        }
        Ok(())
    }
}

/// How many bytes come before the closing quote: all of them, if there is none.
fn quoted_len(bytes: &[u8], quoting: Quoting) -> usize {
    let mut at = 0;
    while let Some(skipped) = memchr::memchr2(quoting.quote, quoting.escape, &bytes[at..]) {
        at += skipped;
        match quoting.escapes(&bytes[at..]) {
            true => at += 2,
            false if bytes[at] == quoting.quote => return at,
            false => at += 1,
        }
    }
    bytes.len()
}

fn push_unescaped(quoted: &str, quoting: Quoting, out: &mut String) {
    let mut chars = quoted.chars();
    loop {
        let skipped = usize::from(quoting.escapes(chars.as_str().as_bytes()));
        let Some(char) = chars.nth(skipped) else { return };
        out.push(char);
    }
}

/// Whether a row of the text format has an escape that is cut off, or the end marker in its midst.
fn has_stray_backslash(row: &str) -> bool {
    let is_stray = |row: &str| row.contains(END_MARKER) || row.ends_with('\\');
    is_stray(row) && is_stray(&row.replace("\\\\", ""))
}

/// The rows of a `COPY`.
pub struct CopyRows<'a> {
    text: Text,
    syntax: &'a Syntax,
    /// How the first line ended. So must all.
    newline: Option<String>,
}

impl<'a> CopyRows<'a> {
    pub fn new(text: Text, syntax: &'a Syntax) -> Self {
        Self { text, syntax, newline: None }
    }

    /// Fills `record` with the next row, or with what is wrong with it. False after the last.
    pub fn next(&mut self, record: &mut Record) -> Result<bool> {
        let Some(end) = self.row_end()? else { return Ok(false) };
        let row = &self.text.rest()[..end.start];
        let newline = &self.text.rest()[end.clone()];
        record.reset(self.text.line, row);
        match self.syntax.quoting {
            Some(quoting) => self.syntax.cut_csv(row, quoting, record)?,
            None if row == END_MARKER => return Ok(false),
            None => {
                cut_fields(row, self.syntax.delimiter, |field| field == self.syntax.null, record)?;
                if has_stray_backslash(row) {
                    let fault = "it ends with a backslash or holds \\.; write a backslash as \\\\";
                    record.fault = Some(fault.into());
                }
            }
        }
        if !newline.is_empty() && newline != self.newline.get_or_insert_with(|| newline.into()) {
            let fault =
                "it does not end as the first line does; quote or escape a value's line breaks";
            record.fault = Some(fault.into());
        }
        if record.cells().any(|cell| cell.text.contains('\0')) {
            record.fault = Some("it holds a zero byte".into());
        }
        if self.text.consume(end.end, 1).is_some() {
            record.fault = Some("it is not valid text; give the right ENCODING".into());
        }
        Ok(true)
    }

    fn row_end(&mut self) -> Result<Option<Range<usize>>> {
        loop {
            let rest = self.text.rest().as_bytes();
            match self.syntax.row_end(rest, self.text.is_ended()).filter(|_| !rest.is_empty()) {
                None if self.text.grow()? => {}
                end => return Ok(end),
            }
        }
    }
}
