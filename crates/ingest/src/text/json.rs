//! JSON objects, one after another or in arrays, read one at a time.
//!
//! Each key is a column. Numbers keep their digits, and a nested value is kept as its JSON text.

use std::{borrow::Cow, fmt};

use foldhash::HashMap;
use pcube_model::{Error, Result};
use serde::{
    Deserialize, Deserializer,
    de::{MapAccess, Visitor},
};
use serde_json::value::RawValue;

use super::{
    Record, Records, Text,
    decode::{count_lines, line_end},
    record::check_fields,
};
use crate::{
    columns::Namer,
    limits::{self, NESTING},
    values::{Kind, special},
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

#[derive(Default)]
struct Keys {
    positions: HashMap<String, usize>,
    written: Vec<String>,
    namer: Namer,
    names: Vec<String>,
    is_nested: Vec<bool>,
    /// The last object that had each key, to notice one that has it twice.
    last_seen: Vec<u64>,
    objects: u64,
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

impl Keys {
    /// Sets the cells from an object, or gives its fault.
    fn cut(&mut self, object: &str, record: &mut Record) -> Result<Option<String>> {
        let mended;
        let members = match serde_json::from_str(object) {
            Ok(Members(members)) => members,
            Err(cause) => {
                mended = quote_specials(object);
                match serde_json::from_str(&mended) {
                    Ok(Members(members)) => members,
                    Err(_) => {
                        return Ok(Some(format!(
                            "{} is not valid JSON: {cause} of the object",
                            quoted(object)
                        )));
                    }
                }
            }
        };
        self.objects += 1;
        for (order, (Str(key), value)) in members.iter().enumerate() {
            let column = self.column(key, order, record.line)?;
            if std::mem::replace(&mut self.last_seen[column], self.objects) == self.objects {
                return Ok(Some(format!("the object has the key {} twice", quoted(key))));
            }
            let value = value.get();
            match value.as_bytes().first() {
                Some(b'n') | None => {}
                Some(b't' | b'f') => record.set(column, Kind::Quoted, value)?,
                Some(b'{' | b'[') => {
                    self.is_nested[column] = true;
                    record.set(column, Kind::String, value)?;
                }
                Some(b'"') => match serde_json::from_str(value) {
                    Ok(Str(text)) => record.set(column, Kind::String, &text)?,
                    Err(cause) => return Ok(Some(format!("column {}: {cause}", quoted(key)))),
                },
                Some(_) => record.set(column, Kind::Number, value)?,
            }
        }
        Ok(None)
    }

    /// The key of the first value that is an array of objects.
    fn holding_rows(&self, record: &Record) -> Option<String> {
        let mut cells = record.cells().zip(&self.is_nested);
        let column = cells.position(|(cell, &nested)| {
            nested && cell.text.starts_with('[') && cell.text[1..].trim_start().starts_with('{')
        })?;
        self.written.get(column).cloned()
    }

    /// The column of a key, which most often is where the key stands in its object.
    fn column(&mut self, key: &str, order: usize, line: u64) -> Result<usize> {
        if self.written.get(order).is_some_and(|written| written == key) {
            return Ok(order);
        }
        if let Some(&column) = self.positions.get(key) {
            return Ok(column);
        }
        let column = self.written.len();
        check_fields(column + 1, line)?;
        self.positions.insert(key.to_owned(), column);
        self.written.push(key.to_owned());
        self.names.push(self.namer.name(key)?);
        self.is_nested.push(false);
        self.last_seen.push(0);
        Ok(column)
    }
}

/// Python writes NaN and Infinity bare, which JSON does not allow.
fn quote_specials(object: &str) -> String {
    let (mut mended, mut in_string, mut is_escaped) = (String::new(), false, false);
    let pieces = object.split_inclusive(|c| {
        let was_escaped = std::mem::replace(&mut is_escaped, false);
        is_escaped = in_string && c == '\\' && !was_escaped;
        in_string ^= c == '"' && !was_escaped;
        !in_string && matches!(c, ':' | ',' | '}')
    });
    for piece in pieces {
        let (value, end) = piece.split_at(piece.trim_end_matches([',', '}']).len());
        match special(value.trim()) {
            Some(_) => mended.extend(["\"", value.trim(), "\"", end]),
            None => mended.push_str(piece),
        }
    }
    mended
}

/// A string that is copied only if it has escapes.
#[derive(Deserialize)]
struct Str<'a>(#[serde(borrow)] Cow<'a, str>);

/// An object's members, in order, with their values unread.
struct Members<'a>(Vec<(Str<'a>, &'a RawValue)>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Members(Vec::with_capacity(16)))
    }
}

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}
