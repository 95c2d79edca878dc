//! The leaf kernels on data far larger than the caches, on one core: beside loops that take a row
//! at a time, and beside the speed at which that core can read memory at all.
//!
//! `cargo bench -p pcube-segment --bench kernels`. Each kernel's result must equal its loop's.

#[path = "../../crates/segment/src/kernels/mod.rs"]
#[allow(dead_code, unused_imports, reason = "the crate's own module, of which some is timed")]
mod kernels;

use std::{hint::black_box, time::Instant};

use kernels::{Mask, Operation, Plane, Sliced, Step};
use multiversion::multiversion;
use rand::prelude::*;

const LEAF_ROWS: usize = 4096;

/// Each column's planes take this much, which is sixteen times a large last-level cache.
const COLUMN_BYTES: usize = 512 << 20;

/// The loops read four bytes a row, so they are timed on the first so many rows.
const PLAIN_ROWS: usize = 1 << 26;

const RUNS: usize = 3;

/// The same codes as planes, and as plain integers.
struct Codes {
    width: usize,
    planes: Vec<Plane>,
    plain: Vec<u32>,
}

impl Codes {
    fn random(width: usize, random: &mut StdRng) -> Self {
        // The search for a maximum would end at the greatest code there can be, and read no more.
        let code = |_| random.random_range(0..(1 << width) - 1);
        let plain: Vec<u32> = (0..PLAIN_ROWS).map(code).collect();
        let mut planes = Vec::new();
        for leaf in plain.chunks(LEAF_ROWS) {
            let codes: Vec<u64> = leaf.iter().map(|&code| code.into()).collect();
            kernels::pack(&codes, width, &mut planes);
        }
        let copies = COLUMN_BYTES.div_ceil(size_of_val(&planes[..]));
        Self { width, planes: planes.repeat(copies), plain }
    }

    fn leaves(&self) -> impl Iterator<Item = Sliced<'_>> {
        let leaves = self.planes.chunks(self.width * LEAF_ROWS / kernels::BLOCK_ROWS);
        leaves.map(|planes| Sliced { planes, width: self.width })
    }

    /// Prints one row of the table. Both ways give a number for each leaf.
    fn race(
        &self,
        name: &str,
        bandwidth: f64,
        vector: impl Fn(Sliced<'_>) -> u64,
        scalar: impl Fn(&[u32]) -> u64,
    ) {
        let (vector_time, ours) = best(|| self.leaves().map(&vector).collect::<Vec<_>>());
        let (scalar_time, plain) =
            best(|| self.plain.chunks(LEAF_ROWS).map(&scalar).collect::<Vec<_>>());
        assert!(ours.iter().eq(plain.iter().cycle().take(ours.len())), "{name} is wrong");
        let billions = |leaves: usize, seconds: f64| (leaves * LEAF_ROWS) as f64 / seconds / 1e9;
        let read = size_of_val(&self.planes[..]) as f64 / vector_time;
        println!(
            "| {name} | {} | {:.1} | {:.1} | {:.1} | {:.0}% |",
            self.width,
            billions(plain.len(), scalar_time),
            billions(ours.len(), vector_time),
            read / 1e9,
            100.0 * read / bandwidth,
        );
    }
}

/// The least seconds that the work took, and its result.
fn best<T>(work: impl Fn() -> T) -> (f64, T) {
    let timed = |_| {
        let start = Instant::now();
        let result = black_box(work());
        (start.elapsed().as_secs_f64(), result)
    };
    (0..RUNS).map(timed).min_by(|a, b| a.0.total_cmp(&b.0)).expect("there is a run")
}

/// Reads every word, and does as little with it as can be.
#[multiversion(targets("x86_64+avx2"))]
fn read_all(words: &[u64]) -> u64 {
    words.iter().fold(0, |all, word| all ^ word)
}

fn race_all(codes: &Codes, bandwidth: f64, half: &Mask, chosen: &[bool]) {
    let (from, to) = (1 << (codes.width - 2), 3 << (codes.width - 2));
    let in_range = |leaf: Sliced<'_>| {
        let mut rows = Mask::full(LEAF_ROWS);
        kernels::retain(leaf, &[from, to], false, &mut rows);
        rows.count() as u64
    };
    let is_inside = |code: &&u32| (from..to).contains(&u64::from(**code));
    codes.race("Range test", bandwidth, in_range, |leaf| {
        leaf.iter().filter(is_inside).count() as u64
    });

    // The rows left out count as zero, which spares the loops a branch that they would mispredict.
    let kept = |(&code, &is_chosen): (&u32, &bool)| u64::from(code) * u64::from(is_chosen);
    let sum = |leaf: Sliced<'_>| kernels::sum(leaf, half) as u64;
    codes.race("Sum", bandwidth, sum, |leaf| leaf.iter().zip(chosen).map(kept).sum());

    let most = |leaf: Sliced<'_>| kernels::extreme(leaf, half, true);
    codes.race("Maximum", bandwidth, most, |leaf| {
        leaf.iter().zip(chosen).map(kept).fold(0, u64::max)
    });

    let wanted = [(1, half.clone())];
    let squares = |leaf: Sliced<'_>| {
        let column = Step::Column { codes: leaf, first: 0, step: 1 };
        kernels::sum_steps(&[column, Step::Apply(Operation::MultiplyNarrow, 0, 0)], &wanted)[0]
            as u64
    };
    let plain = |leaf: &[u32]| leaf.iter().zip(chosen).map(kept).map(|code| code * code).sum();
    codes.race("Sum of a product", bandwidth, squares, plain);
}

fn main() {
    let mut random = StdRng::seed_from_u64(1);
    let chosen: Vec<bool> = (0..LEAF_ROWS).map(|_| random.random()).collect();
    let mut half = Mask::full(LEAF_ROWS);
    half.keep(chosen.iter().copied());
    let words: Vec<u64> = (0..COLUMN_BYTES as u64 / 8).collect();
    let bandwidth = COLUMN_BYTES as f64 / best(|| read_all(black_box(&words))).0;
    println!(
        "One core reads memory at {:.1} GB/s. Rows are in billions a second.\n",
        bandwidth / 1e9
    );
    println!("| Kernel | Bits | Rows, scalar | Rows, vector | GB/s | Of bandwidth |");
    println!("|---|---|---|---|---|---|");
    for width in [6, 24] {
        race_all(&Codes::random(width, &mut random), bandwidth, &half, &chosen);
    }
}
