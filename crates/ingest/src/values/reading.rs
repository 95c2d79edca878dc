//! Converting values to a type, never by rounding or guessing unless told to.

use std::{borrow::Cow, sync::Arc};

use pcube_model::{Column, DataType, Field, Strings, Values};
use unicode_normalization::UnicodeNormalization;
use xxhash_rust::xxh3::xxh3_64;

use super::{
    Cell, Kind, epoch,
    number::{self, Misfit, Plain},
    time::{DAY_MICROS, Day, Moment},
    trimmed, words,
};
use crate::{DateOrder, DecimalMark, Options, TimeUnit, columns::stated_type, wording::quoted};

/// How one column's values are read.
#[derive(Clone, Copy, Debug)]
pub struct Reading {
    pub data_type: DataType,
    pub mark: DecimalMark,
    /// Without one, only dates that need none are read.
    pub order: Option<DateOrder>,
    pub round: bool,
    pub normalize: bool,
    /// `--type` names the column, so percentages and counts of time since 1970 are meant.
    pub is_stated: bool,
    pub epoch: Option<TimeUnit>,
}

impl Reading {
    /// The reading that assumes nothing but what `options` say.
    pub fn plain(field: &Field, options: &Options) -> Self {
        Self {
            data_type: field.data_type,
            mark: options.decimal.unwrap_or(DecimalMark::Point),
            order: options.date_order,
            round: options.round,
            normalize: options.normalize,
            is_stated: stated_type(&field.name, options).is_some(),
            epoch: options.epoch,
        }
    }

    fn mark_for(&self, kind: Kind) -> DecimalMark {
        if kind == Kind::Number { DecimalMark::Point } else { self.mark }
    }

    #[inline]
    fn number<'a>(&self, cell: Cell<'a>, scratch: &'a mut String) -> Option<Plain<'a>> {
        let mark = self.mark_for(cell.kind);
        if self.is_stated && cell.text.contains(['%', '％']) {
            return number::read_percentage(cell.text, mark, scratch);
        }
        number::read(cell.text, mark, scratch).map(|written| written.plain)
    }

    fn double(&self, cell: Cell, scratch: &mut String) -> Result<f64, Fault> {
        match self.number(cell, scratch) {
            Some(plain) => plain.to_double().ok_or(Fault::OutOfRange),
            None => number::special(cell.text).ok_or(Fault::Malformed),
        }
    }

    /// The integer that stands for the value, in any of the types that are held so.
    fn integer(&self, cell: Cell, scratch: &mut String) -> Result<i128, Fault> {
        match self.data_type {
            DataType::Boolean => words::boolean(cell.text).map(i128::from).ok_or(Fault::Malformed),
            DataType::Timestamp => self.micros(cell.text).map(i128::from),
            DataType::Date => match self.micros(cell.text)? {
                micros if micros % DAY_MICROS == 0 => Ok((micros / DAY_MICROS).into()),
                _ => Err(Fault::HasTime),
            },
            _ => {
                let plain = self.number(cell, scratch).ok_or(Fault::Malformed)?;
                plain.scaled(self.data_type.scale(), self.round).map_err(|misfit| match misfit {
                    Misfit::TooLarge => Fault::OutOfRange,
                    Misfit::TooPrecise => Fault::TooPrecise,
                })
            }
        }
    }

    fn micros(&self, text: &str) -> Result<i64, Fault> {
        let compact = || Moment::parse_compact(text).filter(|_| self.epoch.is_none());
        let Some(moment) = Moment::parse(text).or_else(compact) else {
            return self.micros_since_1970(text);
        };
        let days = match (moment.day, self.order) {
            (Day::Known(days), _) | (Day::Named(days, _), None) => days,
            (_, Some(order)) => moment.days(order).ok_or(Fault::Malformed)?,
            (_, None) => return Err(Fault::NeedsOrder),
        };
        Ok(i64::from(days) * DAY_MICROS + moment.micros.unwrap_or(0))
    }

    fn micros_since_1970(&self, text: &str) -> Result<i64, Fault> {
        let count = Plain::parse(text).ok_or(Fault::Malformed)?;
        let unit = self.epoch.or_else(|| epoch::unit_of(count).filter(|_| self.is_stated));
        epoch::micros(count, unit.ok_or(Fault::NeedsUnit)?).ok_or(Fault::OutOfRange)
    }

    #[cold]
    fn explain(&self, fault: Fault, text: &str) -> String {
        let (data_type, text) = (self.data_type, quoted(text));
        match fault {
            Fault::Malformed => format!("{text} is not a valid {data_type}"),
            Fault::OutOfRange => format!("{text} is out of range for {data_type}"),
            Fault::TooPrecise => {
                format!("{text} has more decimals than {data_type} holds (--round rounds it)")
            }
            Fault::HasTime => format!("{text} has a time of day, which a DATE would lose"),
            Fault::NeedsUnit => format!(
                "{text} is not a valid {data_type} (if it counts from 1970, say --epoch s, ms, us or ns)"
            ),
            Fault::NeedsOrder => format!("{text} needs --date-order dmy, mdy or ymd"),
        }
    }
}

#[derive(Clone, Copy)]
enum Fault {
    Malformed,
    OutOfRange,
    TooPrecise,
    HasTime,
    NeedsOrder,
    NeedsUnit,
}

/// A column that grows by a value at a time.
pub struct Builder {
    reading: Reading,
    range: (i128, i128),
    slots: Slots,
    null_rows: Vec<usize>,
    rows: usize,
    scratch: String,
}

enum Slots {
    Int(Vec<i64>),
    Wide(Vec<i128>),
    Float(Vec<f64>),
    Text(Vec<u32>, Dictionary),
}

impl Builder {
    pub fn new(reading: Reading) -> Self {
        let slots = match reading.data_type {
            DataType::Double => Slots::Float(Vec::new()),
            DataType::Text => Slots::Text(Vec::new(), Dictionary::default()),
            DataType::Decimal { precision: 19.., .. } => Slots::Wide(Vec::new()),
            _ => Slots::Int(Vec::new()),
        };
        let range = reading.data_type.int_range().unwrap_or_default();
        Self { reading, range, slots, null_rows: Vec::new(), rows: 0, scratch: String::new() }
    }

    /// Adds a value, or says why it cannot.
    #[inline(always)]
    pub fn push(&mut self, cell: Cell) -> Result<(), String> {
        if let (DataType::BigInt, Slots::Int(ints)) = (self.reading.data_type, &mut self.slots)
            && cell.kind != Kind::Null
            && let Some(int) = number::small_integer(cell.text)
        {
            ints.push(int);
            self.rows += 1;
            return Ok(());
        }
        self.push_any(cell)
    }

    fn push_any(&mut self, cell: Cell) -> Result<(), String> {
        if cell.kind == Kind::Null {
            self.push_null();
        } else if let Err(fault) = self.push_value(cell) {
            if !words::is_missing(trimmed(cell.text)) {
                return Err(self.reading.explain(fault, cell.text));
            }
            self.push_null();
        }
        self.rows += 1;
        Ok(())
    }

    #[inline]
    fn push_value(&mut self, cell: Cell) -> Result<(), Fault> {
        let Self { reading, range: (least, most), scratch, .. } = self;
        let tidy = || Cell { text: trimmed(cell.text), ..cell };
        let mut integer = || {
            let quick = reading.data_type.is_integer().then(|| number::small_integer(cell.text));
            let int = quick
                .flatten()
                .map_or_else(|| reading.integer(tidy(), scratch), |int| Ok(int.into()))?;
            if (*least..=*most).contains(&int) { Ok(int) } else { Err(Fault::OutOfRange) }
        };
        match &mut self.slots {
            Slots::Int(ints) => ints.push(integer()? as i64),
            Slots::Wide(ints) => ints.push(integer()?),
            Slots::Float(floats) => floats.push(reading.double(tidy(), scratch)?),
            Slots::Text(codes, dictionary) => {
                let text = match reading.normalize && !cell.text.is_ascii() {
                    true => Cow::Owned(cell.text.nfc().collect()),
                    false => Cow::Borrowed(cell.text),
                };
                codes.push(dictionary.code(&text));
            }
        }
        Ok(())
    }

    fn push_null(&mut self) {
        self.null_rows.push(self.rows);
        self.resize(self.rows + 1);
    }

    /// Takes back the last value, whose row turned out bad.
    pub fn pop(&mut self) {
        self.rows -= 1;
        self.null_rows.pop_if(|row| *row == self.rows);
        self.resize(self.rows);
    }

    fn resize(&mut self, rows: usize) {
        match &mut self.slots {
            Slots::Int(ints) => ints.resize(rows, 0),
            Slots::Wide(ints) => ints.resize(rows, 0),
            Slots::Float(floats) => floats.resize(rows, 0.0),
            Slots::Text(codes, _) => codes.resize(rows, 0),
        }
    }

    /// The values so far. The builder starts afresh.
    pub fn take(&mut self) -> Column {
        let Self { slots, null_rows, rows, .. } = std::mem::replace(self, Self::new(self.reading));
        let values = match slots {
            Slots::Int(ints) => Values::Int(ints),
            Slots::Wide(ints) => Values::Wide(ints),
            Slots::Float(floats) => Values::Float(floats),
            Slots::Text(codes, dictionary) => {
                Values::Text { codes, dictionary: Arc::new(dictionary.strings) }
            }
        };
        let nulls = (!null_rows.is_empty()).then(|| {
            let mut nulls = vec![false; rows];
            null_rows.into_iter().for_each(|row| nulls[row] = true);
            nulls
        });
        Column { values, nulls }
    }
}

/// Gives repeated strings one code. A batch's dictionary may hold a string twice, so a small cache
/// of recent codes does the work of a hash map without allocating for each string.
#[derive(Default)]
pub struct Dictionary {
    pub strings: Strings,
    recent: Vec<u32>,
}

impl Dictionary {
    const CACHED_CODES: usize = 8192;

    #[inline]
    pub fn code(&mut self, text: &str) -> u32 {
        if self.recent.is_empty() {
            self.recent = vec![u32::MAX; Self::CACHED_CODES];
        }
        let home = xxh3_64(text.as_bytes()) as usize % Self::CACHED_CODES;
        // Two slots a string, so that two frequent strings do not keep evicting each other.
        for code in [self.recent[home], self.recent[home ^ 1]] {
            if code != u32::MAX && self.strings.get(code as usize) == text {
                return code;
            }
        }
        self.recent[home ^ 1] = self.recent[home];
        self.recent[home] = self.strings.push(text);
        self.recent[home]
    }
}
