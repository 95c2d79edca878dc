//! What a column's values are as numbers, under a decimal point and under a decimal comma.

use pcube_model::{DataType, MAX_DECIMAL_DIGITS};

use super::{
    Cell, Kind, Witness,
    number::{self, Plain, Written},
};
use crate::DecimalMark::{self, Comma, Point};

/// More decimals than this mark a measurement, not money, and a `DOUBLE` suits it better.
const MOST_EXACT_DECIMALS: usize = 6;

#[derive(Clone, Debug, Default)]
pub struct Numerals {
    /// The values that read alike under both marks.
    shared: Digits,
    point: Side,
    comma: Side,
    /// The first value that is a different number under each mark.
    pub two_ways: Option<Witness>,
    /// The first value that is a number under neither mark, or that is written as a code.
    pub misfit: Option<Witness>,
    pub count: u64,
    pub currency: Option<char>,
    /// The first value in a second currency.
    pub other_currency: Option<Witness>,
    scratch: String,
}

#[derive(Clone, Debug, Default)]
struct Side {
    digits: Digits,
    /// The first value that is a number only under this mark.
    proof: Option<Witness>,
}

/// How much room some numbers need.
#[derive(Clone, Copy, Debug, Default)]
pub struct Digits {
    pub whole: usize,
    pub decimals: usize,
    /// There is an exponent, an infinity or a NaN.
    floating: bool,
    beyond_bigint: bool,
    pub beyond_double: bool,
    /// An integer would lose digits as a double.
    long_integer: bool,
}

impl Numerals {
    /// Adds a value if it is just a few digits, as most are, and says whether it was.
    #[inline(always)]
    pub fn add_count(&mut self, text: &str) -> bool {
        let is_count = matches!(text.as_bytes(), [b'0'] | [b'1'..=b'9', ..])
            && text.len() <= 15
            && text.bytes().all(|byte| byte.is_ascii_digit());
        if is_count {
            self.count += 1;
            self.shared.whole = self.shared.whole.max(text.len());
        }
        is_count
    }

    /// Adds a value, and says whether it is a number at all.
    #[inline]
    pub fn add(&mut self, Cell { kind, text }: Cell, line: u64) -> bool {
        let witness = || Witness::new(line, text);
        let is_number = match Plain::parse(text) {
            Some(plain) if kind == Kind::Number || is_integer(plain) => {
                self.shared.add(plain) && self.check(Written { plain, currency: None }, witness)
            }
            // Once the point is proven, the other reading is only of interest as a conflict.
            Some(plain) if self.point.proof.is_some() => {
                self.point.digits.add(plain)
                    && self.check(Written { plain, currency: None }, witness)
            }
            _ if number::special(text).is_some() => {
                self.shared.floating = true;
                true
            }
            _ if text.as_bytes().first().is_some_and(u8::is_ascii_alphabetic) => false,
            _ => self.add_under_both_marks(text, witness),
        };
        self.count += u64::from(is_number);
        if !is_number {
            self.misfit.get_or_insert_with(witness);
        }
        is_number
    }

    fn add_under_both_marks(&mut self, text: &str, witness: impl Fn() -> Witness) -> bool {
        let mut scratch = std::mem::take(&mut self.scratch);
        let [point, comma] = [Point, Comma].map(|mark| {
            number::read(text, mark, &mut scratch).is_some_and(|written| {
                let side = if mark == Point { &mut self.point } else { &mut self.comma };
                side.digits.add(written.plain) && self.check(written, &witness)
            })
        });
        self.scratch = scratch;
        let first = match (point, comma) {
            (true, false) => &mut self.point.proof,
            (false, true) => &mut self.comma.proof,
            (true, true) if text.contains(['.', ',']) => &mut self.two_ways,
            _ => return point,
        };
        first.get_or_insert_with(witness);
        true
    }

    /// Notes what keeps a number from being just a number.
    #[inline]
    fn check(&mut self, written: Written, witness: impl FnOnce() -> Witness) -> bool {
        if written.plain.has_leading_zero() {
            self.misfit.get_or_insert_with(witness);
        } else if let Some(currency) = written.currency
            && *self.currency.get_or_insert(currency) != currency
        {
            self.other_currency.get_or_insert_with(witness);
        }
        true
    }

    /// The first value that is a number only under `mark`.
    pub fn proof(&self, mark: DecimalMark) -> Option<&Witness> {
        self.side(mark).proof.as_ref()
    }

    pub fn hold_to(&mut self, mark: DecimalMark) {
        let side = if mark == Point { &mut self.point } else { &mut self.comma };
        side.proof = side.proof.take().or_else(|| self.two_ways.clone());
    }

    pub fn digits(&self, mark: DecimalMark) -> Digits {
        let (a, b) = (self.shared, self.side(mark).digits);
        Digits {
            whole: a.whole.max(b.whole),
            decimals: a.decimals.max(b.decimals),
            floating: a.floating | b.floating,
            beyond_bigint: a.beyond_bigint | b.beyond_bigint,
            beyond_double: a.beyond_double | b.beyond_double,
            long_integer: a.long_integer | b.long_integer,
        }
    }

    fn side(&self, mark: DecimalMark) -> &Side {
        if mark == Point { &self.point } else { &self.comma }
    }
}

#[inline]
fn is_integer(plain: Plain) -> bool {
    plain.fraction.is_empty() && plain.exponent.is_none() && !plain.text.ends_with('.')
}

impl Digits {
    /// Makes room for a number, unless no type has it.
    #[inline]
    fn add(&mut self, plain: Plain) -> bool {
        if plain.exponent.is_some() {
            self.floating = true;
            // A hash such as 123e456 is no number.
            return plain.to_double().is_some();
        }
        self.whole = self.whole.max(plain.whole.len());
        self.decimals = self.decimals.max(plain.fraction.len());
        if !plain.fits_double() {
            self.beyond_double = true;
            self.long_integer |= plain.whole.len() > 15;
        }
        if plain.whole.len() > 18 {
            self.beyond_bigint |=
                !plain.scaled(0, true).is_ok_and(|int| i64::try_from(int).is_ok());
        }
        true
    }

    /// The type that keeps every digit. It is `TEXT` if the numbers are too long for all others.
    pub fn data_type(self) -> DataType {
        let decimal = |precision| DataType::Decimal { precision, scale: self.decimals as u8 };
        let digits = self.whole + self.decimals;
        let is_exact = !self.floating && digits <= MAX_DECIMAL_DIGITS.into();
        match self.decimals {
            0 if is_exact && !self.beyond_bigint => DataType::BigInt,
            1..=MOST_EXACT_DECIMALS if is_exact && digits <= 18 => decimal(18),
            0..=MOST_EXACT_DECIMALS if is_exact => decimal(MAX_DECIMAL_DIGITS),
            _ if is_exact && self.beyond_double => decimal(MAX_DECIMAL_DIGITS),
            _ if self.long_integer => DataType::Text,
            _ => DataType::Double,
        }
    }
}
