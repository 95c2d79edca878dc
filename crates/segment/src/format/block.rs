//! A block of summarized cells, as the segment's header describes it.

use std::sync::Arc;

use pcube_bounds::Span;
use pcube_format::stored;
use pcube_model::{Model, Recipe, Value};
use pcube_quasi::Packed;

use super::MeasureStats;
use crate::file::Section;

/// What is known of a block of cells without reading its body.
#[derive(Clone, Debug)]
pub struct BlockHeader {
    /// What its cells keep.
    pub recipe: Arc<Recipe>,
    /// How many cells it has.
    pub cells: u32,
    /// How many rows they stand for.
    pub rows: u64,
    /// How much space their body takes.
    pub bytes: u64,
    /// How each measure is stored.
    pub precision: Vec<Precision>,
    /// Each column's span over the summarized rows. A column that the table gained later is NULL.
    pub(crate) columns: Vec<Span>,
    /// Each key's span over the cells.
    pub(crate) keys: Vec<Span>,
    /// Each measure's statistics over the whole block. They are exact even if the cells are
    /// modelled, until some cells are removed.
    pub(crate) figures: Vec<MeasureStats>,
    /// A routing key of its shard. When the shard splits, the block follows this.
    pub(crate) home: u64,
    pub(crate) body: Section,
    /// If some of the body's cells are removed, the places of those that are left.
    pub(crate) live: Option<Packed>,
}

stored!(struct BlockHeader {
    recipe, cells, rows, bytes, precision, columns, keys, figures, home, body, live,
});

/// How one measure of a block is stored.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Precision {
    /// The model of its sums, if they have one.
    pub model: Option<Model>,
    /// How far off a cell's sum may be, in the measure's own units. `None` if the cells also keep
    /// their extremes and spread, and so are exact in every way.
    pub error: Option<f64>,
}

stored!(struct Precision { model, error });

impl BlockHeader {
    /// A column's span over the summarized rows.
    pub fn span(&self, column: usize) -> Span {
        self.columns.get(column).cloned().unwrap_or_else(|| Span::point(Value::Null))
    }

    /// Whether its cells lack any of the statistics that an exact cell has.
    pub fn is_modelled(&self) -> bool {
        self.precision.iter().any(|precision| precision.error.is_some())
    }

    pub(crate) fn is_sane(&self) -> bool {
        let measures = [self.figures.len(), self.precision.len()];
        measures == [self.recipe.keep.len(); 2]
            && self.keys.len() == self.recipe.keys.len()
            && (1..1 << 60).contains(&self.rows)
            && self.figures.iter().all(|figures| figures.present <= self.rows)
    }
}
