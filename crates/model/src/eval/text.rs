//! The functions of text. Positions and lengths count characters.

use crate::{
    Error, ErrorCode, Function, Result, Value,
    letter_case::{lower, upper},
};

/// The longest text that joining or replacing may make.
const MAX_MADE_BYTES: usize = 16 << 20;

/// The one letter in the other case, for the letters whose full mapping in Unicode is several.
fn single_letter(letter: char, upper: bool) -> Option<char> {
    match (letter, upper) {
        ('İ', false) => Some('i'),
        ('ᾀ'..='ᾇ' | 'ᾐ'..='ᾗ' | 'ᾠ'..='ᾧ', true) => char::from_u32(letter as u32 + 8),
        ('ᾳ' | 'ῃ' | 'ῳ', true) => char::from_u32(letter as u32 + 9),
        _ => None,
    }
}

pub(super) fn has_unfinished_case(text: &str, upper: bool) -> bool {
    !text.is_ascii() && text.chars().any(|letter| single_letter(letter, upper).is_some())
}

pub(crate) fn finish_case(text: &str, upper: bool) -> String {
    text.chars().map(|letter| single_letter(letter, upper).unwrap_or(letter)).collect()
}

/// A function of `text` and the arguments after it.
pub(super) fn text_function(function: Function, text: &str, rest: &[Value]) -> Result<Value> {
    use {Function as F, Value::*};
    Ok(match (function, rest) {
        (F::Lower, []) => Text(lower(text).into()),
        (F::Upper, []) => Text(upper(text).into()),
        (F::FinishCase { upper }, []) => Text(finish_case(text, upper).into()),
        (F::Length, []) => Int(length(text)),
        (F::Substring, [Int(start)]) => split(text, start - 1).1.into(),
        (F::Substring, [Int(_), Int(..0)]) => {
            return Err(Error::invalid("the length of a substring cannot be negative"));
        }
        (F::Substring, [Int(start), Int(count)]) => {
            split(split(text, start - 1 + count).0, start - 1).1.into()
        }
        (F::Left, [Int(count @ 0..)]) => split(text, *count).0.into(),
        (F::Left, [Int(count)]) => split(text, length(text) + count).0.into(),
        (F::Right, [Int(count @ 0..)]) => split(text, length(text) - count).1.into(),
        (F::Right, [Int(count)]) => split(text, -count).1.into(),
        (F::Trim { leading, trailing }, [Text(characters)]) => {
            let text = text.trim_start_matches(|c| leading && characters.contains(c));
            text.trim_end_matches(|c| trailing && characters.contains(c)).into()
        }
        (F::Concat, [Text(more)]) => {
            check_size(text.len() + more.len())?;
            Text([text, more].concat().into())
        }
        (F::Replace, [Text(from), Text(_)]) if from.is_empty() => text.into(),
        (F::Replace, [Text(from), Text(to)]) => {
            let growth = to.len().saturating_sub(from.len());
            check_size(text.matches(&**from).count().saturating_mul(growth))?;
            Text(text.replace(&**from, to).into())
        }
        (F::Position, [Text(part)]) => {
            Int(text.find(&**part).map_or(0, |at| length(&text[..at]) + 1))
        }
        (F::SplitPart, [Text(delimiter), Int(field)]) => {
            split_part(text, delimiter, *field)?.into()
        }
        _ => return Err(Error::internal(format!("{function:?} was given the wrong arguments"))),
    })
}

fn length(text: &str) -> i128 {
    text.chars().count() as i128
}

/// The first `count` characters, and the rest.
fn split(text: &str, count: i128) -> (&str, &str) {
    let count = count.clamp(0, text.len() as i128) as usize;
    text.split_at(text.char_indices().nth(count).map_or(text.len(), |(at, _)| at))
}

fn split_part<'t>(text: &'t str, delimiter: &str, field: i128) -> Result<&'t str> {
    if field == 0 {
        return Err(Error::invalid("split_part counts fields from 1, or from -1 at the end"));
    }
    if delimiter.is_empty() {
        return Ok(if field.abs() == 1 { text } else { "" });
    }
    let index = if field > 0 { field - 1 } else { text.split(delimiter).count() as i128 + field };
    Ok(usize::try_from(index).ok().and_then(|index| text.split(delimiter).nth(index)).unwrap_or(""))
}

fn check_size(bytes: usize) -> Result<()> {
    if bytes > MAX_MADE_BYTES {
        let message =
            format!("an expression cannot make text of over {} MiB", MAX_MADE_BYTES >> 20);
        return Err(Error::new(ErrorCode::LimitExceeded, message));
    }
    Ok(())
}
