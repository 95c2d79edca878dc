//! One date or time, in the usual spellings.

use crate::DateOrder;

pub const DAY_MICROS: i64 = 86_400_000_000;

/// A date with an optional time of day.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Moment {
    pub day: Day,
    /// From the day's midnight in UTC, so an offset can take it outside the day.
    pub micros: Option<i64>,
    /// The year had two digits: 69 to 99 are taken as 19xx, the rest as 20xx.
    pub short_year: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Day {
    /// Days since 1970.
    Known(i32),
    /// As in `09-Mar-24`: the day, and the day that it is if the year is said to come first.
    Named(i32, Option<i32>),
    /// Three numbers whose order is not known, and whether the first has two digits, as a year has.
    Numbers([u16; 3], bool),
}

impl Moment {
    pub fn parse(text: &str) -> Option<Self> {
        if !(6..=64).contains(&text.len()) {
            return None;
        }
        let mut scanner = Scanner(text.as_bytes());
        let (day, short_year) = scanner.date()?;
        let micros = if scanner.0.is_empty() { None } else { Some(scanner.time()?) };
        scanner.0.is_empty().then_some(Self { day, micros, short_year })
    }

    /// `20240309`, which counts as a date only in a column that is known to hold dates.
    pub fn parse_compact(text: &str) -> Option<Self> {
        let mut scanner = Scanner(text.as_bytes());
        let day = Day::Known(scanner.compact_date()?);
        scanner.0.is_empty().then_some(Self { day, micros: None, short_year: false })
    }

    /// Days since 1970, if it is a real day when read in that order.
    pub fn days(self, order: DateOrder) -> Option<i32> {
        let year = |year| if self.short_year { century(year) } else { year };
        match (self.day, order) {
            (Day::Named(_, year_first), DateOrder::YearFirst) => year_first,
            (Day::Known(days) | Day::Named(days, _), _) => Some(days),
            (Day::Numbers([d, m, y], _), DateOrder::DayFirst)
            | (Day::Numbers([m, d, y], _), DateOrder::MonthFirst) => civil(year(y), m, d),
            (Day::Numbers([y, m, d], _), DateOrder::YearFirst) => {
                civil(century(y), m, d).filter(|_| self.short_year)
            }
        }
    }
}

fn century(short_year: u16) -> u16 {
    short_year + if short_year < 69 { 2000 } else { 1900 }
}

/// Days since 1970 of a real day of the Gregorian calendar.
fn civil(year: u16, month: u16, day: u16) -> Option<i32> {
    const DAYS_BEFORE: [u16; 13] = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365];
    let is_leap = year.is_multiple_of(4) && (!year.is_multiple_of(100) || year.is_multiple_of(400));
    let before =
        |month: u16| Some(DAYS_BEFORE.get(usize::from(month))? + u16::from(is_leap && month >= 2));
    let (start, end) = (before(month.checked_sub(1)?)?, before(month)?);
    let past = i32::from(year) - 1;
    (year > 0 && (1..=end - start).contains(&day))
        .then(|| past * 365 + past / 4 - past / 100 + past / 400 + i32::from(start + day) - 719_163)
}

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// The text that is still to be read.
#[derive(Clone, Copy)]
struct Scanner<'a>(&'a [u8]);

impl<'a> Scanner<'a> {
    /// The day, and whether its year is short.
    fn date(&mut self) -> Option<(Day, bool)> {
        if !self.0.first()?.is_ascii_digit() {
            if self.attempt(|scanner| scanner.name(&WEEKDAYS)).is_some() {
                self.run(|byte| b", ".contains(&byte));
            }
            if !self.0.first()?.is_ascii_digit() {
                return self.month_first();
            }
        }
        if self.0.get(8) == Some(&b'T')
            && let Some(days) = self.attempt(Self::compact_date)
        {
            return Some((Day::Known(days), false));
        }
        let (first, first_len) = self.number(4)?;
        self.attempt(|scanner| scanner.named_month(first, first_len))
            .or_else(|| self.numbers(first, first_len))
    }

    /// The rest of `2024-03-09`, `09.03.2024` or `3/9/24`.
    fn numbers(&mut self, first: u16, first_len: usize) -> Option<(Day, bool)> {
        let separator = self.one_of(b"-/.")?;
        let (second, second_len) = self.number(2)?;
        self.one_of(&[separator])?;
        let (third, third_len) = self.number(4)?;
        // With points and no padding, 1.2.10 is a version.
        let is_padded = separator != b'.' || (first_len, second_len) == (2, 2);
        let unordered = Day::Numbers([first, second, third], first_len == 2);
        match (first_len, third_len) {
            (4, 1 | 2) => Some((Day::Known(civil(first, second, third)?), false)),
            (1 | 2, 4) => Some((unordered, false)),
            (1 | 2, 2) if is_padded => Some((unordered, true)),
            _ => None,
        }
    }

    /// The rest of `9 March 2024`, `09-Mar-24` or `2024-Mar-09`.
    fn named_month(&mut self, first: u16, first_len: usize) -> Option<(Day, bool)> {
        self.ordinal_ending();
        self.gap();
        let month = self.name(&MONTHS)?;
        self.gap();
        if first_len == 4 {
            return Some((Day::Known(civil(first, month, self.number(2)?.0)?), false));
        }
        let mut ahead = *self;
        match self.year_of(month, first)? {
            (Day::Known(days), true) if first_len == 2 => {
                Some((Day::Named(days, civil(century(first), month, ahead.number(2)?.0)), true))
            }
            date => Some(date),
        }
    }

    /// `March 9th, 2024`.
    fn month_first(&mut self) -> Option<(Day, bool)> {
        let month = self.name(&MONTHS)?;
        self.gap();
        let (day, _) = self.number(2)?;
        self.ordinal_ending();
        (!self.gap().is_empty()).then(|| self.year_of(month, day))?
    }

    fn year_of(&mut self, month: u16, day: u16) -> Option<(Day, bool)> {
        match self.number(4)? {
            (year, 4) => Some((Day::Known(civil(year, month, day)?), false)),
            (year, 2) => Some((Day::Known(civil(century(year), month, day)?), true)),
            _ => None,
        }
    }

    fn compact_date(&mut self) -> Option<i32> {
        civil(self.digits(4)?, self.digits(2)?, self.digits(2)?)
    }

    /// What follows a date: a time of day, perhaps with AM or PM, perhaps with a zone.
    fn time(&mut self) -> Option<i64> {
        let joint = self.one_of(b"Tt ,:_")?;
        self.spaces();
        let (hour, _) = self.number(2)?;
        let is_compact = joint == b'T' && self.0.first()?.is_ascii_digit();
        let mut sexagesimal = || {
            self.attempt(|scanner| {
                if !is_compact {
                    scanner.one_of(b":")?;
                }
                scanner.digits(2).filter(|&value| value < 60).map(i64::from)
            })
        };
        let (minute, second) = (sexagesimal()?, sexagesimal());
        let fraction = second.and_then(|_| self.attempt(Self::fraction)).unwrap_or(0);
        let hour = match self.attempt(Self::is_afternoon) {
            Some(pm) if (1..=12).contains(&hour) => hour % 12 + if pm { 12 } else { 0 },
            Some(_) => return None,
            None => hour,
        };
        let micros =
            ((i64::from(hour) * 60 + minute) * 60 + second.unwrap_or(0)) * 1_000_000 + fraction;
        (micros <= DAY_MICROS).then_some(micros - self.offset_minutes()? * 60_000_000)
    }

    /// Microseconds. Finer digits are dropped.
    fn fraction(&mut self) -> Option<i64> {
        self.one_of(b".,")?;
        let digits = self.run(|byte| byte.is_ascii_digit());
        let padded = digits.iter().chain(b"000000").take(6);
        (!digits.is_empty())
            .then(|| padded.fold(0, |sum, digit| sum * 10 + i64::from(digit - b'0')))
    }

    fn is_afternoon(&mut self) -> Option<bool> {
        self.spaces();
        let letter = self.one_of(b"aApP")?;
        self.one_of(b".");
        self.one_of(b"mM")?;
        self.one_of(b".");
        Some(letter.eq_ignore_ascii_case(&b'p'))
    }

    /// Names such as EST or IST are not read: each stands for several zones.
    fn offset_minutes(&mut self) -> Option<i64> {
        self.spaces();
        if !matches!(
            self.run(|byte| byte.is_ascii_alphabetic()),
            b"" | b"Z" | b"z" | b"UTC" | b"GMT"
        ) {
            return None;
        }
        let Some(sign) = self.one_of(b"+-") else { return Some(0) };
        let (hours, _) = self.number(2)?;
        let has_minutes =
            self.one_of(b":").is_some() || self.0.first().is_some_and(u8::is_ascii_digit);
        let minutes = if has_minutes { self.digits(2)? } else { 0 };
        // Go prints the zone's name after its offset.
        self.0 = self.0.strip_prefix(b" UTC").unwrap_or(self.0);
        let offset = i64::from(hours * 60 + minutes);
        (hours <= 15 && minutes < 60).then_some(if sign == b'-' { -offset } else { offset })
    }

    /// The position, from 1, of the name of which this is at least the first three letters.
    fn name(&mut self, names: &[&str]) -> Option<u16> {
        let word = self.run(|byte| byte.is_ascii_alphabetic());
        if word.len() < 3 {
            return None;
        }
        let starts = |name: &&str| {
            name.as_bytes().get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word))
        };
        names.iter().position(starts).map(|index| index as u16 + 1)
    }

    fn ordinal_ending(&mut self) {
        if let [b's', b't', rest @ ..] | [b'n' | b'r', b'd', rest @ ..] | [b't', b'h', rest @ ..] =
            self.0
        {
            self.0 = rest;
        }
    }

    fn gap(&mut self) -> &'a [u8] {
        self.run(|byte| matches!(byte, b' ' | b'-' | b'/' | b'.' | b','))
    }

    /// Spaces, including the narrow one that some systems put before AM and PM.
    fn spaces(&mut self) {
        self.run(|byte| byte == b' ');
        self.0 = self.0.strip_prefix("\u{202f}".as_bytes()).unwrap_or(self.0);
    }

    /// A number of up to `most` digits, and how many it had.
    fn number(&mut self, most: usize) -> Option<(u16, usize)> {
        let len = self.0.iter().take(most).take_while(|byte| byte.is_ascii_digit()).count();
        let (digits, rest) = self.0.split_at(len);
        self.0 = rest;
        (len > 0)
            .then(|| (digits.iter().fold(0, |sum, digit| sum * 10 + u16::from(digit - b'0')), len))
    }

    fn digits(&mut self, count: usize) -> Option<u16> {
        self.number(count).filter(|&(_, len)| len == count).map(|(value, _)| value)
    }

    fn one_of(&mut self, bytes: &[u8]) -> Option<u8> {
        let (&first, rest) =
            self.0.split_first().filter(|(first, _)| bytes.iter().any(|b| b == *first))?;
        self.0 = rest;
        Some(first)
    }

    fn run(&mut self, belongs: impl Fn(u8) -> bool) -> &'a [u8] {
        let (run, rest) = self.0.split_at(self.0.iter().take_while(|&&byte| belongs(byte)).count());
        self.0 = rest;
        run
    }

    /// Consumes nothing unless `read` succeeds.
    fn attempt<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let mut ahead = *self;
        read(&mut ahead).inspect(|_| *self = ahead)
    }
}
