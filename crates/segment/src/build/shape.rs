//! Orders the rows, and cuts them into a tree.

use std::ops::Range;

use super::ranks::Ranked;
use crate::{Segment, format::Node, zorder::interleave};

const ROW_BITS: u32 = Segment::MAX_ROWS.ilog2();

/// Fewer rows than this are as quick to scan as their marginals are to read.
const MIN_ROWS_FOR_MARGINALS: usize = 16;

pub(super) struct Shape {
    /// The batch's rows, in Z-order.
    pub order: Vec<u32>,
    /// The tree's nodes, in breadth-first order.
    pub nodes: Vec<Node>,
    /// Each node's stretch of `order`.
    pub stretches: Vec<Range<usize>>,
}

impl Shape {
    pub fn new(rows: usize, dimensions: &[Ranked], leaf_rows: usize) -> Self {
        Self::of_keys(sorted_keys(rows, dimensions, leaf_rows), leaf_rows)
    }

    /// The tree over rows that are already in the order of `keys`, whose top bits say where to cut.
    pub fn sorted(mut keys: Vec<u64>, leaf_rows: usize) -> Self {
        keys.iter_mut().zip(0..).for_each(|(key, row)| *key = *key >> ROW_BITS << ROW_BITS | row);
        Self::of_keys(keys, leaf_rows)
    }

    fn of_keys(keys: Vec<u64>, leaf_rows: usize) -> Self {
        let rows = keys.len();
        let halves = |stretch: Range<usize>| match stretch.len() > leaf_rows {
            true => split(&keys, stretch).to_vec(),
            false => vec![stretch],
        };
        let mut stretches: Vec<Range<usize>> = std::iter::once(0..rows).collect();
        let mut nodes = Vec::new();
        let mut with_marginals = 0..;
        while let Some(stretch) = stretches.get(nodes.len()).cloned() {
            let first_child = stretches.len();
            let rows = stretch.len();
            if rows > leaf_rows {
                // Two bits a level halves the nodes that a query passes on its way down.
                stretches.extend(split(&keys, stretch).into_iter().flat_map(halves));
            }
            let pays = rows >= MIN_ROWS_FOR_MARGINALS.max(leaf_rows / 4);
            nodes.push(Node {
                first_child: first_child as u32,
                children: (stretches.len() - first_child) as u32,
                rows: rows as u32,
                marginals: pays
                    .then(|| with_marginals.next())
                    .flatten()
                    .unwrap_or(Node::NO_MARGINALS),
            });
        }
        let order = keys.iter().map(|key| (key % (1 << ROW_BITS)) as u32).collect();
        Self { order, nodes, stretches }
    }
}

/// Each row's Z-order key, with the row's position in the low bits.
fn sorted_keys(rows: usize, dimensions: &[Ranked], leaf_rows: usize) -> Vec<u64> {
    let mut keys: Vec<u64> = (0..rows as u64).collect();
    if rows > leaf_rows.min(crate::kernels::BLOCK_ROWS) {
        let weights: Vec<_> = dimensions.iter().map(Ranked::weights).collect();
        for (dimension, parts) in dimensions.iter().zip(interleave(&weights, 64 - ROW_BITS).parts) {
            let ranks = keys.iter_mut().zip(&dimension.of_row);
            ranks.for_each(|(key, &rank)| *key |= parts[usize::from(rank)]);
        }
        keys.sort_unstable();
    }
    keys
}

/// Splits on the highest key bit that differs, or in the middle if the keys are all alike.
fn split(keys: &[u64], stretch: Range<usize>) -> [Range<usize>; 2] {
    let keys = &keys[stretch.clone()];
    let lower = match (keys[0] ^ keys[keys.len() - 1]).checked_ilog2() {
        Some(bit) if bit >= ROW_BITS => keys.partition_point(|key| key >> bit & 1 == 0),
        _ => keys.len() / 2,
    };
    [stretch.start..stretch.start + lower, stretch.start + lower..stretch.end]
}
