//! The proleptic Gregorian calendar in UTC, on days and microseconds since 1970-01-01.
//!
//! These run for every row, so they work on bare integers and have few branches. They are right
//! for the years 1 to 9999, and neither panic nor wrap outside them.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{DataType, Error, Result};

/// The microseconds in a second.
pub const SECOND_MICROS: i64 = 1_000_000;
/// The microseconds in a day.
pub const DAY_MICROS: i64 = 86_400 * SECOND_MICROS;

/// Years are counted from 1 March, so that the leap day comes last, and from far enough back that
/// every count is positive.
const YEAR_SHIFT: i64 = 400 * 1000;
const DAY_SHIFT: i64 = 719_468 + 146_097 * 1000;

/// The day with that year, month and day, if there is one in the years 1 to 9999.
pub fn days_from_civil(year: i64, month: i64, day: i64) -> Option<i64> {
    let exists = (1..=9999).contains(&year)
        && (1..=12).contains(&month)
        && (1..=days_in_month(year, month)).contains(&day);
    exists.then(|| month_start(year, month) + day - 1)
}

/// A day's year, month and day.
#[inline]
pub fn civil_from_days(days: i64) -> (i64, i64, i64) {
    let quarters = 4 * (days.clamp(-DAY_SHIFT, DAY_SHIFT) + DAY_SHIFT) as u32 + 3;
    let (century, quarters) = (quarters / 146_097, (quarters % 146_097) | 3);
    let (year, day_of_year) = (100 * century + quarters / 1461, quarters % 1461 / 4);
    let month = (5 * day_of_year + 2) / 153;
    let day = day_of_year - (153 * month + 2) / 5 + 1;
    let (year, month) = if month < 10 { (year, month + 3) } else { (year + 1, month - 9) };
    (i64::from(year) - YEAR_SHIFT, month.into(), day.into())
}

#[inline]
pub(crate) fn month_start(year: i64, month: i64) -> i64 {
    let (year, month) = if month > 2 { (year, month - 3) } else { (year - 1, month + 9) };
    let year = year + YEAR_SHIFT;
    year * 365 + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 - DAY_SHIFT
}

pub(crate) fn days_in_month(year: i64, month: i64) -> i64 {
    match month {
        2 => 28 + i64::from(year % 4 == 0 && (year % 100 != 0 || year % 400 == 0)),
        4 | 6 | 9 | 11 => 30,
        _ => 31,
    }
}

/// A stretch of the calendar. Stored by position.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[allow(missing_docs, reason = "the names say it all")]
pub enum TimeUnit {
    Microsecond,
    Millisecond,
    Second,
    Minute,
    Hour,
    Day,
    /// From Monday.
    Week,
    Month,
    Quarter,
    Year,
    Decade,
}

const UNIT_NAMES: [(TimeUnit, &[&str]); 11] = [
    (TimeUnit::Microsecond, &["microsecond", "us", "usec"]),
    (TimeUnit::Millisecond, &["millisecond", "ms", "msec"]),
    (TimeUnit::Second, &["second", "s", "sec"]),
    (TimeUnit::Minute, &["minute", "m", "min"]),
    (TimeUnit::Hour, &["hour", "h", "hr"]),
    (TimeUnit::Day, &["day", "d"]),
    (TimeUnit::Week, &["week", "w"]),
    (TimeUnit::Month, &["month", "mon"]),
    (TimeUnit::Quarter, &["quarter", "qtr"]),
    (TimeUnit::Year, &["year", "y", "yr"]),
    (TimeUnit::Decade, &["decade"]),
];

impl TimeUnit {
    /// The unit with that name, abbreviation or plural, in any case.
    pub fn parse(name: &str) -> Result<Self> {
        let lower = name.to_ascii_lowercase();
        let find = |name: &str| UNIT_NAMES.iter().find(|(_, names)| names.contains(&name));
        let found = find(&lower).or_else(|| find(lower.strip_suffix('s')?));
        found.map(|(unit, _)| *unit).ok_or_else(|| {
            let known = UNIT_NAMES.map(|(_, names)| names[0]).join(", ");
            Error::invalid(format!("{name:?} is not a unit of time; the units are {known}"))
        })
    }

    /// Its length, as months and microseconds, of which one is zero.
    #[inline]
    pub(crate) fn length(self) -> (i64, i64) {
        match self {
            Self::Microsecond => (0, 1),
            Self::Millisecond => (0, 1000),
            Self::Second => (0, SECOND_MICROS),
            Self::Minute => (0, 60 * SECOND_MICROS),
            Self::Hour => (0, 3600 * SECOND_MICROS),
            Self::Day => (0, DAY_MICROS),
            Self::Week => (0, 7 * DAY_MICROS),
            Self::Month => (1, 0),
            Self::Quarter => (3, 0),
            Self::Year => (12, 0),
            Self::Decade => (120, 0),
        }
    }

    /// Which unit holds the timestamp, counting from the one that holds 1970-01-01.
    #[inline(always)]
    pub fn number(self, micros: i64) -> i64 {
        let days = micros.div_euclid(DAY_MICROS);
        match self.length() {
            _ if self == Self::Week => (days + 3).div_euclid(7),
            (0, length) => micros.div_euclid(length),
            (months, _) => {
                let (year, month, _) = civil_from_days(days);
                ((year - 1970) * 12 + month - 1).div_euclid(months)
            }
        }
    }

    /// The start of the unit that holds the timestamp.
    #[inline(always)]
    pub fn truncate(self, micros: i64) -> i64 {
        let number = self.number(micros);
        match self.length() {
            _ if self == Self::Week => (number * 7 - 3).saturating_mul(DAY_MICROS),
            (0, length) => number.saturating_mul(length),
            (months, _) => {
                let month = number * months;
                month_start(1970 + month.div_euclid(12), month.rem_euclid(12) + 1)
                    .saturating_mul(DAY_MICROS)
            }
        }
    }
}

impl fmt::Display for TimeUnit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(UNIT_NAMES[*self as usize].1[0])
    }
}

/// What EXTRACT takes from a timestamp. Stored by position.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum DatePart {
    /// The unit's place in the next larger one, as on a clock or calendar. Seconds and
    /// milliseconds keep their fractions, and count from the start of the minute.
    Unit(TimeUnit),
    /// The day of the week, from Sunday as 0.
    DayOfWeek,
    /// The day of the week, from Monday as 1.
    IsoDayOfWeek,
    /// The day of the year, from 1.
    DayOfYear,
    /// The year that the ISO week belongs to.
    IsoYear,
    /// The century; the 21st began in 2001.
    Century,
    /// Seconds since 1970 began, with their fraction.
    Epoch,
}

const PART_NAMES: [(DatePart, &str); 6] = [
    (DatePart::DayOfWeek, "dow"),
    (DatePart::IsoDayOfWeek, "isodow"),
    (DatePart::DayOfYear, "doy"),
    (DatePart::IsoYear, "isoyear"),
    (DatePart::Century, "century"),
    (DatePart::Epoch, "epoch"),
];

impl DatePart {
    pub(crate) fn parse(name: &str) -> Result<Self> {
        match PART_NAMES.iter().find(|(_, known)| known.eq_ignore_ascii_case(name)) {
            Some((part, _)) => Ok(*part),
            None => TimeUnit::parse(name).map(Self::Unit).map_err(|error| {
                let others = PART_NAMES.map(|(_, name)| name).join(", ");
                Error::invalid(format!("{error}; EXTRACT also takes {others}"))
            }),
        }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Unit(unit) => UNIT_NAMES[unit as usize].1[0],
            _ => PART_NAMES.iter().find(|(part, _)| *part == self).map_or("", |(_, name)| name),
        }
    }

    pub(crate) fn data_type(self) -> DataType {
        match self {
            Self::Unit(TimeUnit::Second) => DataType::Decimal { precision: 8, scale: 6 },
            Self::Unit(TimeUnit::Millisecond) => DataType::Decimal { precision: 8, scale: 3 },
            Self::Epoch => DataType::Decimal { precision: 18, scale: 6 },
            _ => DataType::BigInt,
        }
    }

    /// That part of the timestamp, unscaled.
    #[inline(always)]
    pub fn of(self, micros: i64) -> i64 {
        use TimeUnit as U;
        let days = micros.div_euclid(DAY_MICROS);
        let thursday = || (days + 3).div_euclid(7) * 7;
        let day_of_year = |days| days - month_start(civil_from_days(days).0, 1) + 1;
        match self {
            Self::Unit(U::Microsecond | U::Millisecond | U::Second) => {
                micros.rem_euclid(60 * SECOND_MICROS)
            }
            Self::Unit(U::Minute) => U::Minute.number(micros).rem_euclid(60),
            Self::Unit(U::Hour) => U::Hour.number(micros).rem_euclid(24),
            Self::Unit(U::Day) => civil_from_days(days).2,
            Self::Unit(U::Week) => (day_of_year(thursday()) + 6) / 7,
            Self::Unit(U::Month) => civil_from_days(days).1,
            Self::Unit(U::Quarter) => (civil_from_days(days).1 + 2) / 3,
            Self::Unit(U::Year) => civil_from_days(days).0,
            Self::Unit(U::Decade) => civil_from_days(days).0 / 10,
            Self::DayOfWeek => (days + 4).rem_euclid(7),
            Self::IsoDayOfWeek => (days + 3).rem_euclid(7) + 1,
            Self::DayOfYear => day_of_year(days),
            Self::IsoYear => civil_from_days(thursday()).0,
            Self::Century => (civil_from_days(days).0 + 99) / 100,
            Self::Epoch => micros,
        }
    }

    /// For a part that starts over now and then, its least and greatest value.
    pub fn cycle(self) -> Option<(i64, i64)> {
        use TimeUnit as U;
        Some(match self {
            Self::Unit(U::Microsecond | U::Millisecond | U::Second) => (0, 60 * SECOND_MICROS - 1),
            Self::Unit(U::Minute) => (0, 59),
            Self::Unit(U::Hour) => (0, 23),
            Self::Unit(U::Day) => (1, 31),
            Self::Unit(U::Week) => (1, 53),
            Self::Unit(U::Month) => (1, 12),
            Self::Unit(U::Quarter) => (1, 4),
            Self::DayOfWeek => (0, 6),
            Self::IsoDayOfWeek => (1, 7),
            Self::DayOfYear => (1, 366),
            Self::Unit(U::Year | U::Decade) | Self::IsoYear | Self::Century | Self::Epoch => {
                return None;
            }
        })
    }

    /// Whether the part starts over between the two timestamps. If not, it never falls there.
    pub fn starts_over(self, from: i64, to: i64) -> bool {
        use TimeUnit as U;
        let round = |micros: i64| match self {
            Self::Unit(U::Microsecond | U::Millisecond | U::Second) => U::Minute.number(micros),
            Self::Unit(U::Minute) => U::Hour.number(micros),
            Self::Unit(U::Hour) => U::Day.number(micros),
            Self::Unit(U::Day) => U::Month.number(micros),
            Self::Unit(U::Week) => Self::IsoYear.of(micros),
            Self::Unit(U::Month | U::Quarter) | Self::DayOfYear => U::Year.number(micros),
            Self::DayOfWeek => U::Week.number(micros.saturating_add(DAY_MICROS)),
            Self::IsoDayOfWeek => U::Week.number(micros),
            Self::Unit(U::Year | U::Decade) | Self::IsoYear | Self::Century | Self::Epoch => 0,
        };
        round(from) != round(to)
    }
}
