//! The members of one object, as the cells of a row.

use std::{borrow::Cow, fmt};

use foldhash::HashMap;
use pcube_model::Result;
use serde::{
    Deserialize, Deserializer,
    de::{MapAccess, Visitor},
};
use serde_json::value::RawValue;

use crate::{
    columns::Namer,
    text::{Record, record::check_fields},
    values::{Kind, special},
    wording::quoted,
};

/// The keys met so far, each of which is a column.
#[derive(Default)]
pub struct Keys {
    positions: HashMap<String, usize>,
    written: Vec<String>,
    namer: Namer,
    pub names: Vec<String>,
    pub is_nested: Vec<bool>,
    /// The last object that had each key, to notice one that has it twice.
    last_seen: Vec<u64>,
    pub objects: u64,
}

impl Keys {
    /// Sets the cells from an object, or gives its fault.
    pub fn cut(&mut self, object: &str, record: &mut Record) -> Result<Option<String>> {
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
    pub fn holding_rows(&self, record: &Record) -> Option<String> {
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
