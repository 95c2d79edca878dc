//! From all of a column's values to its type, and to the way that they are read.

mod habits;
mod notes;

pub use habits::Habits;
use pcube_model::{DataType, Error, Field, Result};
use unicode_normalization::is_nfc;

use super::{
    Amount, Cell, Kind, Reading, Witness, number,
    numerals::Numerals,
    time::Moment,
    times::{Times, Verdict},
    trimmed,
    words::{self, Booleans},
};
use crate::{
    DateOrder,
    DecimalMark::{self, Comma, Point},
    Options,
};

/// What one value looks like, taken alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    Missing,
    Number,
    Time,
    Boolean,
    Word,
}

impl Shape {
    pub fn of(cell: Cell) -> Self {
        let text = trimmed(cell.text);
        let is_number = |mark| number::read(text, mark, &mut String::new()).is_some();
        if cell.kind == Kind::Null || words::is_missing(text) || number::special(text).is_some() {
            Self::Missing
        } else if is_number(Point) || is_number(Comma) {
            Self::Number
        } else if Moment::parse(text).is_some() {
            Self::Time
        } else if text.eq_ignore_ascii_case("true") || text.eq_ignore_ascii_case("false") {
            Self::Boolean
        } else {
            Self::Word
        }
    }

    pub fn is_typed(self) -> bool {
        !matches!(self, Self::Missing | Self::Word)
    }
}

/// What a value turned out to be when it was added to its column's evidence.
#[derive(Clone, Copy, Debug)]
pub enum Parsed {
    Missing,
    Number(Amount),
    Time,
    Word,
}

/// All that matters of the values that a column has held, in constant space.
#[derive(Clone, Debug, Default)]
pub struct Evidence {
    /// Values that are neither NULL nor a word for it.
    count: u64,
    /// Words such as NA.
    markers: u64,
    /// Values that the file marks as strings.
    strings: u64,
    /// Values such as `12 kg` or `5%`.
    with_units: u64,
    has_percentage: bool,
    numerals: Numerals,
    times: Times,
    booleans: Booleans,
    not_boolean: bool,
    has_none: bool,
    /// The first text with an accent apart from its letter.
    decomposed: Option<Witness>,
}

impl Evidence {
    #[inline(always)]
    pub fn add(&mut self, cell: Cell, line: u64) -> Parsed {
        if cell.kind == Kind::Bare
            && let Some(value) = self.numerals.add_simple(cell.text, line)
        {
            self.count += 1;
            self.not_boolean = true;
            Parsed::Number(Amount::alike(value))
        } else if cell.kind == Kind::Null {
            Parsed::Missing
        } else {
            self.add_any(cell, line)
        }
    }

    fn add_any(&mut self, cell: Cell, line: u64) -> Parsed {
        let text = trimmed(cell.text);
        if !text.as_bytes().first().is_some_and(u8::is_ascii_digit) && words::is_missing(text) {
            self.markers += u64::from(!text.is_empty());
            // Beside yes and no, None is a third answer.
            self.has_none |= text.eq_ignore_ascii_case("none");
            return Parsed::Missing;
        }
        self.count += 1;
        self.strings += u64::from(cell.kind == Kind::String);
        self.not_boolean = self.not_boolean || !self.booleans.add(text);
        // Nothing is both a number and a date, so the likelier is tried first.
        let cell = Cell { text, ..cell };
        let is_time_first = self.times.count > self.numerals.count;
        let mut as_time = || self.times.add(text, line).then_some(Parsed::Time);
        let mut as_number = || self.numerals.add(cell, line).map(Parsed::Number);
        let typed = match is_time_first {
            true => as_time().or_else(as_number),
            false => as_number().or_else(as_time),
        };
        typed.unwrap_or_else(|| {
            self.add_text(text, line);
            Parsed::Word
        })
    }

    fn add_text(&mut self, text: &str, line: u64) {
        self.with_units += u64::from(number::has_unit(text));
        if let Some(number) = number::before_percent(text) {
            self.has_percentage = true;
            self.numerals.add_percentage(number, line);
        }
        if !text.is_ascii() && self.decomposed.is_none() && !is_nfc(text) {
            self.decomposed = Some(Witness::new(line, text));
        }
    }

    pub fn is_empty(&self) -> bool {
        self.count + self.markers == 0
    }

    /// The narrowest type that holds every value, and whether a double would keep every digit.
    pub fn data_type(&self, habits: Habits, options: &Options) -> (Option<DataType>, bool) {
        let digits = self.numerals.digits(self.likely_mark(habits, options));
        let is_marked_text = self.strings == self.count;
        let data_type = if self.count == 0 {
            None
        } else if self.is_numeric() && !is_marked_text {
            Some(digits.data_type())
        } else if self.times.count == self.count {
            Some(if self.times.has_time { DataType::Timestamp } else { DataType::Date })
        } else if !self.not_boolean
            && self.booleans.are_convincing(self.has_none)
            && !is_marked_text
        {
            Some(DataType::Boolean)
        } else {
            Some(DataType::Text)
        };
        (data_type, !digits.beyond_double)
    }

    /// The decimal mark, for uses that an open question does not change. The question is asked
    /// when the reading is settled.
    pub fn likely_mark(&self, habits: Habits, options: &Options) -> DecimalMark {
        self.decimal_mark(false, habits, options).unwrap_or(Point)
    }

    fn is_numeric(&self) -> bool {
        let Numerals { count, misfit, other_currency, .. } = &self.numerals;
        *count == self.count
            && misfit.is_none()
            && other_currency.is_none()
            && self.numerals.identifier().is_none()
    }

    /// How to read the values for `field`. Fails if there are two ways, or none for all of them.
    pub fn reading(
        &self,
        field: &Field,
        is_inferred: bool,
        habits: Habits,
        options: &Options,
    ) -> Result<Reading> {
        let data_type = field.data_type;
        let mut reading = Reading::plain(field, options);
        if data_type.is_numeric() {
            if let (Some(first), Some(other)) =
                (self.numerals.currency, &self.numerals.other_currency)
            {
                return Err(Error::invalid(format!("{other} is not in {first} as the others are")));
            }
            reading.mark =
                self.decimal_mark(data_type.is_integer() && !is_inferred, habits, options)?;
        } else if matches!(data_type, DataType::Date | DataType::Timestamp) {
            reading.order = options.date_order.map_or_else(|| self.date_order(), Ok)?.into();
        }
        Ok(reading)
    }

    /// Counts a choice between two ways as proof, once values have been converted by it.
    pub fn hold_to(&mut self, reading: &Reading) {
        if reading.data_type.is_numeric() {
            self.numerals.hold_to(reading.mark);
        }
    }

    /// `is_whole` says that the column is declared to hold integers.
    fn decimal_mark(
        &self,
        is_whole: bool,
        habits: Habits,
        options: &Options,
    ) -> Result<DecimalMark> {
        let numerals = &self.numerals;
        let two_ways = match (options.decimal, numerals.proof(Point), numerals.proof(Comma)) {
            (Some(mark), ..) => return Ok(mark),
            (_, Some(point), Some(comma)) => {
                return Err(Error::invalid(format!(
                    "{point} has a decimal point, but {comma} has a decimal comma; choose with \
                     --decimal point or --decimal comma, or keep them as text with --type"
                )));
            }
            (_, Some(_), None) => return Ok(Point),
            (_, None, Some(_)) => return Ok(Comma),
            (_, None, None) => &numerals.two_ways,
        };
        let Some(two_ways) = two_ways else { return Ok(habits.usual_mark()) };
        let has_points = numerals.digits(Comma).decimals < 3;
        habits.settle(has_points, is_whole).ok_or_else(|| {
            Error::invalid(format!(
                "{two_ways} may have thousands or decimals, and no other value tells which; say \
                 --decimal point (1,234.5) or --decimal comma (1.234,5)"
            ))
        })
    }

    fn date_order(&self) -> Result<DateOrder> {
        match self.times.verdict() {
            Verdict::Settled(order) => Ok(order),
            Verdict::Open(date) => Err(Error::invalid(format!(
                "{date} is a date in more than one order, and no other value tells which; say \
                 --date-order dmy, mdy or ymd"
            ))),
            Verdict::Conflict(not_day, not_month) => Err(Error::invalid(format!(
                "{not_day} cannot have its day first, and {not_month} cannot have its month first; \
                 choose with --date-order, or keep them as text with --type"
            ))),
        }
    }
}
