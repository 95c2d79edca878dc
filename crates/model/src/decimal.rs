//! Decimal places: powers of ten, rounding, and moving between scales.

use std::cmp::Ordering;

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
    /// The rounded quotient, for a positive divisor.
    #[inline]
    pub(crate) fn divide(self, dividend: i128, divisor: i128) -> i128 {
        // Dividing 64 bits is several times as fast.
        let (quotient, rest) = match (i64::try_from(dividend), i64::try_from(divisor)) {
            (Ok(dividend), Ok(divisor)) => {
                ((dividend / divisor).into(), (dividend % divisor).into())
            }
            _ => (dividend / divisor, dividend % divisor),
        };
        let is_half = || rest.abs() >= divisor - rest.abs();
        quotient + i128::from(self.adjustment(rest.cmp(&0), is_half))
    }

    /// What to add to a quotient that was cut towards zero, given the sign of the remainder and
    /// whether that is at least half of the divisor.
    #[inline(always)]
    pub(crate) fn adjustment(self, sign: Ordering, is_half: impl FnOnce() -> bool) -> i8 {
        match self {
            Self::Down => -i8::from(sign.is_lt()),
            Self::Up => i8::from(sign.is_gt()),
            Self::Nearest if is_half() => sign as i8,
            Self::Nearest | Self::TowardsZero => 0,
        }
    }

    #[inline]
    pub(crate) fn double(self, number: f64, places: i8) -> f64 {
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
