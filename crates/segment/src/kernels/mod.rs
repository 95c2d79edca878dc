//! Vector kernels on bit-sliced codes.
//!
//! A leaf's column is a run of blocks of 256 rows. A block holds one *plane* for each bit of the
//! codes, least first, and a plane holds that bit of every row. A comparison is then a few logical
//! operations a plane and yields a mask directly, a sum is a population count a plane, and neither
//! reads a byte more than the codes take. Blocks with no selected row are not read at all.
//!
//! Each kernel is plain Rust, compiled a second time for AVX2 and chosen at run time.

mod lanes;
mod mask;
mod sliced;
mod transpose;

pub use lanes::{MAX_SUMMAND, Operation, Step, sum_steps};
pub use mask::Mask;
pub use sliced::{extreme, retain, sum};
pub(crate) use transpose::{pack, unpack};

/// One bit of each of [`BLOCK_ROWS`] rows.
pub type Plane = [u64; 4];

/// The rows that one plane covers.
pub const BLOCK_ROWS: usize = 256;

/// How far ahead of a kernel its planes are fetched.
pub(crate) const PLANES_AHEAD: usize = 32;

const NO_ROWS: Plane = [0; 4];

/// Keeps vectors from straddling cache lines.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Aligned<T>(T);

/// The planes of a leaf's column: `width` of them for each block.
#[derive(Clone, Copy)]
pub struct Sliced<'a> {
    pub(crate) planes: &'a [Plane],
    pub(crate) width: usize,
}

impl<'a> Sliced<'a> {
    /// A block's planes. It also prefetches later ones, since a kernel does too much work on each
    /// plane for the processor to read that far ahead by itself.
    #[inline(always)]
    fn block(&self, block: usize) -> &'a [Plane] {
        let planes = &self.planes[block * self.width..][..self.width];
        let ahead = planes.as_ptr().wrapping_add(PLANES_AHEAD);
        (0..self.width).step_by(2).for_each(|plane| prefetch_line(ahead.wrapping_add(plane)));
        planes
    }
}

/// How many planes codes up to `greatest` take.
#[inline]
pub(crate) fn width_of(greatest: u64) -> usize {
    (u64::BITS - greatest.leading_zeros()) as usize
}

/// Prefetches the cache lines of `items`, so that several cache misses overlap.
#[inline(always)]
pub(crate) fn prefetch<T>(items: &[T]) {
    for offset in (0..size_of_val(items)).step_by(64).chain(size_of_val(items).checked_sub(1)) {
        prefetch_line(items.as_ptr().wrapping_byte_add(offset));
    }
}

#[inline(always)]
#[allow(unsafe_code)]
fn prefetch_line<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 has the instruction, and it neither reads nor faults at any address.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

#[inline(always)]
fn zip(a: Plane, b: Plane, op: impl Fn(u64, u64) -> u64) -> Plane {
    [op(a[0], b[0]), op(a[1], b[1]), op(a[2], b[2]), op(a[3], b[3])]
}

#[inline(always)]
fn is_empty(plane: Plane) -> bool {
    plane[0] | plane[1] | plane[2] | plane[3] == 0
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn kernels_agree_with_plain_loops_at_every_width() {
        let mut random = StdRng::seed_from_u64(7);
        for width in 0..=64_usize {
            let rows = random.random_range(1..700);
            let mut code = || random.random::<u64>().checked_shr(64 - width as u32).unwrap_or(0);
            let codes: Vec<u64> = (0..rows).map(|_| code()).collect();
            let mut cuts = vec![code(), code(), code()];
            cuts.sort_unstable();
            let density = [1.0, 0.5, 0.01][width % 3];
            let chosen: Vec<bool> = (0..rows).map(|_| random.random_bool(density)).collect();
            let selected: Vec<u64> = (0..rows).filter(|&r| chosen[r]).map(|r| codes[r]).collect();

            let mut planes = Vec::new();
            pack(&codes, width, &mut planes);
            let sliced = Sliced { planes: &planes, width };
            let mut mask = Mask::full(rows);
            mask.keep(chosen);

            assert_eq!(unpack(sliced, &mask), selected, "width {width}");
            assert_eq!(
                sum(sliced, &mask),
                selected.iter().map(|&code| u128::from(code)).sum::<u128>()
            );
            for multiply in [Operation::Multiply, Operation::MultiplyNarrow] {
                if width > 26 {
                    break;
                }
                let column = 0;
                let square = 1;
                let steps = [
                    Step::Column { codes: sliced, first: -5, step: 3 },
                    Step::Apply(multiply, column, column),
                    Step::Constant(7),
                    Step::Apply(Operation::Subtract, 2, square),
                    Step::Apply(Operation::Add, 3, column),
                ];
                let values = selected.iter().map(|&code| i128::from(code) * 3 - 5);
                let plain = values.map(|value| 7 - value * value + value).sum::<i128>();
                assert_eq!(sum_steps(&steps, &[(4, mask.clone())]), [plain], "width {width}");
            }
            if !selected.is_empty() {
                assert_eq!(Some(&extreme(sliced, &mask, true)), selected.iter().max());
                assert_eq!(Some(&extreme(sliced, &mask, false)), selected.iter().min());
            }
            retain(sliced, &cuts, true, &mut mask);
            let passes = |code: &u64| cuts.partition_point(|cut| cut <= code) % 2 == 0;
            assert_eq!(
                unpack(sliced, &mask),
                selected.into_iter().filter(passes).collect::<Vec<_>>()
            );
        }
    }
}
