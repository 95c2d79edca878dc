//! Values as people write them.
//!
//! A value alone rarely says what it is: 1,234 is two numbers and 01/02/2024 two days. So each
//! column first gathers [`Evidence`] from all its values, and that settles one [`Reading`] by which
//! all of them are then converted.

mod epoch;
mod evidence;
mod number;
mod numerals;
mod reading;
mod time;
mod times;
mod witness;
mod words;

pub use evidence::{Evidence, Habits, Parsed, Shape};
pub use number::special;
pub use numerals::Amount;
pub use reading::{Builder, Dictionary, Reading};
pub use witness::Witness;

/// One value in a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cell<'a> {
    pub kind: Kind,
    pub text: &'a str,
}

/// What the file itself says of a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Null,
    /// Text outside quotes, which may be anything.
    Bare,
    /// Text in quotes, which may be anything too, but whose spaces and emptiness are meant.
    Quoted,
    /// A string in a format that has numbers and booleans of its own.
    String,
    /// A number that a program wrote, whose point is a decimal point.
    Number,
}

impl Cell<'_> {
    pub const NULL: Cell<'static> = Cell { kind: Kind::Null, text: "" };

    /// Whether there is nothing in it but spaces.
    pub fn is_blank(self) -> bool {
        self.kind == Kind::Null || trimmed(self.text).is_empty()
    }
}

/// `str::trim`, but quick when there is nothing to do.
#[inline]
pub fn trimmed(text: &str) -> &str {
    match (text.as_bytes().first(), text.as_bytes().last()) {
        (Some(first), Some(last)) if first.is_ascii_graphic() && last.is_ascii_graphic() => text,
        _ => text.trim(),
    }
}
