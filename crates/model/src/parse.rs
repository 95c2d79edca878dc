//! Values from text, in their SQL and ISO 8601 spellings.
//!
//! The functions here allocate nothing, trim nothing and give `None` for anything else, so a
//! loader can try them on every field. [`Value::parse`] adds trimming and a message.

use crate::{
    DataType, Error, ErrorCode, Result, Value,
    calendar::{DAY_MICROS, SECOND_MICROS, days_from_civil},
    decimal::power_of_ten,
};

/// `true`, `t`, `yes`, `y`, `on` or `1`, or their opposites, in any case.
pub fn boolean(text: &str) -> Option<bool> {
    let among = |words: [&str; 6]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
    let truth = among(["true", "t", "yes", "y", "on", "1"]);
    (truth || among(["false", "f", "no", "n", "off", "0"])).then_some(truth)
}

/// Digits with an optional sign.
#[inline]
pub fn integer(text: &str) -> Option<i64> {
    text.parse().ok()
}

/// A number, `NaN` or `Infinity`. A finite number that is too great is refused.
pub fn double(text: &str) -> Option<f64> {
    let float: f64 = text.parse().ok()?;
    (!float.is_infinite() || !text.bytes().any(|byte| byte.is_ascii_digit())).then_some(float)
}

/// A number with an optional point and exponent, times ten to the `scale`. Further places are
/// rounded, halves away from zero.
pub fn decimal(text: &str, scale: u8) -> Option<i128> {
    let number = Written::split(text)?;
    let places = number.places() - i64::from(scale);
    let kept = (number.whole.len() + number.fraction.len()) as i64 - places.max(0);
    let mut digits = number.whole.iter().chain(number.fraction).map(|digit| digit - b'0');
    let mut magnitude: u128 = 0;
    for digit in digits.by_ref().take(kept.max(0) as usize) {
        if magnitude >= 10_u128.pow(37) {
            return None;
        }
        magnitude = magnitude * 10 + u128::from(digit);
    }
    let mut unscaled = magnitude as i128 + i128::from(kept >= 0 && digits.next() >= Some(5));
    if places < 0 && unscaled != 0 {
        unscaled = unscaled.checked_mul(power_of_ten(u8::try_from(-places).ok()?)?)?;
    }
    Some(if number.negative { -unscaled } else { unscaled })
}

/// How many places after the point a number is written to, once its exponent is applied.
pub(crate) fn places(text: &str) -> Option<i64> {
    Written::split(text).map(|number| number.places().max(0))
}

/// The parts of a number as written.
struct Written<'a> {
    negative: bool,
    whole: &'a [u8],
    fraction: &'a [u8],
    exponent: i32,
}

impl<'a> Written<'a> {
    fn split(text: &'a str) -> Option<Self> {
        let mut rest = Reader(text.as_bytes());
        let negative = rest.sign() == Some(-1);
        let whole = rest.digits();
        let fraction = if rest.skip(b".") { rest.digits() } else { &[] };
        let exponent = match rest.0 {
            [] => 0,
            [b'e' | b'E', exponent @ ..] => str::from_utf8(exponent).ok()?.parse().ok()?,
            _ => return None,
        };
        (whole.len() + fraction.len() > 0).then_some(Self { negative, whole, fraction, exponent })
    }

    fn places(&self) -> i64 {
        self.fraction.len() as i64 - i64::from(self.exponent)
    }
}

/// `2024-03-09`, as days since 1970-01-01.
pub fn date(text: &str) -> Option<i64> {
    let mut rest = Reader(text.as_bytes());
    rest.date().filter(|_| rest.0.is_empty())
}

/// A date, then optionally a space or `T` and `17:05[:00[.25]]`, then optionally `Z`, `UTC` or an
/// offset, as microseconds since 1970 began in UTC. Finer fractions are rounded.
pub fn timestamp(text: &str) -> Option<i64> {
    let (local, offset) = local_timestamp(text)?;
    Some(local - offset).filter(|&micros| DataType::Timestamp.holds(micros.into()))
}

fn local_timestamp(text: &str) -> Option<(i64, i64)> {
    let mut rest = Reader(text.as_bytes());
    let midnight = rest.date()? * DAY_MICROS;
    let has_time = matches!(rest.0, [b' ' | b'T' | b't', b'0'..=b'9', ..]) && rest.skip(b" Tt");
    let time = if has_time { rest.time()? } else { 0 };
    let offset = rest.offset()?;
    rest.0.is_empty().then_some((midnight + time, offset))
}

/// The bytes that are not yet read.
struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    /// Skips one byte, if it is among `any`.
    fn skip(&mut self, any: &[u8]) -> bool {
        let found = self.0.first().is_some_and(|byte| any.contains(byte));
        self.0 = &self.0[usize::from(found)..];
        found
    }

    fn sign(&mut self) -> Option<i64> {
        if self.skip(b"-") { Some(-1) } else { self.skip(b"+").then_some(1) }
    }

    fn digits(&mut self) -> &'a [u8] {
        self.digits_up_to(usize::MAX)
    }

    fn digits_up_to(&mut self, most: usize) -> &'a [u8] {
        let count = self.0.iter().take(most).take_while(|byte| byte.is_ascii_digit()).count();
        let digits;
        (digits, self.0) = self.0.split_at(count);
        digits
    }

    fn number(&mut self, least_digits: usize, most_digits: usize) -> Option<i64> {
        let digits = self.digits_up_to(most_digits);
        (digits.len() >= least_digits).then(|| value_of(digits.iter()))
    }

    fn date(&mut self) -> Option<i64> {
        let year = self.number(4, 4)?;
        let mut next = || self.skip(b"-").then(|| self.number(1, 2))?;
        days_from_civil(year, next()?, next()?)
    }

    fn time(&mut self) -> Option<i64> {
        let hour = self.number(1, 2)?;
        let minute = self.skip(b":").then(|| self.number(2, 2))??;
        let (mut second, mut fraction) = (0, 0);
        if self.skip(b":") {
            second = self.number(2, 2)?;
            if self.skip(b".") {
                let tenths_of_micros = self.digits().iter().chain(b"0000000").take(7);
                fraction = (value_of(tenths_of_micros) + 5) / 10;
            }
        }
        // As in PostgreSQL, 24:00 and a leap second run on into what follows.
        let micros = ((hour * 60 + minute) * 60 + second) * SECOND_MICROS + fraction;
        (minute < 60 && second <= 60 && micros <= DAY_MICROS).then_some(micros)
    }

    fn offset(&mut self) -> Option<i64> {
        let spaced = self.skip(b" ");
        let Some(sign) = self.sign() else {
            let zone = std::mem::take(&mut self.0);
            let utc =
                [&b"Z"[..], b"UTC", b"GMT"].iter().any(|name| zone.eq_ignore_ascii_case(name));
            return (utc || zone.is_empty() && !spaced).then_some(0);
        };
        let hours = self.number(1, 2)?;
        let mut next = || match self.skip(b":") || !self.0.is_empty() {
            true => self.number(2, 2).filter(|&sixtieths| sixtieths < 60),
            false => Some(0),
        };
        let seconds = (hours * 60 + next()?) * 60 + next()?;
        (hours < 16).then_some(sign * seconds * SECOND_MICROS)
    }
}

fn value_of<'a>(digits: impl Iterator<Item = &'a u8>) -> i64 {
    digits.fold(0, |value, digit| value * 10 + i64::from(digit - b'0'))
}

impl Value {
    /// The value of that type that the text spells, as `CAST` reads it: spaces around all but
    /// text are ignored, decimals are rounded, and a date may be followed by a time.
    pub fn parse(text: &str, data_type: DataType) -> Result<Self> {
        let trimmed = text.trim_ascii();
        let (int, example) = match data_type {
            DataType::Text => return Ok(text.into()),
            DataType::Double => match double(trimmed) {
                Some(float) => return Ok(float.into()),
                None => (None, "1.5, 2e-3, NaN or Infinity"),
            },
            DataType::Boolean => (boolean(trimmed).map(i128::from), "true or false"),
            DataType::SmallInt | DataType::Integer | DataType::BigInt => {
                (trimmed.parse().ok(), "-42")
            }
            DataType::Decimal { scale, .. } => (decimal(trimmed, scale), "-12.5"),
            DataType::Date => {
                let days = local_timestamp(trimmed).map(|(local, _)| local.div_euclid(DAY_MICROS));
                (days.map(i128::from), "2024-03-09")
            }
            DataType::Timestamp => (timestamp(trimmed).map(i128::from), "2024-03-09 17:05:00"),
        };
        let shown = || text.chars().take(80).collect::<String>();
        let fractional = data_type.is_numeric() && !data_type.is_integer();
        match int {
            Some(int) if data_type.holds(int) => Ok(Self::Int(int)),
            _ if int.is_some() || fractional && places(trimmed).is_some() => {
                let message = format!("{:?} is out of range for {data_type}", shown());
                Err(Error::new(ErrorCode::OutOfRange, message))
            }
            _ => Err(Error::invalid(format!(
                "{:?} is not a valid {data_type}; write it like {example}",
                shown()
            ))),
        }
    }
}
