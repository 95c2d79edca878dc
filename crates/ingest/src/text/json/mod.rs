//! JSON objects, one after another or in arrays, read one at a time.
//!
//! Each key is a column. Numbers keep their digits, and a nested value is kept as its JSON text.

mod keys;

use std::fmt;

use keys::Keys;
use pcube_model::{Error, Result};

use super::{
    Record, Records, Text,
    decode::{count_lines, line_end},
};
use crate::{
    limits::{self, NESTING},
    wording::{listed, quoted},
};

/// Whether `text` begins as JSON objects do.
pub fn starts(text: &str) -> bool {
    let mut marks = text.chars().filter(|c| !c.is_whitespace());
    let start = [marks.next(), marks.next(), marks.next()].map(|mark| mark.unwrap_or(' '));
    matches!(start, ['{', '"' | '}', _] | ['[', '{', '"' | '}'] | ['[', ']', ' '])
}

pub struct Json {
    text: Text,
    in_array: bool,
    /// A key of the only object so far that seems to hold the rows.
    wrapper: Option<String>,
    is_format_given: bool,
    keys: Keys,
}

/// What stands at the start of some text.
enum Extent {
    /// An object of this many bytes, as far as brackets and quotes tell.
    Object(usize),
    Broken,
    TooDeep,
    NeedsMore,
}

impl Json {
    pub fn new(text: Text, is_format_given: bool) -> Self {
        Self { text, in_array: false, wrapper: None, is_format_given, keys: Keys::default() }
    }

    /// Passes over what lies between objects, and says whether anything follows.
    fn pass_gap(&mut self) -> Result<bool> {
        loop {
            let rest = self.text.rest().as_bytes();
            let is_gap =
                |byte: &&u8| byte.is_ascii_whitespace() || (**byte == b',' && self.in_array);
            let mut len = rest.iter().take_while(is_gap).count();
            // A carriage return is counted with the line feed that may follow it.
            if len == rest.len() && rest.ends_with(b"\r") && !self.text.is_ended() {
                len -= 1;
            }
            let (next, lines) = (rest.get(len).copied(), count_lines(&rest[..len]));
            self.text.consume(len, lines);
            match (next, self.in_array) {
                (Some(b'['), false) | (Some(b']'), true) => {
                    self.in_array = !self.in_array;
                    self.text.consume(1, 0);
                }
                (None | Some(b'\r'), _) if self.text.grow()? => {}
                (None, true) if self.text.is_ended() => {
                    return Err(self.fatal("the array is never closed: the file is cut short"));
                }
                (None | Some(b'\r'), _) => return Ok(false),
                (Some(_), _) => return Ok(true),
            }
        }
    }

    /// Web services wrap their rows in one object, which would load as a single row.
    fn check_not_wrapped(&self) -> Result<()> {
        self.wrapper.as_ref().filter(|_| self.text.is_ended()).map_or(Ok(()), |key| {
        Err(Error::invalid(format!("it is one object, whose rows seem to be under {}; pipe `jq .KEY FILE` into `pcube load -`, or load it as one row with --format json", quoted(key))))
    })
    }

    fn fatal(&self, reason: impl fmt::Display) -> Error {
        Error::invalid(format!("line {}: {reason}", self.text.line))
    }

    /// Gives up the rest of the line. Inside an array, there is no telling where to go on.
    fn give_up_line(&mut self, record: &mut Record) -> Result<bool> {
        let rest = self.text.rest();
        let end = line_end(rest.as_bytes(), 0, true).map_or(0, |end| end.start);
        let reason = format!("{} is not a whole JSON object", quoted(&rest[..end]));
        if self.in_array {
            return Err(self.fatal(reason));
        }
        let is_there = self.text.next_line(record)?;
        record.fault = Some(reason);
        Ok(is_there)
    }
}

impl Records for Json {
    fn next(&mut self, record: &mut Record) -> Result<bool> {
        if !self.pass_gap()? {
            return self.check_not_wrapped().map(|()| false);
        }
        let len = loop {
            match extent(self.text.rest().as_bytes()) {
                Extent::Object(len) => break len,
                Extent::NeedsMore if self.text.grow()? => {}
                Extent::NeedsMore if !self.text.is_ended() => return Ok(false),
                Extent::NeedsMore | Extent::Broken => return self.give_up_line(record),
                Extent::TooDeep => {
                    let line = self.text.line;
                    return Err(limits::exceeded(format!(
                        "line {line}: the JSON is nested over {NESTING} deep"
                    )));
                }
            }
        };
        let object = &self.text.rest()[..len];
        record.reset(self.text.line, object);
        let fault = self.keys.cut(object, record)?;
        let is_alone = self.keys.objects == 1 && !self.in_array && !self.is_format_given;
        self.wrapper = is_alone.then(|| self.keys.holding_rows(record)).flatten();
        record.fault = self.text.consume(len, count_lines(object.as_bytes())).or(fault);
        Ok(true)
    }

    fn names(&self) -> Option<&[String]> {
        Some(&self.keys.names)
    }

    fn notes(&self) -> Vec<String> {
        let nested =
            self.keys.names.iter().zip(&self.keys.is_nested).filter(|(_, nested)| **nested);
        let nested = listed(nested.map(|(name, _)| name.as_str()));
        let nested = (!nested.is_empty())
            .then(|| format!("nested values in {nested} are kept as JSON text (--exclude)"));
        ["JSON objects".into()].into_iter().chain(self.text.note()).chain(nested).collect()
    }
}

fn extent(bytes: &[u8]) -> Extent {
    if !bytes.starts_with(b"{") {
        return Extent::Broken;
    }
    let (mut depth, mut at, mut last_mark) = (0, 0, b'[');
    while let Some(&byte) = bytes.get(at) {
        at += 1;
        match byte {
            b'"' => loop {
                let Some(found) =
                    bytes.get(at..).and_then(|rest| memchr::memchr3(b'"', b'\\', b'\n', rest))
                else {
                    return Extent::NeedsMore;
                };
                at += found + 1;
                match bytes[at - 1] {
                    b'"' => break,
                    b'\\' => at += 1,
                    _ => return Extent::Broken,
                }
            },
            // An object that starts a line where no value may start: the one before was cut short.
            b'{' if depth > 0
                && bytes[at - 2] == b'\n'
                && (depth == 1 || !b"[,:".contains(&last_mark)) =>
            {
                return Extent::Broken;
            }
            b'{' | b'[' if depth == NESTING => return Extent::TooDeep,
            b'{' | b'[' => depth += 1,
            b'}' | b']' if depth == 1 => return Extent::Object(at),
            b'}' | b']' => depth -= 1,
            _ if byte.is_ascii_whitespace() => continue,
            _ => {}
        }
        last_mark = byte;
    }
    Extent::NeedsMore
}
