//! Arithmetic and the functions of numbers. `None` means that there is no result; the caller
//! finds out why.

use ethnum::I256;

use crate::{
    ArithmeticOp, Function,
    cast::with_text,
    decimal::{power_of_ten, rescale},
    parse,
};

macro_rules! exact_arithmetic {
    ($name:ident, $int:ty) => {
        /// The result on integers, unless it overflows or divides by zero.
        #[inline(always)]
        pub fn $name(self, a: $int, b: $int) -> Option<$int> {
            match self {
                Self::Add => a.checked_add(b),
                Self::Subtract => a.checked_sub(b),
                Self::Multiply => a.checked_mul(b),
                Self::Divide => a.checked_div(b),
                Self::Remainder => a.checked_rem(b),
            }
        }
    };
}

impl ArithmeticOp {
    exact_arithmetic!(on_i64, i64);
    exact_arithmetic!(on_i128, i128);

    /// The result by IEEE 754, which is infinite or NaN where SQL has an error.
    #[inline(always)]
    pub fn on_f64(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Divide => a / b,
            Self::Remainder => a % b,
        }
    }
}

/// As in PostgreSQL, dividing a number by zero fails, and so does overflow to infinity.
#[inline(always)]
pub(super) fn double_arithmetic(op: ArithmeticOp, a: f64, b: f64) -> Option<f64> {
    if matches!(op, ArithmeticOp::Divide | ArithmeticOp::Remainder) && b == 0.0 && !a.is_nan() {
        return None;
    }
    let result = op.on_f64(a, b);
    (!result.is_infinite() || a.is_infinite() || b.is_infinite()).then_some(result)
}

/// A function of one exact number, from the scale of its argument to that of its result.
#[inline]
pub(super) fn exact_function(function: Function, number: i128, from: u8, to: u8) -> Option<i128> {
    match function {
        Function::Negate => number.checked_neg(),
        Function::Abs => number.checked_abs(),
        Function::Sign => Some(number.signum()),
        _ => match function.rounding()? {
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
        _ => function.rounding().map(|(rounding, places)| rounding.double(number, places))?,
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
