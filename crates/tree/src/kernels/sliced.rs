//! Comparing and aggregating codes without unpacking them.

use multiversion::multiversion;

use super::{Mask, NO_ROWS, Plane, Sliced, is_empty, zip};

/// The rows of a block whose code is `cut` or more. From the least bit up, a row stays ahead if it
/// wins at this bit, or draws and was ahead before.
#[inline(always)]
fn at_least(block: &[Plane], cut: u64) -> Plane {
    let mut ahead = [u64::MAX; 4];
    for (bit, &plane) in block.iter().enumerate() {
        let cut_is_zero = (cut >> bit & 1).wrapping_sub(1);
        ahead = zip(ahead, plane, |ahead, row| (ahead & row) | ((ahead | row) & cut_is_zero));
    }
    ahead
}

/// Keeps the rows whose code is inside a set. Codes below all `cuts` are inside if `starts_inside`,
/// and each cut at or below a code turns that round. Cuts must fit the width.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2+popcnt"))]
pub(crate) fn retain(codes: Sliced<'_>, cuts: &[u64], starts_inside: bool, mask: &mut Mask) {
    for (block, rows) in mask.0.iter_mut().enumerate() {
        if is_empty(*rows) {
            continue;
        }
        let mut inside = if starts_inside { [u64::MAX; 4] } else { NO_ROWS };
        for &cut in cuts {
            inside = zip(inside, at_least(codes.block(block), cut), |inside, past| inside ^ past);
        }
        *rows = zip(*rows, inside, |row, inside| row & inside);
    }
}

/// The sum of the selected rows' codes.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2+popcnt"))]
pub(crate) fn sum(codes: Sliced<'_>, mask: &Mask) -> u128 {
    let mut total = 0;
    // Taking 32 planes at a time leaves a lane room for the greatest leaf.
    for first in (0..codes.width).step_by(32) {
        let mut lanes = NO_ROWS;
        for (block, &rows) in mask.0.iter().enumerate() {
            if is_empty(rows) {
                continue;
            }
            let mut sums = NO_ROWS;
            for &plane in codes.block(block)[first..codes.width.min(first + 32)].iter().rev() {
                let ones = zip(plane, rows, |bits, rows| (bits & rows).count_ones().into());
                sums = zip(sums, ones, |sum, ones| 2 * sum + ones);
            }
            lanes = zip(lanes, sums, |lane, sum| lane + sum);
        }
        total += u128::from(lanes.iter().sum::<u64>()) << first;
    }
    total
}

/// The greatest or least code among the selected rows, of which there must be one.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2+popcnt"))]
pub(crate) fn extreme(codes: Sliced<'_>, mask: &Mask, greatest: bool) -> u64 {
    // The least code is the greatest once its bits are flipped.
    let flip = if greatest { 0 } else { u64::MAX };
    let mut best = 0;
    for (block, &rows) in mask.0.iter().enumerate() {
        let (mut leaders, mut code) = (rows, 0);
        if is_empty(leaders) {
            continue;
        }
        for &plane in codes.block(block).iter().rev() {
            let with_bit = zip(leaders, plane, |leaders, bits| leaders & (bits ^ flip));
            let found = !is_empty(with_bit);
            leaders = if found { with_bit } else { leaders };
            code = code << 1 | u64::from(found);
        }
        best = best.max(code);
    }
    (best ^ flip) & !u64::MAX.unbounded_shl(codes.width as u32)
}
