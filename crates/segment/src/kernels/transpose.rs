//! Between codes and planes.
//!
//! `W` planes are squares of `W` by `W` bits side by side, and transposing every square at once
//! takes a few shifts and masks. Word `w` of plane `i` then holds, from its low end, the codes of
//! rows `64 w + i`, `64 w + i + W`, and so on.

use multiversion::multiversion;

use super::{Aligned, BLOCK_ROWS, Mask, NO_ROWS, Plane, Sliced, is_empty};

#[inline(always)]
fn transpose<const W: usize>(planes: &mut [Plane; W]) {
    swap_corners::<W, 1>(planes);
    swap_corners::<W, 2>(planes);
    swap_corners::<W, 4>(planes);
    swap_corners::<W, 8>(planes);
    swap_corners::<W, 16>(planes);
    swap_corners::<W, 32>(planes);
}

/// In each square of twice `STEP` bits a side, swaps the two quarters that are off the diagonal.
#[inline(always)]
fn swap_corners<const W: usize, const STEP: usize>(planes: &mut [Plane; W]) {
    // Alternate runs of `STEP` ones and `STEP` zeros.
    let low = u64::MAX / ((1 << STEP) + 1);
    for pair in planes.chunks_exact_mut(2 * STEP) {
        let (first, second) = pair.split_at_mut(STEP);
        for (a, b) in first.as_flattened_mut().iter_mut().zip(second.as_flattened_mut()) {
            let swapped = (*a >> STEP ^ *b) & low;
            (*a, *b) = (*a ^ swapped << STEP, *b ^ swapped);
        }
    }
}

/// A block of at most `W` planes, transposed.
#[inline(always)]
pub(super) fn transposed<const W: usize>(block: &[Plane]) -> Aligned<[Plane; W]> {
    let mut planes = Aligned([NO_ROWS; W]);
    planes.0[..block.len()].copy_from_slice(block);
    transpose(&mut planes.0);
    planes
}

#[inline(always)]
fn pack_as<const W: usize>(codes: &[u64], width: usize, out: &mut Vec<Plane>) {
    for block in codes.chunks(BLOCK_ROWS) {
        let mut planes = [NO_ROWS; W];
        for (row, code) in block.iter().enumerate() {
            planes[row % W][row / 64] |= code << (row % 64 / W * W);
        }
        transpose(&mut planes);
        out.extend_from_slice(&planes[..width]);
    }
}

/// Appends the planes of `codes`, which must fit `width` bits.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2+popcnt"))]
pub(crate) fn pack(codes: &[u64], width: usize, out: &mut Vec<Plane>) {
    match width {
        0 => {}
        1..=8 => pack_as::<8>(codes, width, out),
        9..=16 => pack_as::<16>(codes, width, out),
        17..=32 => pack_as::<32>(codes, width, out),
        _ => pack_as::<64>(codes, width, out),
    }
}

#[inline(always)]
fn unpack_as<const W: usize>(codes: Sliced<'_>, mask: &Mask, mut out: &mut [u64]) {
    for (block, &rows) in mask.0.iter().enumerate() {
        if is_empty(rows) {
            continue;
        }
        let Aligned(planes) = &transposed::<W>(codes.block(block));
        for (word, mut left) in rows.into_iter().enumerate() {
            let code = |row: usize| planes[row % W][word] >> (row / W * W) & u64::MAX >> (64 - W);
            let slots;
            (slots, out) = out.split_at_mut(left.count_ones() as usize);
            if let Ok(slots) = <&mut [u64; 64]>::try_from(&mut *slots) {
                slots.iter_mut().enumerate().for_each(|(row, slot)| *slot = code(row));
                continue;
            }
            for slot in slots {
                *slot = code(left.trailing_zeros() as usize % 64);
                left &= left - 1;
            }
        }
    }
}

/// The codes of the selected rows, in order.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2+popcnt"))]
pub(crate) fn unpack(codes: Sliced<'_>, mask: &Mask) -> Vec<u64> {
    let mut out = vec![0; mask.count()];
    match codes.width {
        0 => {}
        1..=8 => unpack_as::<8>(codes, mask, &mut out),
        9..=16 => unpack_as::<16>(codes, mask, &mut out),
        17..=32 => unpack_as::<32>(codes, mask, &mut out),
        _ => unpack_as::<64>(codes, mask, &mut out),
    }
    out
}
