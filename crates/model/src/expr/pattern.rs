//! The patterns of LIKE and ILIKE. Matching never backtracks past a `%`.

use std::fmt::{self, Write};

use pcube_format::stored;
use serde::{Deserialize, Serialize};

use crate::{Error, Result, letter_case::lower};

/// A parsed LIKE pattern.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Pattern {
    /// What lies between the `%` signs: one more run than there are signs.
    runs: Vec<Run>,
    ignore_case: bool,
}

stored!(struct Pattern { runs, ignore_case });

/// Literal pieces, with one `_` between each and the next.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct Run(Vec<String>);

stored!(struct Run(x));

impl Pattern {
    pub(crate) fn parse(text: &str, escape: Option<char>, ignore_case: bool) -> Result<Self> {
        let (mut runs, mut pieces, mut piece) = (Vec::new(), Vec::new(), String::new());
        let mut characters = text.chars();
        while let Some(character) = characters.next() {
            if Some(character) == escape {
                piece.push(characters.next().ok_or_else(|| {
                    Error::invalid("a LIKE pattern cannot end with its escape character; double it")
                })?);
            } else if character == '_' || character == '%' {
                pieces.push(std::mem::take(&mut piece));
                if character == '%' {
                    runs.push(Run(std::mem::take(&mut pieces)));
                }
            } else {
                piece.push(character);
            }
        }
        pieces.push(piece);
        runs.push(Run(pieces));
        if ignore_case {
            runs.iter_mut().flat_map(|run| &mut run.0).for_each(|piece| *piece = lower(piece));
        }
        Ok(Self { runs, ignore_case })
    }

    pub(crate) fn starting_with(prefix: &str) -> Self {
        Self { runs: vec![Run(vec![prefix.into()]), Run(vec![String::new()])], ignore_case: false }
    }

    pub(crate) fn ignores_case(&self) -> bool {
        self.ignore_case
    }

    /// The one text that matches, if the pattern has no wildcard.
    pub(crate) fn as_exact(&self) -> Option<&str> {
        let plain = matches!(&self.runs[..], [Run(pieces)] if pieces.len() == 1);
        (plain && !self.ignore_case).then(|| self.prefix())
    }

    /// What every matching text starts with. May be empty.
    pub fn prefix(&self) -> &str {
        let first = self.runs.first().and_then(|run| run.0.first());
        first.filter(|_| !self.ignore_case).map_or("", String::as_str)
    }

    /// Whether every text that starts with [`prefix`](Self::prefix) matches.
    pub fn is_prefix_only(&self) -> bool {
        matches!(&self.runs[..], [first, last] if first.0 == [self.prefix()] && last.0 == [""])
    }

    /// Whether the whole text matches.
    pub fn matches(&self, text: &str) -> bool {
        if self.ignore_case { self.strip(&lower(text)) } else { self.strip(text) }.is_some()
    }

    fn strip(&self, text: &str) -> Option<()> {
        let (first, later) = self.runs.split_first()?;
        let rest = first.strip_start(text)?;
        let Some((last, middle)) = later.split_last() else { return rest.is_empty().then_some(()) };
        middle.iter().try_fold(last.strip_end(rest)?, |rest, run| run.strip_through(rest)).map(drop)
    }
}

impl Run {
    fn strip_start<'t>(&self, text: &'t str) -> Option<&'t str> {
        let (first, later) = self.0.split_first()?;
        later.iter().try_fold(text.strip_prefix(first)?, |rest, piece| {
            rest.strip_prefix(|_| true)?.strip_prefix(piece)
        })
    }

    fn strip_end<'t>(&self, text: &'t str) -> Option<&'t str> {
        let (last, earlier) = self.0.split_last()?;
        earlier.iter().rev().try_fold(text.strip_suffix(last)?, |rest, piece| {
            rest.strip_suffix(|_| true)?.strip_suffix(piece)
        })
    }

    /// What follows the run's first match.
    fn strip_through<'t>(&self, mut text: &'t str) -> Option<&'t str> {
        loop {
            text = &text[text.find(self.0.first()?)?..];
            match self.strip_start(text) {
                Some(rest) => return Some(rest),
                None => text = text.strip_prefix(|_| true)?,
            }
        }
    }
}

/// The pattern as written with the default escape character.
impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, run) in self.runs.iter().enumerate() {
            f.write_str(if index > 0 { "%" } else { "" })?;
            for (index, piece) in run.0.iter().enumerate() {
                f.write_str(if index > 0 { "_" } else { "" })?;
                for character in piece.chars() {
                    f.write_str(if "%_\\".contains(character) { "\\" } else { "" })?;
                    f.write_char(character)?;
                }
            }
        }
        Ok(())
    }
}
