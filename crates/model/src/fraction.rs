//! Exact fractions, in which means and quotients of exact numbers are worked out.
//!
//! Each operation is written once, on a [`Ratio`] of any integer type. Columns are tried in 64
//! bits, and a [`Fraction`] moves to integers of any size when those overflow.

use std::{borrow::Cow, cmp::Ordering};

use num_bigint::BigInt;
use num_integer::Integer;
use num_traits::{CheckedAdd, CheckedMul, CheckedSub, FromPrimitive, Signed, ToPrimitive, Zero};

use crate::{
    ArithmeticOp, DataType, Function, Value,
    cast::EXACT_IN_DOUBLE,
    decimal::{Rounding, power_of_ten},
};

/// A numerator and a positive denominator, not always in lowest terms. An operation gives `None`
/// if it overflows `T` or divides by zero.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ratio<T> {
    numerator: T,
    denominator: T,
}

impl<T> Ratio<T>
where
    T: Clone + Integer + Signed + CheckedAdd + CheckedSub + CheckedMul,
    T: FromPrimitive + ToPrimitive + Into<BigInt>,
{
    #[inline]
    pub(crate) fn decimal(unscaled: T, scale: u8) -> Option<Self> {
        Some(Self { numerator: unscaled, denominator: T::from_i128(power_of_ten(scale)?)? })
    }

    #[inline]
    fn whole(numerator: T) -> Self {
        Self { numerator, denominator: T::one() }
    }

    /// Both numerators, once the denominators are the same.
    #[inline]
    fn cross(&self, other: &Self) -> Option<(T, T)> {
        let own = self.numerator.checked_mul(&other.denominator)?;
        Some((own, other.numerator.checked_mul(&self.denominator)?))
    }

    #[inline]
    pub(crate) fn compare(&self, other: &Self) -> Option<Ordering> {
        self.cross(other).map(|(a, b)| a.cmp(&b))
    }

    #[inline]
    pub(crate) fn combine(&self, op: ArithmeticOp, other: &Self) -> Option<Self> {
        use ArithmeticOp as A;
        let numerator = match op {
            A::Multiply => self.numerator.checked_mul(&other.numerator)?,
            A::Add => self.cross(other).and_then(|(a, b)| a.checked_add(&b))?,
            A::Subtract => self.cross(other).and_then(|(a, b)| a.checked_sub(&b))?,
            A::Divide | A::Remainder if other.numerator.is_zero() => return None,
            A::Remainder => self.cross(other).and_then(|(a, b)| Some(a % magnitude(&b)?))?,
            A::Divide => {
                let (a, b) = self.cross(other)?;
                let numerator = a.checked_mul(&b.signum())?;
                return Some(Self { numerator, denominator: magnitude(&b)? });
            }
        };
        Some(Self { numerator, denominator: self.denominator.checked_mul(&other.denominator)? })
    }

    /// Its negation, magnitude or sign, or the number that it rounds to.
    #[inline]
    pub(crate) fn call(&self, function: Function) -> Option<Self> {
        let numerator = match function {
            Function::Negate => T::zero().checked_sub(&self.numerator)?,
            Function::Abs => magnitude(&self.numerator)?,
            Function::Sign => return Some(Self::whole(self.numerator.signum())),
            _ => {
                let (rounding, places) = function.rounding()?;
                let unit = match places {
                    0.. => Self::decimal(T::one(), places.unsigned_abs())?,
                    _ => Self::whole(T::from_i128(power_of_ten(places.unsigned_abs())?)?),
                };
                let units = Self::whole(self.count(&unit, rounding)?);
                return units.combine(ArithmeticOp::Multiply, &unit);
            }
        };
        Some(Self { numerator, denominator: self.denominator.clone() })
    }

    /// How many of a positive `unit` it makes, rounded.
    #[inline]
    fn count(&self, unit: &Self, rounding: Rounding) -> Option<T> {
        let (dividend, divisor) = self.cross(unit)?;
        let (quotient, rest) = dividend.div_rem(&divisor);
        let is_half = || rest.abs() >= divisor - rest.abs();
        Some(quotient + T::from_i8(rounding.adjustment(rest.cmp(&T::zero()), is_half))?)
    }

    /// How the nearest number of that exact type is held, if it is in range.
    #[inline]
    pub(crate) fn to_exact(&self, data_type: DataType) -> Option<i128> {
        let unit = Self::decimal(T::one(), data_type.scale())?;
        self.count(&unit, Rounding::Nearest)?.to_i128().filter(|&int| data_type.holds(int))
    }

    /// The nearest double, if it is finite.
    #[inline]
    pub(crate) fn to_double(&self) -> Option<f64> {
        let exact = |int: &T| int.to_i64().filter(|int| int.unsigned_abs() < EXACT_IN_DOUBLE);
        match (exact(&self.numerator), exact(&self.denominator)) {
            (Some(numerator), Some(denominator)) => Some(numerator as f64 / denominator as f64),
            _ => nearest_double(self.widened()),
        }
    }

    fn widened(&self) -> Ratio<BigInt> {
        let Self { numerator, denominator } = self.clone();
        Ratio { numerator: numerator.into(), denominator: denominator.into() }
    }
}

#[inline]
fn magnitude<T: Signed + CheckedMul>(int: &T) -> Option<T> {
    int.checked_mul(&int.signum())
}

/// Divides to some 100 bits, the last of which records any remainder, so that it rounds once only.
#[cold]
fn nearest_double(Ratio { numerator, denominator }: Ratio<BigInt>) -> Option<f64> {
    let shift = 100 + denominator.bits() as i64 - numerator.bits() as i64;
    let (quotient, rest) = (numerator << shift.max(0)).div_rem(&(denominator << (-shift).max(0)));
    let bits = quotient.magnitude().to_u128()? | u128::from(!rest.is_zero());
    // In two steps, since the whole power of two may be out of range where the result is not.
    let scale = |exponent: i64| 2_f64.powi(exponent.clamp(-1100, 1100) as i32);
    let float = bits as f64 * scale(-shift / 2) * scale(shift / 2 - shift);
    float.is_finite().then_some(if quotient.is_negative() { -float } else { float })
}

/// A rational number of any size.
#[derive(Clone, Debug)]
pub struct Fraction(Terms);

#[derive(Clone, Debug)]
enum Terms {
    Narrow(Ratio<i64>),
    Wide(Ratio<BigInt>),
}

impl Fraction {
    /// The number that a value of that type stands for. `None` unless it is a finite number.
    ///
    /// A double is taken for the simplest number that rounds to it, such as 0.1 or a third.
    pub fn of(value: &Value, data_type: DataType) -> Option<Self> {
        match *value {
            Value::Int(int) => {
                let scale = data_type.scale();
                let narrow = i64::try_from(int).ok().and_then(|int| Ratio::decimal(int, scale));
                let wide = || Ratio::decimal(int.into(), scale).map(Terms::Wide);
                narrow.map(Terms::Narrow).or_else(wide).map(Self)
            }
            Value::Float(float) => Self::simplest(float),
            Value::Text(_) | Value::Null => None,
        }
    }

    /// The double's shortest decimal, unless a quotient of far fewer digits rounds to it too.
    fn simplest(float: f64) -> Option<Self> {
        let text = format!("{float:e}");
        let (mantissa, exponent) = text.split_once('e')?;
        let unscaled: i64 = mantissa.replace('.', "").parse().ok()?;
        if let Some(ratio) = convergent(float, unscaled.abs() / 1000) {
            return Some(Self(Terms::Narrow(ratio)));
        }
        let places = mantissa.split_once('.').map_or(0, |(_, places)| places.len());
        let exponent = exponent.parse::<i32>().ok()? - places as i32;
        let power = Ratio::whole(BigInt::from(10).pow(exponent.unsigned_abs()));
        let op = if exponent < 0 { ArithmeticOp::Divide } else { ArithmeticOp::Multiply };
        Self::from(unscaled).combine(op, &Self(Terms::Wide(power)))
    }

    /// `self op other`. `None` for a division by zero.
    pub fn combine(&self, op: ArithmeticOp, other: &Self) -> Option<Self> {
        let narrow = self.narrow().zip(other.narrow()).and_then(|(a, b)| a.combine(op, &b));
        let wide = || self.wide().combine(op, &other.wide()).map(Terms::Wide);
        narrow.map(Terms::Narrow).or_else(wide).map(Self)
    }

    /// The result of a function that negates, rounds, or takes the magnitude or the sign.
    pub fn call(&self, function: Function) -> Option<Self> {
        let narrow = self.narrow().and_then(|ratio| ratio.call(function));
        narrow.map(Terms::Narrow).or_else(|| self.wide().call(function).map(Terms::Wide)).map(Self)
    }

    /// The nearest number of that type, if it is in range. Exact types take halves away from zero.
    pub fn to_value(&self, data_type: DataType) -> Option<Value> {
        if data_type == DataType::Double {
            let wide = || self.wide().to_double();
            return self.narrow().map_or_else(wide, |ratio| ratio.to_double()).map(Value::Float);
        }
        let narrow = self.narrow().and_then(|ratio| ratio.to_exact(data_type));
        narrow.or_else(|| self.wide().to_exact(data_type)).map(Value::Int)
    }

    /// The magnitude of its numerator in lowest terms, if that fits 64 bits.
    pub(crate) fn least_numerator(&self) -> Option<i64> {
        let Ratio { numerator, denominator } = &*self.wide();
        (numerator / numerator.gcd(denominator)).abs().to_i64()
    }

    pub(crate) fn narrow(&self) -> Option<Ratio<i64>> {
        match self.0 {
            Terms::Narrow(ratio) => Some(ratio),
            Terms::Wide(_) => None,
        }
    }

    fn wide(&self) -> Cow<'_, Ratio<BigInt>> {
        match &self.0 {
            Terms::Narrow(ratio) => Cow::Owned(ratio.widened()),
            Terms::Wide(ratio) => Cow::Borrowed(ratio),
        }
    }
}

/// The first convergent of the double's continued fraction that rounds to it, if the product of
/// its terms is at most `limit`.
fn convergent(float: f64, limit: i64) -> Option<Ratio<i64>> {
    let mut rest = float.abs();
    let mut earlier = Ratio { numerator: 0_i64, denominator: 1_i64 };
    let mut latest = Ratio { numerator: 1_i64, denominator: 0_i64 };
    loop {
        let step = |latest: i64, earlier| latest.checked_mul(rest as i64)?.checked_add(earlier);
        let numerator = step(latest.numerator, earlier.numerator)?;
        let denominator = step(latest.denominator, earlier.denominator)?;
        numerator.checked_mul(denominator).filter(|&size| size <= limit)?;
        earlier = std::mem::replace(&mut latest, Ratio { numerator, denominator });
        if latest.to_double()? == float.abs() {
            return if float < 0.0 { latest.call(Function::Negate) } else { Some(latest) };
        }
        rest = rest.fract().recip();
    }
}

impl From<i64> for Fraction {
    fn from(int: i64) -> Self {
        Self(Terms::Narrow(Ratio::whole(int)))
    }
}

impl Ord for Fraction {
    fn cmp(&self, other: &Self) -> Ordering {
        let narrow = self.narrow().zip(other.narrow()).and_then(|(a, b)| a.compare(&b));
        narrow.unwrap_or_else(|| {
            let (a, b) = (self.wide(), other.wide());
            (&a.numerator * &b.denominator).cmp(&(&b.numerator * &a.denominator))
        })
    }
}

impl PartialOrd for Fraction {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Fraction {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Fraction {}
