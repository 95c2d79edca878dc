//! Comparing and aggregating codes without unpacking them.

use multiversion::multiversion;

use super::{Mask, NO_ROWS, Plane, Sliced, is_empty, zip};

/// For each cut, the rows of a block whose code is at least the cut. Going up from the lowest bit,
/// a row passes if its bit is greater than the cut's, or is equal and the row passed so far.
#[inline(always)]
fn at_least<const CUTS: usize>(block: &[Plane], cuts: [u64; CUTS]) -> [Plane; CUTS] {
    let mut ahead = [[u64::MAX; 4]; CUTS];
    let mut left = cuts.map(|cut| [cut; 4]);
    for &plane in block {
        for (ahead, left) in ahead.iter_mut().zip(&mut left) {
            let cut_is_zero = zip(*left, *left, |left, _| (left & 1).wrapping_sub(1));
            let wins = zip(plane, cut_is_zero, |row, zero| row & zero);
            let holds = zip(plane, cut_is_zero, |row, zero| row | zero);
            *ahead = zip(zip(*ahead, holds, |a, b| a & b), wins, |a, b| a | b);
            *left = zip(*left, *left, |left, _| left >> 1);
        }
    }
    ahead
}

/// Keeps the rows whose code is inside a set. Codes below all `cuts` are inside if `starts_inside`,
/// and membership flips at each cut. Cuts must fit the width.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2+popcnt"))]
pub fn retain(codes: Sliced<'_>, cuts: &[u64], starts_inside: bool, mask: &mut Mask) {
    for (block, rows) in mask.0.iter_mut().enumerate() {
        if is_empty(*rows) {
            continue;
        }
        let mut inside = if starts_inside { [u64::MAX; 4] } else { NO_ROWS };
        let block = codes.block(block);
        let (pairs, odd) = cuts.as_chunks::<2>();
        let mut turn = |past: Plane| inside = zip(inside, past, |inside, past| inside ^ past);
        for &pair in pairs {
            at_least(block, pair).into_iter().for_each(&mut turn);
        }
        if let &[last] = odd {
            at_least(block, [last]).into_iter().for_each(&mut turn);
        }
        *rows = zip(*rows, inside, |row, inside| row & inside);
    }
}

/// The sum of the selected rows' codes.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2+popcnt"))]
pub fn sum(codes: Sliced<'_>, mask: &Mask) -> u128 {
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
pub fn extreme(codes: Sliced<'_>, mask: &Mask, greatest: bool) -> u64 {
    // The least code is the greatest once its bits are flipped.
    let flip = if greatest { 0 } else { u64::MAX };
    let most = !u64::MAX.unbounded_shl(codes.width as u32);
    let mut best = 0;
    for (block, &rows) in mask.0.iter().enumerate() {
        if best == most {
            break;
        } else if is_empty(rows) {
            continue;
        }
        // Few blocks hold a new extreme, and testing for one is much quicker than finding it.
        let block = codes.block(block);
        let [past] = at_least(block, [if greatest { best + 1 } else { !best & most }]);
        let mut leaders = zip(rows, past, |rows, past| rows & (past ^ flip));
        if is_empty(leaders) {
            continue;
        }
        best = 0;
        for &plane in block.iter().rev() {
            let with_bit = zip(leaders, plane, |leaders, bits| leaders & (bits ^ flip));
            let found = !is_empty(with_bit);
            let kept = u64::from(found).wrapping_sub(1);
            leaders = zip(leaders, with_bit, |leaders, with_bit| with_bit | (leaders & kept));
            best = best << 1 | u64::from(found);
        }
    }
    (best ^ flip) & most
}
