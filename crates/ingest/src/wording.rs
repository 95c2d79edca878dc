//! Pieces of messages. Text from a file reaches a message only escaped and cut short.

use std::fmt::Display;

use pcube_model::Error;

/// `text` in quotes, safe to show on a terminal.
pub fn quoted(text: &str) -> String {
    const SHOWN_CHARS: usize = 60;
    match text.char_indices().nth(SHOWN_CHARS) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}

/// The first few of `names`, quoted.
pub fn listed<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    let mut names = names.into_iter();
    let shown = names.by_ref().take(8).map(quoted).collect::<Vec<_>>().join(", ");
    match names.count() {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}

/// "1 row" or "2 rows".
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// The same error, said to have happened in `place`.
pub fn within(place: impl Display, error: Error) -> Error {
    let joint = if error.message.starts_with("line ") || error.message.starts_with("row ") {
        ","
    } else {
        ":"
    };
    Error::new(error.code, format!("{place}{joint} {}", error.message))
}
