//! `WITH (name = value, ...)`.

use std::ops::RangeInclusive;

use pcube_model::{Error, Result};
use sqlparser::tokenizer::Token;

use super::Reader;
use crate::names::suggestion;

/// A statement's options, as text.
pub(crate) struct Options(Vec<(String, String)>);

impl Options {
    /// Reads the clause, if it comes next. Only the `known` options may be set.
    pub(crate) fn read(reader: &mut Reader, known: &[&str]) -> Result<Self> {
        let mut options = Self(Vec::new());
        if reader.eat("WITH") {
            reader.parenthesized(|reader| options.read_one(reader, known))?;
        }
        Ok(options)
    }

    fn read_one(&mut self, reader: &mut Reader, known: &[&str]) -> Result<()> {
        let name = reader.name("an option's name")?.value.to_lowercase();
        if !known.contains(&name.as_str()) {
            let hint = suggestion(&name, "options", known.iter().copied());
            return Err(Error::invalid(format!("there is no option {name:?}{hint}")));
        }
        if self.get(&name).is_some() {
            return Err(Error::invalid(format!("option {name} is given twice")));
        }
        reader.expect_token(&Token::Eq)?;
        self.0.push((name, Self::value(reader)?));
        Ok(())
    }

    /// A string, a word, or a number with an optional sign and unit, such as `-1`, `5%` or `50ms`.
    pub(crate) fn value(reader: &mut Reader) -> Result<String> {
        let mut text = String::from(if reader.eat_token(&Token::Minus) { "-" } else { "" });
        match reader.token(0) {
            Token::SingleQuotedString(_) => text += &reader.string("a value")?,
            Token::Word(_) => text += &reader.name("a value")?.value,
            Token::Number(..) => {
                text += &reader.next_token().to_string();
                if matches!(reader.token(0), Token::Mod | Token::Word(_)) {
                    text += &reader.next_token().to_string();
                }
            }
            _ => return Err(reader.unexpected("a value")),
        }
        Ok(text)
    }

    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(given, _)| given == name).map(|(_, value)| value.as_str())
    }

    /// The option as `parse` reads it. `expected` says what that takes.
    pub(crate) fn parsed<T>(
        &self,
        name: &str,
        expected: &str,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Result<Option<T>> {
        let invalid = |text| Error::invalid(format!("{name} must be {expected}, not {text:?}"));
        self.get(name).map(|text| parse(text.trim()).ok_or_else(|| invalid(text))).transpose()
    }

    pub(crate) fn whole(&self, name: &str, range: RangeInclusive<u32>) -> Result<Option<u32>> {
        let expected = format!("a whole number from {} to {}", range.start(), range.end());
        self.parsed(name, &expected, |text| text.parse().ok().filter(|whole| range.contains(whole)))
    }
}
