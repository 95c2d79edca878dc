//! A block's cells, unpacked.

use pcube_bounds::Span;
use pcube_model::{Expr, Recipe, Value};
use pcube_quasi::{Axis, Grid};

use super::measure::{Measure, take};

/// The most cells in a block. More give a model more to work with, and cost more to decode.
pub(super) const BLOCK_CELLS: usize = 1 << 14;

/// Cells in order of their keys, with the keys in [`key_order`].
pub(super) struct Cells {
    pub grid: Grid,
    /// In the recipe's order.
    pub keys: Vec<Key>,
    /// How many rows each cell stands for.
    pub counts: Vec<u64>,
    pub measures: Vec<Measure>,
}

/// The values that one key has.
pub(super) struct Key {
    /// Its axis of the grid, which numbers the values.
    pub axis: usize,
    pub values: Vec<Value>,
    /// For each of its [`sources`], the column's span over the rows with each value of the key.
    pub sources: Vec<Vec<Span>>,
}

/// The recipe's keys as a grid has them. Time goes last, so that a row of the matrix is a series.
pub(super) fn key_order(recipe: &Recipe) -> Vec<usize> {
    let reads_time = |key: &Expr| {
        let mut found = false;
        key.visit(&mut |part| found |= part.data_type.is_temporal());
        found
    };
    let mut order: Vec<usize> = (0..recipe.keys.len()).collect();
    order.sort_by_key(|&key| reads_time(&recipe.keys[key]));
    order
}

/// The columns that a computed key reads. The key's value bounds them, but does not give them.
pub(super) fn sources(key: &Expr) -> Vec<usize> {
    if key.as_column().is_some() { Vec::new() } else { key.columns() }
}

impl Cells {
    /// The place of each cell's value among those of a key.
    pub fn codes(&self, key: usize) -> &[u32] {
        self.grid.along(Axis::Key(self.keys[key].axis))
    }

    pub fn key_values(&self, cell: usize) -> Vec<Value> {
        let value = |(at, key): (usize, &Key)| key.values[self.codes(at)[cell] as usize].clone();
        self.keys.iter().enumerate().map(value).collect()
    }

    pub fn rows(&self, cells: &[u32]) -> u64 {
        cells.iter().map(|&cell| self.counts[cell as usize]).sum()
    }

    /// Just these cells, which are in order, and the key values that they use.
    pub fn take(&self, cells: &[u32]) -> Self {
        let mut axes = vec![Vec::new(); self.keys.len()];
        let key = |(at, key): (usize, &Key)| {
            let used;
            (axes[key.axis], used) = renumber(&take(self.codes(at), cells));
            let sources = key.sources.iter().map(|spans| take(spans, &used)).collect();
            Key { axis: key.axis, values: take(&key.values, &used), sources }
        };
        let keys = self.keys.iter().enumerate().map(key).collect();
        let measures = self.measures.iter().map(|measure| measure.take(cells)).collect();
        Self { grid: Grid::new(axes), keys, counts: take(&self.counts, cells), measures }
    }
}

/// The codes renumbered from zero in the same order, and the old code of each new one.
pub(super) fn renumber(codes: &[u32]) -> (Vec<u32>, Vec<u32>) {
    let mut used = codes.to_vec();
    used.dedup();
    used.sort_unstable();
    used.dedup();
    (codes.iter().map(|code| used.partition_point(|other| other < code) as u32).collect(), used)
}
