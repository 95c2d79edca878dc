//! Trimming cells, and telling NULL from empty text.

use super::{Record, record::Slot};
use crate::{
    Format, Options,
    values::{Cell, Kind, Shape, trimmed},
};

pub struct Tidier<'a> {
    options: &'a Options,
    /// Quotes say nothing about a value in this file.
    ignores_quotes: bool,
    has_trimmed: bool,
    has_quoted_null: bool,
}

impl<'a> Tidier<'a> {
    pub fn new(options: &'a Options) -> Self {
        Self { options, ignores_quotes: false, has_trimmed: false, has_quoted_null: false }
    }

    /// Learns the writer's habits from the table's first rows, unless the options state them.
    pub fn learn(&mut self, head: &[&Record]) {
        let is_stated =
            self.options.quote.is_some() || self.options.format == Some(Format::CopyText);
        self.ignores_quotes = !is_stated && quotes_everything(head);
    }

    pub fn tidy(&mut self, record: &mut Record) {
        let Options { keep_spaces, empty_is_text, nulls, .. } = self.options;
        for slot in &mut record.slots {
            if slot.kind == Kind::Bare && !keep_spaces {
                self.has_trimmed |= trim(slot, &record.text);
            }
            let is_gap = slot.start == slot.end && !empty_is_text;
            let is_marker =
                || !nulls.is_empty() && nulls.iter().any(|null| *null == record.text[slot.range()]);
            let is_null = match slot.kind {
                Kind::Bare => is_gap || is_marker(),
                Kind::Quoted => self.ignores_quotes && (is_gap || is_marker()),
                Kind::String | Kind::Number | Kind::Null => is_marker(),
            };
            if is_null {
                self.has_quoted_null |= is_gap && slot.kind == Kind::Quoted;
                slot.kind = Kind::Null;
            }
        }
    }

    pub fn notes(&self) -> impl Iterator<Item = String> + use<> {
        let trimmed =
            self.has_trimmed.then_some("spaces around unquoted values are dropped (--keep-spaces)");
        let quoted = self
            .has_quoted_null
            .then_some(r#""" is read as NULL (--quote '"' keeps it as empty text)"#);
        trimmed.into_iter().chain(quoted).map(str::to_owned)
    }
}

/// Whether the writer quotes where there is no need, and so writes `""` for a missing value: it
/// quotes every field, or has done so among unquoted numbers.
fn quotes_everything(head: &[&Record]) -> bool {
    let is_word = |cell: Cell| {
        !cell.text.is_empty() && cell.text.chars().all(|c| c.is_alphanumeric() || c == '_')
    };
    let is_quoted = |record: &Record| record.cells().all(|cell| cell.kind == Kind::Quoted);
    let has_quoted_gap = |column: usize| {
        let cells = || head.iter().map(|record| record.cell(column));
        cells().any(|cell| cell.kind == Kind::Quoted && cell.text.is_empty())
            && cells().any(|cell| cell.kind == Kind::Bare && Shape::of(cell) == Shape::Number)
    };
    let Some(first) = head.first().filter(|first| is_quoted(first) && first.cells().any(is_word))
    else {
        return false;
    };
    head.iter().all(|record| is_quoted(record)) || (0..first.len()).any(has_quoted_gap)
}

/// Narrows a slot to leave out spaces, and says whether there were any.
#[inline]
fn trim(slot: &mut Slot, text: &str) -> bool {
    let bytes = &text.as_bytes()[slot.range()];
    if bytes.first().is_none_or(u8::is_ascii_graphic)
        && bytes.last().is_none_or(u8::is_ascii_graphic)
    {
        return false;
    }
    let cell = &text[slot.range()];
    let (len, start) = (trimmed(cell).len(), slot.range().end - cell.trim_start().len());
    *slot = Slot::new(start..start + len, slot.kind);
    len > 0 && len < cell.len()
}
