//! Pieces of messages. Text from a file reaches a message only escaped and cut short.

use std::fmt::Display;

use indexmap::IndexMap;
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

/// Says once what many files or columns have in common.
#[derive(Default)]
pub struct Remarks(IndexMap<String, Vec<String>>);

impl Remarks {
    pub fn add(&mut self, subject: &str, remark: String) {
        self.0.entry(remark).or_default().push(subject.to_owned());
    }

    pub fn by_file(self) -> Vec<String> {
        let line = |(remark, files): (String, Vec<String>)| match files.len() as u64 - 1 {
            0 => format!("{}: {remark}", files[0]),
            more => format!("{} and {}: {remark}", files[0], counted(more, "other")),
        };
        self.0.into_iter().map(line).collect()
    }

    pub fn by_column(self) -> Vec<String> {
        let line = |(remark, names): (String, Vec<String>)| {
            let noun = if names.len() == 1 { "column" } else { "columns" };
            format!("{noun} {}: {remark}", listed(names.iter().map(String::as_str)))
        };
        self.0.into_iter().map(line).collect()
    }
}
