//! The words for true, false and missing.

/// Whether `text` means "no value" where a number, date or boolean belongs. In text it is a word
/// like any other: NA is Namibia.
pub fn is_missing(text: &str) -> bool {
    const MARKERS: [&str; 8] = ["NA", "N/A", "#N/A", "NULL", "\\N", "None", "NaT", "<NA>"];
    text.len() <= 4
        && (text.is_empty() || MARKERS.iter().any(|marker| marker.eq_ignore_ascii_case(text)))
}

/// False and true, in the ways that they are written.
const BOOLEANS: [[&str; 2]; 6] =
    [["false", "true"], ["no", "yes"], ["f", "t"], ["n", "y"], ["off", "on"], ["0", "1"]];

/// The position of `text` among the words for booleans: odd if it is true.
fn position(text: &str) -> Option<usize> {
    BOOLEANS.as_flattened().iter().position(|word| word.eq_ignore_ascii_case(text))
}

pub fn boolean(text: &str) -> Option<bool> {
    position(text).map(|position| position % 2 == 1)
}

/// The boolean words that a column has held.
#[derive(Clone, Copy, Debug, Default)]
pub struct Booleans(u16);

impl Booleans {
    /// Adds a value, and says whether it is a boolean word.
    pub fn add(&mut self, text: &str) -> bool {
        position(text).inspect(|position| self.0 |= 1 << position).is_some()
    }

    /// Whether they can hardly be anything else. A lone F may be a sex and a lone NO a country, so
    /// all words but true and false must come as a pair.
    pub fn are_convincing(self, has_none: bool) -> bool {
        matches!(self.0, 0b01..=0b11)
            || !has_none && matches!(self.0, 0b11_00 | 0b11_00_00 | 0b11_00_00_00)
    }
}
