//! What a coordinator asks a shard about its cuboids. None of it changes anything.

use std::sync::Arc;

use pcube_cube::{Estimate, Inventory, Source};
use pcube_model::{Cube, Layout, Level, Scan};
use serde::{Deserialize, Serialize};

/// A question about one shard.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum CubeQuestion {
    /// How many cells would each of these group-bys have, given the table's layout?
    Cells(Layout, Vec<Vec<Level>>),
    /// The same, from a small sample of its rows.
    Glance(Layout, Vec<Vec<Level>>),
    /// How many bytes would this cube's cuboids take?
    Bytes(Layout, Cube),
    /// Which cuboids does it hold?
    Inventory,
    /// Which of them would this scan read?
    Sources(Arc<Scan>),
}

/// The answer to a [`CubeQuestion`]. The parts that were not asked for are empty.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct CubeAnswer {
    /// One for each group-by.
    pub cells: Vec<Estimate>,
    /// The sizes of the segments and their cuboids.
    pub inventory: Inventory,
    /// One for each segment that would be read by way of a cuboid.
    pub sources: Vec<Source>,
}

impl CubeAnswer {
    /// Adds another shard's answer to the same question.
    pub fn merge(&mut self, mut other: Self) {
        self.cells.resize(self.cells.len().max(other.cells.len()), Estimate::default());
        self.cells.iter_mut().zip(other.cells).for_each(|(cells, more)| *cells += more);
        self.inventory.merge(other.inventory);
        self.sources.append(&mut other.sources);
    }
}
