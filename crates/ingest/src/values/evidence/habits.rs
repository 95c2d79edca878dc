//! What the rest of a file says of its decimal mark, for columns that do not say it themselves.

use std::cmp::Ordering;

use super::Evidence;
use crate::{
    DecimalMark::{self, Comma, Point},
    values::numerals::Confidence::{self, Likely, Sure, Weak},
};

#[derive(Clone, Copy, Debug, Default)]
pub struct Habits {
    /// The mark for which other columns give the better evidence.
    shown: Option<(DecimalMark, Confidence)>,
    delimiter: Option<u8>,
}

impl Habits {
    pub fn of<'a>(
        columns: impl Iterator<Item = &'a Evidence> + Clone,
        delimiter: Option<u8>,
    ) -> Self {
        let [point, comma] = [Point, Comma].map(|mark| {
            columns.clone().filter_map(|column| column.numerals.confidence(mark)).max()
        });
        let shown = match point.cmp(&comma) {
            Ordering::Greater => point.map(|confidence| (Point, confidence)),
            Ordering::Less => comma.map(|confidence| (Comma, confidence)),
            Ordering::Equal => None,
        };
        Self { shown, delimiter }
    }

    /// The mark for a column whose values read alike under both.
    pub(super) fn usual_mark(self) -> DecimalMark {
        self.shown.map_or(Point, |(mark, _)| mark)
    }

    /// The mark for a column of values such as 1.234 (`has_points`) or 1,234, unless it is open.
    /// `is_whole` says that the column is declared to hold integers.
    pub(super) fn settle(self, has_points: bool, is_whole: bool) -> Option<DecimalMark> {
        // Semicolons go with decimal commas. Commas between fields, JSON and workbooks do not.
        let favours_comma = self.delimiter == Some(b';');
        let favours_point = matches!(self.delimiter, Some(b',') | None);
        match self.shown {
            Some((mark, Sure)) => Some(mark),
            Some((Point, Weak)) if favours_comma && !has_points && !is_whole => None,
            Some((Point, _)) => Some(Point),
            Some((Comma, _)) if favours_comma => Some(Comma),
            Some((Comma, Likely)) => (!favours_point).then_some(Comma),
            Some((Comma, Weak)) => (favours_point && has_points).then_some(Point),
            None if has_points => (!favours_comma).then_some(Point),
            None => (favours_point || is_whole).then_some(Point),
        }
    }
}
