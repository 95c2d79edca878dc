//! Arithmetic on whole blocks of values.
//!
//! A sum does not care about the order of its rows. So values stay in the order that transposing
//! gives, four to a vector, and are never moved one by one.

use multiversion::multiversion;

use super::{Aligned, Mask, NO_ROWS, Plane, Sliced, is_empty, transpose::transposed, zip};

/// A lane adds up 64 values of at most this magnitude without overflowing.
pub const MAX_SUMMAND: u64 = 1 << 56;

/// The values of a block, in two's complement. Word `w` of entry `i` is that of row `64 w + i`.
type Lanes = Aligned<[Plane; 64]>;

/// Arithmetic on two blocks of values, which must not overflow.
#[derive(Clone, Copy, PartialEq)]
pub enum Operation {
    /// Their sum.
    Add,
    /// The first less the second.
    Subtract,
    /// Their product.
    Multiply,
    /// The product of values that fit 32 bits, which takes one instruction in place of seven.
    MultiplyNarrow,
}

/// How to get one value for each row. No result is checked.
#[derive(Clone, Copy)]
pub enum Step<'a> {
    /// `first + code * step`
    Column {
        /// The leaf's codes, less the least.
        codes: Sliced<'a>,
        /// The value of the least code.
        first: i64,
        /// The gap between neighbouring codes.
        step: u64,
    },
    /// The same value in every row.
    Constant(i64),
    /// An operation on the two earlier steps at these positions.
    Apply(Operation, usize, usize),
}

/// For each of `wanted`, the sum of that step's values over those rows.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2+popcnt"))]
pub fn sum_steps(steps: &[Step<'_>], wanted: &[(usize, Mask)]) -> Vec<i128> {
    let fill = |step: &Step<'_>| match *step {
        Step::Constant(value) => Aligned([[value as u64; 4]; 64]),
        _ => Aligned([NO_ROWS; 64]),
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
            let block = codes.block(block);
            match step {
                1 => spread(block, out, |code| code.wrapping_add_signed(first)),
                _ => spread(block, out, |code| code.wrapping_mul(step).wrapping_add_signed(first)),
            }
        }
        Step::Apply(operation, a, b) => match operation {
            Operation::Add => apply(&earlier[a], &earlier[b], out, u64::wrapping_add),
            Operation::Subtract => apply(&earlier[a], &earlier[b], out, u64::wrapping_sub),
            Operation::Multiply => apply(&earlier[a], &earlier[b], out, u64::wrapping_mul),
            Operation::MultiplyNarrow => {
                let narrow = |value: u64| i64::from(value as i32);
                apply(&earlier[a], &earlier[b], out, |a, b| (narrow(a) * narrow(b)) as u64);
            }
        },
    }
}

#[inline(always)]
fn spread(block: &[Plane], out: &mut Lanes, value: impl Fn(u64) -> u64) {
    match block.len() {
        0..=8 => spread_as::<8>(block, out, value),
        9..=16 => spread_as::<16>(block, out, value),
        17..=32 => spread_as::<32>(block, out, value),
        _ => spread_as::<64>(block, out, value),
    }
}

#[inline(always)]
fn spread_as<const W: usize>(block: &[Plane], out: &mut Lanes, value: impl Fn(u64) -> u64) {
    for (at, &codes) in transposed::<W>(block).0.iter().enumerate() {
        for square in 0..64 / W {
            let code = |codes: u64| codes >> (square * W) & u64::MAX >> (64 - W);
            out.0[square * W + at] = zip(codes, codes, |codes, _| value(code(codes)));
        }
    }
}

#[inline(always)]
fn apply(a: &Lanes, b: &Lanes, out: &mut Lanes, operation: impl Fn(u64, u64) -> u64) {
    let operands = a.0.as_flattened().iter().zip(b.0.as_flattened());
    let results = out.0.as_flattened_mut().iter_mut();
    results.zip(operands).for_each(|(out, (&a, &b))| *out = operation(a, b));
}

#[inline(always)]
fn sum(values: &Lanes, mut rows: Plane) -> i128 {
    let mut sums = NO_ROWS;
    for &values in values.0.iter().rev() {
        let chosen = zip(values, rows, |value, rows| if (rows as i64) < 0 { value } else { 0 });
        sums = zip(sums, chosen, u64::wrapping_add);
        rows = zip(rows, rows, u64::wrapping_add);
    }
    sums.iter().map(|&sum| i128::from(sum as i64)).sum()
}
