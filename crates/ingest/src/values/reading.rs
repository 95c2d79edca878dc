//! Converting values to a type, never by rounding or guessing unless told to.

use std::{borrow::Cow, sync::Arc};

use pcube_model::{Column, DataType, Strings, Values};
use unicode_normalization::UnicodeNormalization;
use xxhash_rust::xxh3::xxh3_64;

use super::{
    Cell, Kind,
    number::{self, Misfit},
    time::{DAY_MICROS, Day, Moment},
    trimmed, words,
};
use crate::{DateOrder, DecimalMark, Options, wording::quoted};

/// How one column's values are read.
#[derive(Clone, Copy, Debug)]
pub struct Reading {
    pub data_type: DataType,
    pub mark: DecimalMark,
    /// Without one, only dates that need none are read.
    pub order: Option<DateOrder>,
    pub round: bool,
    pub normalize: bool,
}

impl Reading {
    /// The reading that assumes nothing but what `options` say.
    pub fn plain(data_type: DataType, options: &Options) -> Self {
        let Options { decimal, date_order: order, round, normalize, .. } = *options;
        Self { data_type, mark: decimal.unwrap_or(DecimalMark::Point), order, round, normalize }
    }

    fn mark_for(&self, kind: Kind) -> DecimalMark {
        if kind == Kind::Number { DecimalMark::Point } else { self.mark }
    }

    fn double(&self, cell: Cell, scratch: &mut String) -> Result<f64, Fault> {
        match number::read(cell.text, self.mark_for(cell.kind), scratch) {
            Some(written) => written.plain.to_double().ok_or(Fault::OutOfRange),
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
                let written = number::read(cell.text, self.mark_for(cell.kind), scratch);
                let plain = written.ok_or(Fault::Malformed)?.plain;
                plain.scaled(self.data_type.scale(), self.round).map_err(|misfit| match misfit {
                    Misfit::TooLarge => Fault::OutOfRange,
                    Misfit::TooPrecise => Fault::TooPrecise,
                })
            }
        }
    }

    fn micros(&self, text: &str) -> Result<i64, Fault> {
        let moment = Moment::parse(text).or_else(|| Moment::parse_compact(text));
        let moment = moment.ok_or(Fault::Malformed)?;
        let days = match (moment.day, self.order) {
            (Day::Known(days), _) => days,
            (_, Some(order)) => moment.days(order).ok_or(Fault::Malformed)?,
            (_, None) => return Err(Fault::NeedsOrder),
        };
        Ok(i64::from(days) * DAY_MICROS + moment.micros.unwrap_or(0))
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
