//! Arithmetic and the functions of numbers. `None` means that there is no result; the caller
//! finds out why.

use std::cmp::Ordering;

use ethnum::I256;

use crate::{ArithmeticOp, Function, cast::with_text, parse};

const POWERS_OF_TEN: [i128; 39] = {
    let (mut powers, mut exponent) = ([1; 39], 1);
    while exponent < powers.len() {
        powers[exponent] = powers[exponent - 1] * 10;
        exponent += 1;
    }
    powers
};

#[inline]
pub(crate) fn power_of_ten(exponent: u8) -> Option<i128> {
    POWERS_OF_TEN.get(usize::from(exponent)).copied()
}

/// Where a number goes when it loses places.
#[derive(Clone, Copy)]
pub(crate) enum Rounding {
    Down,
    Up,
    TowardsZero,
    /// Halves go away from zero.
    Nearest,
}

impl Rounding {
    /// How a rounding function rounds, and to how many places.
    pub(crate) fn of(function: Function) -> Option<(Self, i8)> {
        match function {
            Function::Floor => Some((Self::Down, 0)),
            Function::Ceil => Some((Self::Up, 0)),
            Function::Trunc(places) => Some((Self::TowardsZero, places)),
            Function::Round(places) => Some((Self::Nearest, places)),
            _ => None,
        }
    }

    /// The rounded quotient, for a positive divisor.
    #[inline]
    pub(super) fn divide(self, dividend: i128, divisor: i128) -> i128 {
        // Dividing 64 bits is several times as fast.
        let (quotient, rest) = match (i64::try_from(dividend), i64::try_from(divisor)) {
            (Ok(dividend), Ok(divisor)) => {
                ((dividend / divisor).into(), (dividend % divisor).into())
            }
            _ => (dividend / divisor, dividend % divisor),
        };
        match self {
            Self::Down => quotient - i128::from(rest < 0),
            Self::Up => quotient + i128::from(rest > 0),
            Self::Nearest if rest.abs() >= divisor - rest.abs() => quotient + rest.signum(),
            Self::Nearest | Self::TowardsZero => quotient,
        }
    }

    #[inline]
    fn double(self, number: f64, places: i8) -> f64 {
        let whole = |number: f64| match self {
            Self::Down => number.floor(),
            Self::Up => number.ceil(),
            Self::TowardsZero => number.trunc(),
            Self::Nearest => number.round_ties_even(),
        };
        let unit = || power_of_ten(places.unsigned_abs()).map_or(f64::NAN, |unit| unit as f64);
        match places {
            0 => whole(number),
            ..0 => whole(number / unit()) * unit(),
            // Scaling so great a number might overflow, and it has no places to lose.
            _ if number.abs() > 1e200 => number,
            _ => (whole(number * unit()) / unit()).clamp(-1e200, 1e200),
        }
    }
}

/// A decimal at another scale.
#[inline]
pub(crate) fn rescale(unscaled: i128, from: u8, to: u8, rounding: Rounding) -> Option<i128> {
    let factor = power_of_ten(from.abs_diff(to))?;
    if to >= from { unscaled.checked_mul(factor) } else { Some(rounding.divide(unscaled, factor)) }
}

/// The order of two decimals, each with its scale.
#[inline]
pub(crate) fn compare_scaled((a, a_scale): (i128, u8), (b, b_scale): (i128, u8)) -> Ordering {
    // No decimal reaches the ends of i128, so saturating keeps the order.
    let factor = power_of_ten(a_scale.abs_diff(b_scale)).unwrap_or(i128::MAX);
    match a_scale.cmp(&b_scale) {
        Ordering::Equal => a.cmp(&b),
        Ordering::Less => a.saturating_mul(factor).cmp(&b),
        Ordering::Greater => a.cmp(&b.saturating_mul(factor)),
    }
}

macro_rules! exact_arithmetic {
    ($name:ident, $int:ty) => {
        #[inline(always)]
        pub(super) fn $name(op: ArithmeticOp, a: $int, b: $int) -> Option<$int> {
            match op {
                ArithmeticOp::Add => a.checked_add(b),
                ArithmeticOp::Subtract => a.checked_sub(b),
                ArithmeticOp::Multiply => a.checked_mul(b),
                ArithmeticOp::Divide => a.checked_div(b),
                ArithmeticOp::Remainder => a.checked_rem(b),
            }
        }
    };
}
exact_arithmetic!(narrow_arithmetic, i64);
exact_arithmetic!(wide_arithmetic, i128);

/// As in PostgreSQL, dividing a number by zero fails, and so does overflow to infinity.
#[inline(always)]
pub(super) fn double_arithmetic(op: ArithmeticOp, a: f64, b: f64) -> Option<f64> {
    let result = match op {
        ArithmeticOp::Add => a + b,
        ArithmeticOp::Subtract => a - b,
        ArithmeticOp::Multiply => a * b,
        ArithmeticOp::Divide | ArithmeticOp::Remainder if b == 0.0 && !a.is_nan() => return None,
        ArithmeticOp::Divide => a / b,
        ArithmeticOp::Remainder => a % b,
    };
    (!result.is_infinite() || a.is_infinite() || b.is_infinite()).then_some(result)
}

/// A function of one exact number, from the scale of its argument to that of its result.
#[inline]
pub(super) fn exact_function(function: Function, number: i128, from: u8, to: u8) -> Option<i128> {
    match function {
        Function::Negate => number.checked_neg(),
        Function::Abs => number.checked_abs(),
        Function::Sign => Some(number.signum()),
        _ => match Rounding::of(function)? {
            (rounding, 0..) => rescale(number, from, to, rounding),
            (rounding, places) => {
                let dropped = power_of_ten(from.checked_add(places.unsigned_abs())?);
                let units = dropped.map_or(0, |unit| rounding.divide(number, unit));
                units.checked_mul(power_of_ten(places.unsigned_abs())?)
            }
        },
    }
}

/// A function of one double.
#[inline]
pub(super) fn double_function(function: Function, number: f64) -> Option<f64> {
    let result = match function {
        Function::Negate => -number,
        Function::Abs => number.abs(),
        Function::Sign if number == 0.0 => 0.0,
        Function::Sign => number.signum(),
        Function::Significant => with_text(format_args!("{number:.14e}"), parse::double)?,
        Function::Sqrt => number.sqrt(),
        Function::Cbrt => number.cbrt(),
        Function::Exp => number.exp(),
        Function::Ln => number.ln(),
        Function::Log2 => number.log2(),
        Function::Log10 => number.log10(),
        _ => Rounding::of(function).map(|(rounding, places)| rounding.double(number, places))?,
    };
    let defined = result.is_finite() || number.is_nan() || number.is_infinite() && !result.is_nan();
    defined.then_some(result)
}

#[inline]
pub(super) fn power(base: f64, exponent: f64) -> Option<f64> {
    let result = base.powf(exponent);
    let undefined = base == 0.0 && exponent < 0.0 || base < 0.0 && exponent.fract().abs() > 0.0;
    let overflowed = result.is_infinite() && base.is_finite() && exponent.is_finite();
    (!undefined && !overflowed).then_some(result)
}

/// Bucket 0 lies before `from`, and bucket `count + 1` starts at `to`.
pub(super) fn exact_bucket(number: i128, from: i128, to: i128, count: i64) -> Option<i128> {
    if count <= 0 || from == to {
        return None;
    }
    let (offset, width) = (I256::new(number) - from, I256::new(to) - from);
    let (offset, width) = if width < 0 { (-offset, -width) } else { (offset, width) };
    let before = (offset * i128::from(count)).div_euclid(width);
    Some(before.clamp(I256::MINUS_ONE, count.into()).as_i128() + 1)
}

#[inline]
pub(super) fn double_bucket(number: f64, from: f64, to: f64, count: i64) -> Option<i128> {
    if count <= 0 || from == to || number.is_nan() || !(to - from).is_finite() {
        return None;
    }
    let (number, from, to) = if from < to { (number, from, to) } else { (-number, -from, -to) };
    let before = match number {
        _ if number < from => -1,
        _ if number >= to => count,
        _ => ((count as f64 * ((number - from) / (to - from))) as i64).min(count - 1),
    };
    Some(i128::from(before) + 1)
}

/// A function from one timestamp, or count of microseconds, to an integer.
#[inline(always)]
pub(super) fn time_function(function: Function, micros: i64) -> Option<i64> {
    match function {
        Function::DateTrunc(unit) => Some(unit.truncate(micros)),
        Function::Extract(part) => Some(part.of(micros)),
        Function::UnitNumber(unit) => Some(unit.number(micros)),
        Function::DateBin { stride_micros, origin_micros } => micros
            .checked_sub(micros.checked_sub(origin_micros)?.checked_rem_euclid(stride_micros)?),
        Function::Shift(interval) => interval.after(micros),
        Function::FromEpoch => Some(micros),
        _ => None,
    }
}
