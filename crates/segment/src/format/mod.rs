//! The header of a segment, and the records in its sections.
//!
//! Arrays "by node" are in breadth-first order, so the upper levels come first and siblings lie
//! side by side. Planes are in Z-order, leaf after leaf.

mod block;
mod cuboid;
mod measure_stats;

use bytemuck::{Pod, Zeroable};
use ethnum::I256;
use pcube_bounds::{ExactSum, FloatSum, Weight};
use pcube_format::stored;
use pcube_model::DataType;

pub(crate) use self::measure_stats::{MeasureStats, add_errors};
pub use self::{
    block::{BlockHeader, Precision},
    cuboid::{CuboidContents, CuboidHeader, CuboidMeasure, SumStorage},
};
use crate::file::Section;

/// The most buckets that a node's marginal has for one dimension.
pub const BUCKETS: usize = 32;

/// A stored share of 1.
pub(crate) const WHOLE: f64 = u16::MAX as f64;

/// What a segment's sections hold.
#[derive(Debug, Default)]
pub(crate) struct Header {
    pub leaf_rows: u32,
    /// [`Node`]s.
    pub nodes: Section,
    pub columns: Vec<ColumnHeader>,
    /// What the marginals measure, in the order of their lanes.
    pub weights: Vec<Weight>,
    pub dimensions: Vec<DimensionHeader>,
    pub cuboids: Vec<CuboidHeader>,
    /// The cells of a summarized segment, which has no rows or columns.
    pub blocks: Vec<BlockHeader>,
}

stored!(struct Header as SegmentHeader {
    leaf_rows, nodes, columns, weights, dimensions, cuboids, blocks,
});

#[derive(Debug)]
pub(crate) struct ColumnHeader {
    pub data_type: DataType,
    pub coding: CodingHeader,
    /// [`Extent`]s by node.
    pub extents: Section,
    /// For each leaf: a plane for each block that marks its values, if only some rows have one;
    /// then its codes less its least code, bit-sliced.
    pub planes: Section,
    /// For a numeric column, [`NodeSums`] by node.
    pub figures: Section,
    /// For a numeric column, equally many words for each node: see [`total_words`].
    pub totals: Section,
}

stored!(struct ColumnHeader { data_type, coding, extents, planes, figures, totals });

/// How values map to codes, which are unsigned and in the values' order.
#[derive(Debug)]
pub(crate) enum CodingHeader {
    /// A value's ordinal is `base + code * step`.
    Linear { base: i128, step: u64 },
    /// Ordinals too far apart for that, in rising order, as pairs of words.
    Listed(Section),
    /// Distinct strings in rising order: where each ends, as a word, and their bytes.
    Text { ends: Section, text: Section },
}

stored!(enum CodingHeader { Linear { base, step }, Listed(x), Text { ends, text } });

#[derive(Debug)]
pub(crate) struct DimensionHeader {
    pub column: usize,
    /// [`Rank`]s, in rising order.
    pub ranks: Section,
    /// For each node that has marginals, in 16 bits each: its first and last rank, then for each
    /// weight the share of it in each bucket or an earlier one. See [`bucket_shift`].
    pub marginals: Section,
}

stored!(struct DimensionHeader { column, ranks, marginals });

/// A node of the tree, as it was written.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Node {
    /// The position of its first child. The others follow that one.
    pub first_child: u32,
    /// How many children it has: zero for a leaf.
    pub children: u32,
    /// How many rows lie below it.
    pub rows: u32,
    /// Its position among the nodes that have marginals, or [`Node::NO_MARGINALS`].
    pub marginals: u32,
}

impl Node {
    /// Marks a node too small to have marginals.
    pub const NO_MARGINALS: u32 = u32::MAX;
}

/// The range of one column's codes in a node: one side of the node's box.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Extent {
    /// The least code.
    pub lo: u64,
    /// The greatest code.
    pub hi: u64,
    /// How many rows are not NULL. When none is, `lo` and `hi` are zero.
    pub present: u32,
    /// Where a leaf's planes start.
    pub first_plane: u32,
}

impl Extent {
    pub(crate) fn of(codes: impl Iterator<Item = u64>) -> Self {
        let widen =
            |(lo, hi, count): (u64, u64, u32), code: u64| (lo.min(code), hi.max(code), count + 1);
        let (lo, hi, present) = codes.fold((u64::MAX, 0, 0), widen);
        Self { lo: lo.min(hi), hi, present, first_plane: 0 }
    }

    /// Widens it to cover other rows too.
    pub fn merge(&mut self, other: &Self) {
        if other.present > 0 {
            self.lo = if self.present > 0 { self.lo.min(other.lo) } else { other.lo };
            self.hi = self.hi.max(other.hi);
            self.present += other.present;
        }
    }
}

/// A node's sums of a numeric column, as doubles.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct NodeSums {
    pub sum: f64,
    pub positive: f64,
    pub negative: f64,
    /// The mean less the least value.
    pub offset: f64,
    pub squares: f64,
}

/// A quantile of a dimension: the least and greatest code in it, and its rows.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Rank {
    pub lo: u64,
    pub hi: u64,
    pub rows: u64,
}

/// A node's buckets are its ranks less this many low bits, so that a child's buckets nest in its
/// parent's.
#[inline]
pub(crate) fn bucket_shift(first_rank: usize, last_rank: usize) -> u32 {
    let shift =
        (last_rank.saturating_sub(first_rank) / BUCKETS).checked_ilog2().map_or(0, |log| log + 1);
    shift + u32::from((last_rank >> shift).saturating_sub(first_rank >> shift) >= BUCKETS)
}

pub(crate) fn halves(int: i128) -> [u64; 2] {
    [int as u64, (int >> 64) as u64]
}

pub(crate) fn from_halves([low, high]: [u64; 2]) -> i128 {
    i128::from(high) << 64 | i128::from(low)
}

/// An exact sum as triples of words: one for an integer, low word first, or one for each bin of a
/// sum of doubles, its amount and then its number. Triples of zeros may follow.
pub(crate) fn total_words(total: &ExactSum) -> Vec<[u64; 3]> {
    let triple = |[low, high]: [u64; 2], last: u64| [low, high, last];
    match total {
        ExactSum::Int(sum) => vec![triple(halves(*sum.low()), *sum.high() as u64)],
        ExactSum::Float(sum) => {
            sum.bins().iter().map(|&(bin, amount)| triple(halves(amount), bin.into())).collect()
        }
    }
}

pub(crate) fn total_from_words(data_type: DataType, words: &[[u64; 3]]) -> ExactSum {
    let mut parts = words.iter().map(|&[low, high, last]| (last, from_halves([low, high])));
    match data_type {
        DataType::Double => {
            ExactSum::Float(FloatSum::from_bins(parts.map(|(bin, amount)| (bin as u8, amount))))
        }
        _ => {
            let (high, low) = parts.next().unwrap_or_default();
            ExactSum::Int(I256::from_words((high as i64).into(), low))
        }
    }
}
