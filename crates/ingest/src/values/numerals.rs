//! What a column's values are as numbers, under a decimal point and under a decimal comma.

use std::net::Ipv4Addr;

use pcube_model::{DataType, MAX_DECIMAL_DIGITS};

use super::{
    Cell, Kind, Witness,
    number::{self, POWERS_OF_TEN, Plain, Written},
};
use crate::DecimalMark::{self, Comma, Point};

/// More decimals than this mark a measurement, not money, and a `DOUBLE` suits it better.
const MOST_EXACT_DECIMALS: usize = 6;

/// A number, roughly, as it reads under a decimal point and under a decimal comma.
#[derive(Clone, Copy, Debug, Default)]
pub struct Amount {
    point: f64,
    comma: f64,
}

impl Amount {
    #[inline]
    pub fn alike(value: f64) -> Self {
        Self { point: value, comma: value }
    }

    pub fn under(self, mark: DecimalMark) -> f64 {
        if mark == Point { self.point } else { self.comma }
    }
}

impl std::ops::AddAssign for Amount {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.point += other.point;
        self.comma += other.comma;
    }
}

/// How far a column's decimal mark can be trusted to be the whole file's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Confidence {
    /// `1,2` may be a list, and `1.2` a version.
    Weak,
    /// Every value has two decimals, as prices do.
    Likely,
    /// Some value can be nothing but a number, such as `0,5`, `1.234,5` or `2,5 €`.
    Sure,
}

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
    /// The first value such as 12E3.
    code: Option<Witness>,
    /// Some other value has an exponent as programs write it, such as 1.2e3 or 1e+3.
    is_scientific: bool,
    /// How many values are IPv4 addresses that pass for numbers, such as 192.168.100.200.
    addresses: u64,
    /// Bit `n` is set if some value has `n` decimals.
    fraction_lengths: u32,
    /// The first value with several decimals of which the last is zero.
    padded: Option<Witness>,
    scratch: String,
}

#[derive(Clone, Debug, Default)]
struct Side {
    digits: Digits,
    /// The first value that is a number only under this mark.
    proof: Option<Witness>,
    /// Some such value is clearly no list, version or code.
    is_sure: bool,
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
    /// Adds a value if it is a few digits with at most a minus sign and a proven point, as most
    /// are, and gives it.
    #[inline(always)]
    pub fn add_simple(&mut self, text: &str, line: u64) -> Option<f64> {
        let digits = text.strip_prefix('-').unwrap_or(text).as_bytes();
        if digits.len() > 15 {
            return None;
        }
        let mut unscaled = 0;
        let mut whole = digits.len();
        for (at, &byte) in digits.iter().enumerate() {
            match byte {
                b'0'..=b'9' => unscaled = unscaled * 10 + i64::from(byte - b'0'),
                b'.' if whole == digits.len() => whole = at,
                _ => return None,
            }
        }
        if whole == 0 || (whole > 1 && digits[0] == b'0') {
            return None;
        }
        let mut value = if digits.len() < text.len() { -unscaled } else { unscaled } as f64;
        if whole == digits.len() {
            self.shared.whole = self.shared.whole.max(whole);
        } else {
            self.point.proof.as_ref()?;
            let decimals = digits.len() - whole - 1;
            self.point.digits.whole = self.point.digits.whole.max(whole);
            self.point.digits.decimals = self.point.digits.decimals.max(decimals);
            self.add_fraction(&digits[whole + 1..], || Witness::new(line, text));
            value /= POWERS_OF_TEN[decimals];
        }
        self.count += 1;
        Some(value)
    }

    /// Adds a value, and gives it if it is a number at all.
    #[inline]
    pub fn add(&mut self, Cell { kind, text }: Cell, line: u64) -> Option<Amount> {
        let witness = || Witness::new(line, text);
        let amount = match Plain::parse(text) {
            Some(plain) if kind == Kind::Number || is_integer(plain) => {
                self.is_scientific |= plain.exponent.is_some();
                self.shared.add(plain).then(|| self.accept(plain, witness))
            }
            // Once the point is proven, the other reading is only of interest as a conflict.
            Some(plain) if self.point.proof.is_some() => {
                self.point.digits.add(plain).then(|| self.accept(plain, witness))
            }
            _ if number::special(text).is_some() => {
                self.shared.floating = true;
                Some(Amount::default())
            }
            _ if text.as_bytes().first().is_some_and(u8::is_ascii_alphabetic) => None,
            _ => self.add_under_both_marks(text, witness),
        };
        self.count += u64::from(amount.is_some());
        if amount.is_none() {
            self.misfit.get_or_insert_with(witness);
        }
        amount
    }

    /// Learns the decimal mark from the number in a percentage, which `--type` may ask to be read.
    pub fn add_percentage(&mut self, number: &str, line: u64) {
        self.add_under_both_marks(number, || Witness::new(line, number));
    }

    #[inline]
    fn accept(&mut self, plain: Plain, witness: impl Fn() -> Witness) -> Amount {
        self.check(Written { plain, currency: None }, witness);
        Amount::alike(plain.roughly())
    }

    fn add_under_both_marks(
        &mut self,
        text: &str,
        witness: impl Fn() -> Witness,
    ) -> Option<Amount> {
        let mut scratch = std::mem::take(&mut self.scratch);
        let mut is_sure = text.contains('.') && text.contains(',');
        let [point, comma] = [Point, Comma].map(|mark| {
            let written = number::read(text, mark, &mut scratch)?;
            let plain = written.plain;
            self.side_mut(mark).digits.add(plain).then_some(())?;
            is_sure |=
                written.currency.is_some() || plain.whole == "0" || plain.fraction.starts_with('0');
            self.check(written, &witness);
            Some(plain.roughly())
        });
        self.scratch = scratch;
        if let (Some(point), Some(comma)) = (point, comma) {
            if text.contains(['.', ',']) {
                self.two_ways.get_or_insert_with(witness);
            }
            return Some(Amount { point, comma });
        }
        let value = point.or(comma)?;
        self.addresses += u64::from(text.len() > 12 && text.parse::<Ipv4Addr>().is_ok());
        let side = self.side_mut(if point.is_some() { Point } else { Comma });
        side.proof.get_or_insert_with(witness);
        side.is_sure |= is_sure;
        Some(Amount::alike(value))
    }

    #[inline]
    fn add_fraction(&mut self, fraction: &[u8], witness: impl FnOnce() -> Witness) {
        self.fraction_lengths |= 1 << fraction.len().min(31);
        if self.padded.is_none() && matches!(fraction, [.., _, b'0']) {
            self.padded = Some(witness());
        }
    }

    /// Notes what keeps a number from being just a number.
    #[inline]
    fn check(&mut self, written: Written, witness: impl Fn() -> Witness) {
        if written.plain.is_like_code() {
            self.code.get_or_insert_with(&witness);
        } else if written.plain.exponent.is_some() {
            self.is_scientific |= written.plain.text.contains(['.', '+', '-']);
        } else {
            self.add_fraction(written.plain.fraction.as_bytes(), &witness);
        }
        if written.plain.has_leading_zero() {
            self.misfit.get_or_insert_with(witness);
        } else if let Some(currency) = written.currency
            && *self.currency.get_or_insert(currency) != currency
        {
            self.other_currency.get_or_insert_with(witness);
        }
    }

    /// The first value that is more likely a code or an address than a number, going by the rest.
    pub fn identifier(&self) -> Option<&Witness> {
        let is_measured = self.is_scientific || self.fraction_lengths > 1;
        let address = self.comma.proof.as_ref().filter(|_| self.addresses == self.count);
        self.code.as_ref().filter(|_| !is_measured).or(address)
    }

    /// A value such as 1.10, in a column that also has values with fewer decimals.
    pub fn padded(&self) -> Option<&Witness> {
        self.padded.as_ref().filter(|_| (self.fraction_lengths >> 1).count_ones() > 1)
    }

    /// What the column proves of `mark` to other columns, if anything.
    pub fn confidence(&self, mark: DecimalMark) -> Option<Confidence> {
        let is_witness = self.misfit.is_none() && self.identifier().is_none();
        self.proof(mark).filter(|_| is_witness)?;
        Some(if self.side(mark).is_sure {
            Confidence::Sure
        } else if self.fraction_lengths == 1 << 2 && self.shared.whole == 0 {
            Confidence::Likely
        } else {
            Confidence::Weak
        })
    }

    /// The first value that is a number only under `mark`.
    pub fn proof(&self, mark: DecimalMark) -> Option<&Witness> {
        self.side(mark).proof.as_ref()
    }

    pub fn hold_to(&mut self, mark: DecimalMark) {
        let two_ways = self.two_ways.clone();
        let side = self.side_mut(mark);
        side.proof = side.proof.take().or(two_ways);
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

    fn side_mut(&mut self, mark: DecimalMark) -> &mut Side {
        if mark == Point { &mut self.point } else { &mut self.comma }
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
