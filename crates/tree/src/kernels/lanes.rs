//! Arithmetic on whole blocks of values.
//!
//! A sum does not care about the order of its rows. So values stay in the order that transposing
//! gives, four to a vector, and are never moved one by one.

use multiversion::multiversion;

use super::{Mask, NO_ROWS, Plane, Sliced, is_empty, transpose::transpose, zip};

/// A lane adds up 64 values of at most this magnitude without overflowing.
pub(crate) const MAX_SUMMAND: u64 = 1 << 56;

/// The values of a block, in two's complement. Word `w` of entry `i` is that of row `64 w + i`.
type Lanes = [Plane; 64];

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Operation {
    Add,
    Subtract,
    Multiply,
}

/// How to get one value for each row. No result is checked.
#[derive(Clone, Copy)]
pub(crate) enum Step<'a> {
    /// `first + code * step`
    Column {
        codes: Sliced<'a>,
        first: i64,
        step: u64,
    },
    Constant(i64),
    /// Of two earlier steps.
    Apply(Operation, usize, usize),
}

/// For each of `wanted`, the sum of that step's values over those rows.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2+popcnt"))]
pub(crate) fn sum_steps(steps: &[Step<'_>], wanted: &[(usize, Mask)]) -> Vec<i128> {
    let fill = |step: &Step<'_>| match *step {
        Step::Constant(value) => [[value as u64; 4]; 64],
        _ => [NO_ROWS; 64],
    };
    let mut values: Vec<Lanes> = steps.iter().map(fill).collect();
    let mut totals = vec![0; wanted.len()];
    for block in 0..wanted.first().map_or(0, |(_, rows)| rows.0.len()) {
        if wanted.iter().all(|(_, rows)| is_empty(rows.0[block])) {
            continue;
        }
        for (at, &step) in steps.iter().enumerate() {
            let (earlier, rest) = values.split_at_mut(at);
            run(step, block, earlier, &mut rest[0]);
        }
        for (total, (step, rows)) in totals.iter_mut().zip(wanted) {
            if !is_empty(rows.0[block]) {
                *total += sum(&values[*step], rows.0[block]);
            }
        }
    }
    totals
}

#[inline(always)]
fn run(step: Step<'_>, block: usize, earlier: &[Lanes], out: &mut Lanes) {
    match step {
        Step::Constant(_) => {}
        Step::Column { codes, first, step } => {
            match codes.width {
                0..=8 => spread::<8>(codes.block(block), out),
                9..=16 => spread::<16>(codes.block(block), out),
                17..=32 => spread::<32>(codes.block(block), out),
                _ => spread::<64>(codes.block(block), out),
            }
            let values = out.as_flattened_mut().iter_mut();
            match step {
                1 => values.for_each(|it| *it = it.wrapping_add_signed(first)),
                _ => values.for_each(|it| *it = it.wrapping_mul(step).wrapping_add_signed(first)),
            }
        }
        Step::Apply(operation, a, b) => match operation {
            Operation::Add => apply(&earlier[a], &earlier[b], out, u64::wrapping_add),
            Operation::Subtract => apply(&earlier[a], &earlier[b], out, u64::wrapping_sub),
            Operation::Multiply => apply(&earlier[a], &earlier[b], out, u64::wrapping_mul),
        },
    }
}

#[inline(always)]
fn spread<const W: usize>(block: &[Plane], out: &mut Lanes) {
    let mut planes = [NO_ROWS; W];
    planes[..block.len()].copy_from_slice(block);
    transpose(&mut planes);
    for (square, out) in out.chunks_exact_mut(W).enumerate() {
        for (out, plane) in out.as_flattened_mut().iter_mut().zip(planes.as_flattened()) {
            *out = plane >> (square * W) & u64::MAX >> (64 - W);
        }
    }
}

#[inline(always)]
fn apply(a: &Lanes, b: &Lanes, out: &mut Lanes, operation: impl Fn(u64, u64) -> u64) {
    let operands = a.as_flattened().iter().zip(b.as_flattened());
    out.as_flattened_mut()
        .iter_mut()
        .zip(operands)
        .for_each(|(out, (&a, &b))| *out = operation(a, b));
}

#[inline(always)]
fn sum(values: &Lanes, mut rows: Plane) -> i128 {
    let mut sums = NO_ROWS;
    for &values in values {
        let chosen = zip(values, rows, |value, rows| value & (rows & 1).wrapping_neg());
        sums = zip(sums, chosen, u64::wrapping_add);
        rows = zip(rows, rows, |rows, _| rows >> 1);
    }
    sums.iter().map(|&sum| i128::from(sum as i64)).sum()
}
