//! From all of a column's values to its type, and to the way that they are read.

mod notes;

use std::fmt;

use pcube_model::{DataType, Error, Result};
use unicode_normalization::is_nfc;

use super::{
    Cell, Kind, Reading, number,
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
    wording::quoted,
};

/// A value that a message can point to.
#[derive(Clone, Debug)]
pub struct Witness {
    line: u64,
    quoted: String,
}

impl Witness {
    pub fn new(line: u64, text: &str) -> Self {
        Self { line, quoted: quoted(text) }
    }
}

impl fmt::Display for Witness {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} on line {}", self.quoted, self.line)
    }
}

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

/// What the rest of a file says of its decimal mark, for columns that do not say it themselves.
#[derive(Clone, Copy, Debug)]
pub struct Habits {
    /// The mark that other columns prove, if they agree.
    proven: Option<DecimalMark>,
    delimiter: Option<u8>,
}

impl Habits {
    pub fn of(columns: &[Evidence], delimiter: Option<u8>) -> Self {
        let numeric =
            || columns.iter().map(|column| &column.numerals).filter(|n| n.misfit.is_none());
        let proven = match [Point, Comma].map(|mark| numeric().any(|n| n.proof(mark).is_some())) {
            [true, false] => Some(Point),
            [false, true] => Some(Comma),
            _ => None,
        };
        Self { proven, delimiter }
    }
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
    pub fn add(&mut self, cell: Cell, line: u64) {
        if cell.kind == Kind::Bare && self.numerals.add_count(cell.text) {
            self.count += 1;
            self.not_boolean = true;
        } else if cell.kind != Kind::Null {
            self.add_any(cell, line);
        }
    }

    fn add_any(&mut self, cell: Cell, line: u64) {
        let text = trimmed(cell.text);
        if !text.as_bytes().first().is_some_and(u8::is_ascii_digit) && words::is_missing(text) {
            self.markers += u64::from(!text.is_empty());
            // Beside yes and no, None is a third answer.
            self.has_none |= text.eq_ignore_ascii_case("none");
            return;
        }
        self.count += 1;
        self.strings += u64::from(cell.kind == Kind::String);
        self.not_boolean = self.not_boolean || !self.booleans.add(text);
        // Nothing is both a number and a date, so the likelier is tried first.
        let cell = Cell { text, ..cell };
        let is_typed = match self.times.count > self.numerals.count {
            true => self.times.add(text, line) || self.numerals.add(cell, line),
            false => self.numerals.add(cell, line) || self.times.add(text, line),
        };
        if !is_typed {
            self.add_text(text, line);
        }
    }

    fn add_text(&mut self, text: &str, line: u64) {
        self.with_units += u64::from(number::has_unit(text));
        if !text.is_ascii() && self.decomposed.is_none() && !is_nfc(text) {
            self.decomposed = Some(Witness::new(line, text));
        }
    }

    pub fn is_empty(&self) -> bool {
        self.count + self.markers == 0
    }

    /// The narrowest type that holds every value, and whether a double would keep every digit.
    pub fn data_type(&self, habits: Habits, options: &Options) -> (Option<DataType>, bool) {
        // An open question does not change the kind of type, and is asked when the reading is settled.
        let mark = self.decimal_mark(false, habits, options).unwrap_or(Point);
        let digits = self.numerals.digits(mark);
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

    fn is_numeric(&self) -> bool {
        let Numerals { count, misfit, other_currency, .. } = &self.numerals;
        *count == self.count && misfit.is_none() && other_currency.is_none()
    }

    /// How to read the values as `data_type`. Fails if there are two ways, or none for all of them.
    pub fn reading(
        &self,
        data_type: DataType,
        is_inferred: bool,
        habits: Habits,
        options: &Options,
    ) -> Result<Reading> {
        let mut reading = Reading::plain(data_type, options);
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
        let Some(two_ways) = two_ways else { return Ok(habits.proven.unwrap_or(Point)) };
        let has_points = numerals.digits(Comma).decimals < 3;

        match (habits.proven, habits.delimiter) {
            (Some(mark), _) => Ok(mark),
            // Where commas separate fields, and in JSON, they rarely separate fractions too.
            (None, Some(b',') | None) => Ok(Point),
            (None, _) if is_whole && !has_points => Ok(Point),
            (None, Some(delimiter)) if has_points && delimiter != b';' => Ok(Point),
            (None, _) => Err(Error::invalid(format!(
                "{two_ways} may have thousands or decimals, and no other value tells which; say \
                 --decimal point (1,234.5) or --decimal comma (1.234,5)"
            ))),
        }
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
