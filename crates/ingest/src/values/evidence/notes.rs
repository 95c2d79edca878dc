//! What a person should know of how a column was read.

use pcube_model::{DataType, Field};

use super::Evidence;
use crate::{
    DateOrder,
    DecimalMark::{self, Comma, Point},
    values::Reading,
};

impl Evidence {
    /// The choices that `reading` makes.
    pub fn notes(&self, reading: &Reading) -> Vec<String> {
        if reading.data_type == DataType::Text {
            let accents = self.decomposed.as_ref().filter(|_| !reading.normalize).map(|text| {
                format!("{text} has an accent apart from its letter, and differs from the joined form (--normalize joins them)")
            });
            return accents.into_iter().collect();
        }
        let mut notes = Vec::new();
        if self.markers > 0 {
            notes.push("words such as NA are read as NULL".into());
        }
        if reading.data_type.is_numeric() {
            notes.extend(self.number_notes(reading.mark));
            if reading.is_stated && self.has_percentage {
                notes.push("percentages are read as fractions: 12.5% is 0.125".into());
            }
        } else {
            let is_epoch = reading.epoch.is_some()
                || (reading.is_stated && self.numerals.digits(Point).whole > 8);
            if is_epoch && self.numerals.count > 0 {
                notes.push("numbers are read as time since 1970 in UTC (--epoch)".into());
            }
            notes.extend(self.time_notes(reading.order));
        }
        notes
    }

    /// A warning that trailing zeros may be all that tells some values apart.
    pub fn padding_note(&self) -> Option<String> {
        self.numerals.padded().map(|padded| {
            format!(
                "{padded} is the same number with or without its last zero; if these are codes or \
                 versions, keep them apart as TEXT (--type)"
            )
        })
    }

    fn number_notes(&self, mark: DecimalMark) -> impl Iterator<Item = String> {
        let numerals = &self.numerals;
        let is_guess = numerals.proof(mark).is_none() && numerals.digits(Comma).decimals >= 3;
        let mark = match (mark, numerals.proof(Comma).or(numerals.two_ways.as_ref())) {
            (Comma, Some(number)) => {
                Some(format!("{number} read with a decimal comma (--decimal)"))
            }
            (Point, Some(number)) if is_guess => Some(format!(
                "{number} read with a decimal point and commas between thousands (--decimal)"
            )),
            _ => None,
        };
        mark.into_iter().chain(numerals.currency.map(|sign| format!("the sign {sign} is dropped")))
    }

    fn time_notes(&self, order: Option<DateOrder>) -> impl Iterator<Item = String> {
        let order = order.filter(|_| self.times.has_order).map(|order| match order {
            DateOrder::DayFirst => "dates have the day first (--date-order)",
            DateOrder::MonthFirst => "dates have the month first (--date-order)",
            DateOrder::YearFirst => "dates have the year first (--date-order)",
        });
        let century = self.times.has_short_year.then_some("two-digit years run from 1969 to 2068");
        order.into_iter().chain(century).map(str::to_owned)
    }

    /// Why the type inferred for `field` may not be the one expected.
    pub fn doubt(&self, field: &Field) -> Option<String> {
        if field.data_type == DataType::Text {
            return self.why_text();
        }
        let name = field.name.to_lowercase();
        let is_about_time = name
            .split(|c: char| !c.is_alphabetic())
            .any(|word| matches!(word, "date" | "day" | "datum" | "timestamp" | "at"));
        (is_about_time && field.data_type.is_numeric() && self.numerals.digits(Point).whole == 5).then(|| {
        "read as numbers; if they are a spreadsheet's dates, format them as dates and save again".into()
    })
    }

    /// Why a column that looks like numbers or dates is text.
    fn why_text(&self) -> Option<String> {
        let (numerals, times) = (&self.numerals, &self.times);
        let (kind, misfit) = if self.count == 0 {
            return Some("TEXT, for want of any value (--type)".into());
        } else if self.with_units * 2 > self.count {
            let cure = if self.has_percentage { " (--type reads percentages)" } else { "" };
            return Some(format!("TEXT, because the numbers have units beside them{cure}"));
        } else if numerals.count * 2 >= self.count {
            let misfit = numerals.misfit.as_ref().or(numerals.other_currency.as_ref());
            ("numbers", misfit.or(numerals.identifier()))
        } else if times.count * 2 >= self.count {
            ("dates", times.misfit.as_ref())
        } else {
            return None;
        };
        Some(match misfit {
            Some(misfit) => {
                format!("TEXT and not {kind}, because of {misfit} (--type, --null)")
            }
            None => {
                format!("TEXT and not {kind}, to keep them as they are written (--type)")
            }
        })
    }
}
