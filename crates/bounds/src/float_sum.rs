//! Sums of doubles without rounding, so that no order of adding can change an answer.

use pcube_format::stored;
use serde::{Deserialize, Serialize};

/// Each bin takes this many of a double's exponents. A value then fills at most 85 bits of its
/// bin, which leaves room for 2^42 of them.
const BIN_BITS: u32 = 32;
const FINITE_BINS: u8 = 64;
const NAN_BIN: u8 = FINITE_BINS;
const PLUS_INFINITY_BIN: u8 = FINITE_BINS + 1;
const MINUS_INFINITY_BIN: u8 = FINITE_BINS + 2;
const BINS: usize = FINITE_BINS as usize + 3;

/// An exact sum of doubles, as a fixed-point number whose unit is the least positive double.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct FloatSum {
    /// Bin `i` counts multiples of 2^(32 i) units; the last three count NaNs and infinities.
    /// Real data uses two or three.
    bins: Vec<(u8, i128)>,
}

stored!(struct FloatSum { bins });

fn split(float: f64) -> (u8, i128) {
    if !float.is_finite() {
        let infinity = if float > 0.0 { PLUS_INFINITY_BIN } else { MINUS_INFINITY_BIN };
        return (if float.is_nan() { NAN_BIN } else { infinity }, 1);
    }
    let exponent = (float.abs().to_bits() >> 52) as u32;
    let mantissa = (float.to_bits() & ((1 << 52) - 1)) as i64 | i64::from(exponent > 0) << 52;
    let signed = if float < 0.0 { -mantissa } else { mantissa };
    let shift = exponent.saturating_sub(1);
    ((shift / BIN_BITS) as u8, i128::from(signed) << (shift % BIN_BITS))
}

impl FloatSum {
    /// The sum of `floats`.
    pub fn of(floats: &[f64]) -> Self {
        let mut dense = [0_i128; BINS];
        for &float in floats {
            let (bin, amount) = split(float);
            dense[usize::from(bin)] += amount;
        }
        Self::from_bins((0..).zip(dense))
    }

    /// The sum with these [`bins`](Self::bins).
    pub fn from_bins(bins: impl IntoIterator<Item = (u8, i128)>) -> Self {
        let used = |&(bin, amount): &(u8, i128)| amount != 0 && usize::from(bin) < BINS;
        Self { bins: bins.into_iter().filter(used).collect() }
    }

    /// Its parts, for storing.
    pub fn bins(&self) -> &[(u8, i128)] {
        &self.bins
    }

    /// Adds `float`, `times` over.
    pub fn add(&mut self, float: f64, times: u64) {
        let (bin, amount) = split(float);
        self.add_to_bin(bin, amount.wrapping_mul(times.into()));
    }

    /// Adds another sum, or with a `sign` of -1 takes it away.
    pub(crate) fn merge(&mut self, other: &Self, sign: i128) {
        other
            .bins
            .iter()
            .for_each(|&(bin, amount)| self.add_to_bin(bin, amount.wrapping_mul(sign)));
    }

    fn add_to_bin(&mut self, bin: u8, amount: i128) {
        match self.bins.iter_mut().find(|(used, _)| *used == bin) {
            Some((_, sum)) => *sum = sum.wrapping_add(amount),
            None if amount != 0 => self.bins.push((bin, amount)),
            None => {}
        }
    }

    fn holds(&self, bin: u8) -> bool {
        self.bins.iter().any(|&(used, amount)| used == bin && amount != 0)
    }

    /// The double nearest to the sum.
    pub fn round(&self) -> f64 {
        match [NAN_BIN, PLUS_INFINITY_BIN, MINUS_INFINITY_BIN].map(|bin| self.holds(bin)) {
            [false, false, false] => match self.digits(1) {
                Some(digits) => round_digits(&digits),
                None => self.digits(-1).map_or(f64::NAN, |digits| -round_digits(&digits)),
            },
            [false, true, false] => f64::INFINITY,
            [false, false, true] => f64::NEG_INFINITY,
            _ => f64::NAN,
        }
    }

    /// The finite sum times `sign` in base 2^32, least digit first, unless that is negative.
    fn digits(&self, sign: i128) -> Option<[u32; FINITE_BINS as usize + 4]> {
        let mut digits = [0; FINITE_BINS as usize + 4];
        let finite = || self.bins.iter().filter(|(bin, _)| *bin < FINITE_BINS);
        let first = finite().map(|&(bin, _)| bin).min().unwrap_or(0);
        let last = finite().map(|&(bin, _)| bin).max().unwrap_or(0);
        let mut carry = 0_i128;
        for place in first..=last + 4 {
            let amount = finite().find(|(bin, _)| *bin == place).map_or(0, |&(_, amount)| amount);
            carry = carry.wrapping_add(amount.wrapping_mul(sign));
            digits[usize::from(place)] = carry as u32;
            carry >>= BIN_BITS;
        }
        (carry >= 0).then_some(digits)
    }
}

fn round_digits(digits: &[u32]) -> f64 {
    let Some(top) = digits.iter().rposition(|&digit| digit != 0) else { return 0.0 };
    let (dropped, kept) = digits[..=top].split_at(top.saturating_sub(2));
    let leading =
        kept.iter().rev().fold(0_u128, |bits, &digit| bits << BIN_BITS | u128::from(digit));
    // Three digits hold at least 65 bits, so the lowest can stand for all that was dropped.
    let sticky = u128::from(dropped.iter().any(|&digit| digit != 0));
    let exponent = (dropped.len() as u32 * BIN_BITS) as i32 - 1074;
    let power_of_two = |exponent: i32| f64::from_bits(((exponent + 1023) as u64) << 52);
    (leading | sticky) as f64 * power_of_two(exponent / 2) * power_of_two(exponent - exponent / 2)
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn cancelling_values_lose_nothing() {
        let sum = FloatSum::of(&[1e308, 1e308, 1e150, 0.25, -1e308, -1e150, -1e308]);
        assert_eq!(sum.round(), 0.25);
        assert_eq!(FloatSum::of(&[0.1; 10]).round(), 1.0);
        assert_eq!(FloatSum::of(&[5e-324, 5e-324]).round(), 1e-323);
    }

    #[test]
    fn values_that_are_not_finite_follow_ieee() {
        assert_eq!(FloatSum::of(&[f64::MAX, f64::MAX]).round(), f64::INFINITY);
        assert_eq!(FloatSum::of(&[1.0, f64::NEG_INFINITY]).round(), f64::NEG_INFINITY);
        assert!(FloatSum::of(&[f64::INFINITY, f64::NEG_INFINITY]).round().is_nan());
        let mut sum = FloatSum::of(&[2.0, f64::NAN]);
        assert!(sum.round().is_nan());
        sum.merge(&FloatSum::of(&[f64::NAN]), -1);
        assert_eq!(sum.round(), 2.0);
    }

    #[test]
    fn two_values_round_as_the_hardware_does() {
        let mut random = StdRng::seed_from_u64(1);
        for _ in 0..20_000 {
            let a = f64::from_bits(random.random());
            let b = a * random.random_range(-2.0..2.0) * 0.5_f64.powi(random.random_range(0..70));
            if a.is_finite() && b.is_finite() {
                assert_eq!(FloatSum::of(&[a, b]).round(), a + b, "{a:e} + {b:e}");
            }
        }
    }
}
