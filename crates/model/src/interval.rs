//! Constant lengths of time. There is no INTERVAL column type.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{
    Error, ErrorCode, Result,
    calendar::{self, DAY_MICROS, TimeUnit},
    parse,
};

/// Some months and some microseconds. In UTC every day is as long as the next.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Interval {
    /// Added first.
    pub months: i32,
    /// Added second.
    pub micros: i64,
}

impl Interval {
    /// Reads amounts with units, such as `1 year -2.5 days`, `15m`, `1 day 06:30` or `2 weeks ago`.
    pub fn parse(text: &str) -> Result<Self> {
        let malformed = || {
            Error::invalid(format!("{text:?} is not an interval; write it like '1 day 6 hours'"))
        };
        let (mut rest, mut total) = (text.trim(), None::<Self>);
        while !rest.is_empty() {
            if rest.eq_ignore_ascii_case("ago") {
                return total.ok_or_else(malformed)?.negate();
            }
            let (amount, after) = split_while(rest, |c| c.is_ascii_digit() || "+-.:".contains(c));
            let term;
            (term, rest) = if amount.contains(':') {
                (Self::from_clock(amount), after)
            } else {
                let (unit, after) = split_while(after, char::is_alphabetic);
                let unit = if unit.is_empty() { Err(malformed()) } else { TimeUnit::parse(unit) };
                (Self::from_amount(amount, unit?), after)
            };
            total = Some(total.unwrap_or_default().plus(term.ok_or_else(malformed)?)?);
        }
        total.ok_or_else(malformed)
    }

    /// As in PostgreSQL, a fraction of a month counts as days, thirty to the month.
    fn from_amount(amount: &str, unit: TimeUnit) -> Option<Self> {
        const ONE: i128 = 1_000_000_000;
        let (amount, (months, micros)) = (parse::decimal(amount, 9)?, unit.length());
        let months = amount.checked_mul(months.into())?;
        let spare = if unit == TimeUnit::Month { months % ONE * 30 } else { 0 };
        let micros = amount.checked_mul(micros.into())? + spare * i128::from(DAY_MICROS);
        Some(Self {
            months: (months / ONE).try_into().ok()?,
            micros: (micros / ONE).try_into().ok()?,
        })
    }

    fn from_clock(clock: &str) -> Option<Self> {
        let (sign, clock) = clock.strip_prefix('-').map_or((1, clock), |clock| (-1, clock));
        let mut units = [TimeUnit::Hour, TimeUnit::Minute, TimeUnit::Second].into_iter();
        clock.split(':').try_fold(Self::default(), |total, amount| {
            total.plus(Self::from_amount(amount, units.next()?)?.times(sign).ok()?).ok()
        })
    }

    /// As far the other way.
    pub fn negate(self) -> Result<Self> {
        self.times(-1)
    }

    /// Both together.
    pub fn plus(self, other: Self) -> Result<Self> {
        Self::checked(self.months.checked_add(other.months), self.micros.checked_add(other.micros))
    }

    /// So many times as long.
    pub fn times(self, factor: i64) -> Result<Self> {
        let months = factor.checked_mul(self.months.into()).and_then(|all| all.try_into().ok());
        Self::checked(months, self.micros.checked_mul(factor))
    }

    fn checked(months: Option<i32>, micros: Option<i64>) -> Result<Self> {
        let (months, micros) = months
            .zip(micros)
            .ok_or_else(|| Error::new(ErrorCode::OutOfRange, "the interval is too long"))?;
        Ok(Self { months, micros })
    }

    /// The timestamp this much later. A day that the new month lacks becomes its last.
    #[inline]
    pub fn after(self, micros: i64) -> Option<i64> {
        if self.months == 0 {
            return micros.checked_add(self.micros);
        }
        let (year, month, day) = calendar::civil_from_days(micros.div_euclid(DAY_MICROS));
        let months = year * 12 + month - 1 + i64::from(self.months);
        let (year, month) = (months.div_euclid(12), months.rem_euclid(12) + 1);
        let day = day.min(calendar::days_in_month(year, month));
        let midnight = calendar::days_from_civil(year, month, day)? * DAY_MICROS;
        (midnight + micros.rem_euclid(DAY_MICROS)).checked_add(self.micros)
    }
}

fn split_while(text: &str, wanted: impl Fn(char) -> bool) -> (&str, &str) {
    let (head, tail) = text.split_at(text.find(|c| !wanted(c)).unwrap_or(text.len()));
    (head, tail.trim_start())
}

impl fmt::Display for Interval {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        use TimeUnit as U;
        if *self == Self::default() {
            return f.write_str("0 days");
        }
        let (mut months, mut micros, mut separator) = (i64::from(self.months), self.micros, "");
        for unit in [U::Year, U::Month, U::Day, U::Hour, U::Minute, U::Second, U::Microsecond] {
            let (left, length) = match unit.length() {
                (0, length) => (&mut micros, length),
                (length, _) => (&mut months, length),
            };
            let amount = *left / length;
            *left %= length;
            if amount != 0 {
                write!(f, "{separator}{amount} {unit}{}", if amount == 1 { "" } else { "s" })?;
                separator = " ";
            }
        }
        Ok(())
    }
}
