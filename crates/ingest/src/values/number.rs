//! One number: from the way that people write it to the plain form, and from that to a value.

use crate::DecimalMark;

/// An integer of up to 18 digits with nothing but an optional minus sign: most numbers in most files.
#[inline]
pub fn small_integer(text: &str) -> Option<i64> {
    let (negative, digits) = match text.as_bytes() {
        [b'-', digits @ ..] => (true, digits),
        digits => (false, digits),
    };
    if digits.is_empty() || digits.len() > 18 {
        return None;
    }
    let mut magnitude = 0;
    for digit in digits.iter().map(|byte| byte.wrapping_sub(b'0')) {
        if digit > 9 {
            return None;
        }
        magnitude = magnitude * 10 + i64::from(digit);
    }
    Some(if negative { -magnitude } else { magnitude })
}

/// Whether it is a number and then a few letters or a sign, such as `12.5 kg` or `5%`.
pub fn has_unit(text: &str) -> bool {
    let unit =
        text.trim_start_matches(|c: char| c.is_ascii_digit() || matches!(c, '.' | ',' | '-'));
    let is_word = |unit: &str| unit.len() <= 5 && !unit.contains(|c: char| c.is_ascii_digit());
    unit.len() < text.len() && (unit == "%" || unit.strip_prefix(' ').is_some_and(is_word))
}

/// NaN or an infinity.
pub fn special(text: &str) -> Option<f64> {
    let word = text.strip_prefix(['+', '-']).unwrap_or(text);
    let is_special = ["nan", "inf", "infinity"].iter().any(|name| name.eq_ignore_ascii_case(word));
    is_special.then(|| text.parse().ok()).flatten()
}

pub const POWERS_OF_TEN: [f64; 19] = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16,
    1e17, 1e18,
];

/// A number as programs write it, such as `-12.5e3`.
#[derive(Clone, Copy, Debug)]
pub struct Plain<'a> {
    pub text: &'a str,
    pub whole: &'a str,
    pub fraction: &'a str,
    pub exponent: Option<i32>,
}

/// Why a number is not one of a type's values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Misfit {
    TooLarge,
    TooPrecise,
}

impl<'a> Plain<'a> {
    #[inline]
    pub fn parse(text: &'a str) -> Option<Self> {
        let (whole, rest) = split_digits(text.strip_prefix(['+', '-']).unwrap_or(text));
        let (fraction, rest) = rest.strip_prefix('.').map_or(("", rest), split_digits);
        let exponent = match rest {
            "" => None,
            _ => Some(rest.strip_prefix(['e', 'E'])?.parse::<i16>().ok()?.into()),
        };
        (whole.len() + fraction.len() > 0).then_some(Self { text, whole, fraction, exponent })
    }

    /// Whether it is written as codes are, such as 007.
    pub fn has_leading_zero(self) -> bool {
        self.whole.len() > 1 && self.whole.starts_with('0')
    }

    /// Whether it is written as part numbers are, such as 12E3. No program prints a number so.
    pub fn is_like_code(self) -> bool {
        self.exponent.is_some()
            && self.whole.len() > 1
            && self.text.bytes().all(|byte| byte.is_ascii_alphanumeric())
    }

    /// The value to within a few rounding errors, and quickly. Zero if it is out of range.
    #[inline]
    pub fn roughly(self) -> f64 {
        let (Some(power), None, ..=18) =
            (POWERS_OF_TEN.get(self.fraction.len()), self.exponent, self.whole.len())
        else {
            return self.to_double().unwrap_or(0.0);
        };
        let read = |digits: &str| {
            digits.bytes().fold(0, |sum, digit| sum * 10 + i64::from(digit - b'0')) as f64
        };
        let magnitude = read(self.whole) + read(self.fraction) / power;
        if self.text.starts_with('-') { -magnitude } else { magnitude }
    }

    /// The nearest double, unless that is infinite.
    pub fn to_double(self) -> Option<f64> {
        self.text.parse().ok().filter(|double: &f64| double.is_finite())
    }

    /// Whether the nearest double loses no digit that matters: an integer must print as it was
    /// written, and a fraction may have the 17 digits that doubles are printed with.
    #[inline]
    pub fn fits_double(self) -> bool {
        if self.whole.len() + self.fraction.len() <= 15 || self.exponent.is_some() {
            return true;
        }
        match self.fraction.trim_end_matches('0') {
            "" => self.to_double().is_some_and(|double| double.abs().to_string() == self.whole),
            fraction if self.whole == "0" => fraction.trim_start_matches('0').len() <= 17,
            fraction => self.whole.len() + fraction.len() <= 17,
        }
    }

    /// The number times ten to the `scale`. Rounding goes half away from zero.
    #[inline]
    pub fn scaled(self, scale: u8, round: bool) -> Result<i128, Misfit> {
        let padding = usize::from(scale)
            .checked_sub(self.fraction.len())
            .filter(|_| self.exponent.is_none() && self.whole.len() + usize::from(scale) <= 18);
        let Some(padding) = padding else { return self.scaled_any(scale, round) };
        let append = |sum: i64, digit: u8| sum * 10 + i64::from(digit - b'0');
        let magnitude = self.fraction.bytes().fold(self.whole.bytes().fold(0, append), append)
            * 10_i64.pow(padding as u32);
        Ok(if self.text.starts_with('-') { -magnitude } else { magnitude }.into())
    }

    fn scaled_any(self, scale: u8, round: bool) -> Result<i128, Misfit> {
        let kept =
            self.whole.len() as i64 + i64::from(self.exponent.unwrap_or(0)) + i64::from(scale);
        let mut digits = self.whole.bytes().chain(self.fraction.bytes()).map(|byte| byte - b'0');
        let mut magnitude = 0_u128;
        for _ in 0..kept {
            let digit = digits.next();
            if digit.is_none() && magnitude == 0 {
                break;
            }
            if magnitude >= 10_u128.pow(37) {
                return Err(Misfit::TooLarge);
            }
            magnitude = magnitude * 10 + u128::from(digit.unwrap_or(0));
        }
        if round {
            magnitude += u128::from(kept >= 0 && digits.next().is_some_and(|digit| digit >= 5));
        } else if digits.any(|digit| digit != 0) {
            return Err(Misfit::TooPrecise);
        }
        Ok(if self.text.starts_with('-') { -(magnitude as i128) } else { magnitude as i128 })
    }
}

#[inline]
fn split_digits(text: &str) -> (&str, &str) {
    text.split_at(text.bytes().position(|byte| !byte.is_ascii_digit()).unwrap_or(text.len()))
}

const CURRENCIES: [char; 8] = ['$', '€', '£', '¥', '₹', '₩', '₽', '₺'];
const MINUS_SIGNS: [char; 2] = ['-', '\u{2212}'];

/// A number and the currency sign that stood beside it.
pub struct Written<'a> {
    pub plain: Plain<'a>,
    pub currency: Option<char>,
}

/// Reads a number that may have thousands separators, a currency sign, and a minus sign before,
/// behind or as brackets. `scratch` holds the plain form if that differs from `text`.
#[inline]
pub fn read<'a>(text: &'a str, mark: DecimalMark, scratch: &'a mut String) -> Option<Written<'a>> {
    if let Some(plain) = Plain::parse(text)
        && (mark == DecimalMark::Point || !text.contains('.'))
    {
        return Some(Written { plain, currency: None });
    }
    let (negative, currency, digits) = undress(text)?;
    scratch.clear();
    scratch.push(if negative { '-' } else { '+' });
    ungroup(digits, mark, scratch)?;
    Some(Written { plain: Plain::parse(scratch)?, currency })
}

/// The number before a percent sign.
pub fn before_percent(text: &str) -> Option<&str> {
    text.strip_suffix(['%', '％']).map(str::trim_end)
}

/// Reads `12.5%` as 0.125, which is what a spreadsheet holds for it.
pub fn read_percentage<'a>(
    text: &str,
    mark: DecimalMark,
    scratch: &'a mut String,
) -> Option<Plain<'a>> {
    let bracketed = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    let number = before_percent(bracketed.unwrap_or(text))?;
    let written = read(number, mark, scratch).filter(|written| written.currency.is_none())?;
    let digits = written.plain.text.trim_start_matches('+');
    *scratch = format!("{}{digits}e-2", if bracketed.is_some() { "-" } else { "" });
    Plain::parse(scratch)
}

/// Takes at most one sign and one currency from around a number.
fn undress(mut rest: &str) -> Option<(bool, Option<char>, &str)> {
    let mut sign = None;
    let mut currency = None;
    loop {
        let (first, last) = (rest.chars().next()?, rest.chars().next_back()?);
        if currency.is_some() && matches!(rest.trim_end_matches('?'), "-" | "–" | "—") {
            // Accounting formats show zero as a dash beside the currency.
            return sign.is_none().then_some((false, currency, "0"));
        } else if sign.is_none() && (first, last) == ('(', ')') {
            (sign, rest) = (Some('-'), rest[1..rest.len() - 1].trim());
        } else if currency.is_none() && CURRENCIES.contains(&last) {
            (currency, rest) = (Some(last), rest[..rest.len() - last.len_utf8()].trim_end());
        } else if sign.is_none() && (first == '+' || MINUS_SIGNS.contains(&first)) {
            (sign, rest) = (Some(first), &rest[first.len_utf8()..]);
        } else if currency.is_none() && CURRENCIES.contains(&first) {
            (currency, rest) = (Some(first), rest[first.len_utf8()..].trim_start());
        } else if sign.is_none() && MINUS_SIGNS.contains(&last) {
            (sign, rest) = (Some(last), &rest[..rest.len() - last.len_utf8()]);
        } else {
            return Some((sign.is_some_and(|sign| sign != '+'), currency, rest));
        }
    }
}

/// Appends `text` without its thousands separators, which must be of one kind and in their places:
/// after every three digits, or as in India's 12,34,567.
fn ungroup(text: &str, mark: DecimalMark, plain: &mut String) -> Option<()> {
    let (decimal, thousands) = if mark == DecimalMark::Point { ('.', ',') } else { (',', '.') };
    let is_separator =
        |c| c == thousands || matches!(c, ' ' | '\u{a0}' | '\u{202f}' | '\u{2009}' | '\'' | '’');
    let end = text.find([decimal, 'e', 'E']).unwrap_or(text.len());
    let (whole, rest) = text.split_at(end);
    if let Some(separator) = whole.chars().find(|&c| is_separator(c)) {
        let mut sizes = whole.split(separator).map(|group| group.chars().count());
        let (first, last) = (sizes.next()?, sizes.next_back()?);
        let is_western = first <= 3 && sizes.clone().all(|size| size == 3);
        let is_indian = separator == ',' && first <= 2 && sizes.all(|size| size == 2);
        if first == 0 || last != 3 || whole.starts_with('0') || !(is_western || is_indian) {
            return None;
        }
        plain.extend(whole.split(separator).flat_map(str::chars).map(narrowed));
    } else {
        plain.extend(whole.chars().map(narrowed));
    }
    if rest.contains(thousands) {
        return None;
    }
    plain.extend(rest.chars().map(|c| if c == decimal { '.' } else { narrowed(c) }));
    Some(())
}

/// The ASCII form of a full-width digit or point, or of a typographic minus.
fn narrowed(c: char) -> char {
    match c {
        '０'..='９' => char::from(b'0' + (c as u32 - '０' as u32) as u8),
        '．' => '.',
        '\u{2212}' => '-',
        _ => c,
    }
}
