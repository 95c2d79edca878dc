//! What is known of a block without reading its body.

use std::sync::Arc;

use pcube_bounds::{Envelope, Span};
use pcube_model::{Model, Recipe, Value};
use pcube_quasi::Packed;
use serde::{Deserialize, Serialize};

use super::{
    BLOCK_CELLS,
    cells::{Cells, sources},
    figures::Figures,
};
use crate::segment::file::Section;

/// A block of cells, in outline.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Outline {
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
    /// All that each column was. A column that the table gained later is NULL.
    pub(super) columns: Vec<Span>,
    /// All that each key is.
    pub(super) keys: Vec<Span>,
    /// Each measure over all of its cells: exact even if theirs are modelled, until some are removed.
    pub(super) figures: Vec<Figures>,
    /// A routing key of its shard. When the shard splits, the block follows this.
    pub(super) home: u64,
    pub(super) body: Section,
    /// If some of the body's cells are removed, the places of those that are left.
    pub(super) live: Option<Packed>,
}

/// How one measure of a block is stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Precision {
    /// The model of its sums, if they have one.
    pub model: Option<Model>,
    /// How far off a cell's sum may be, in the measure's own units. `None` if the cells also keep
    /// their extremes and spread, and so are exact in every way.
    pub error: Option<f64>,
}

impl Outline {
    /// All that a column was in its rows.
    pub fn span(&self, column: usize) -> Span {
        self.columns.get(column).cloned().unwrap_or_else(|| Span::point(Value::Null))
    }

    /// Whether its cells lack any of the figures that an exact cell has.
    pub fn is_modelled(&self) -> bool {
        self.precision.iter().any(|precision| precision.error.is_some())
    }

    /// Whether summarizing its cells again, together with others like them, would save space.
    pub fn is_fragment(&self) -> bool {
        !self.is_modelled() && (self.cells as usize) < BLOCK_CELLS / 4
    }

    /// Whether cells of that recipe may be made from its own.
    pub fn may_become(&self, recipe: &Recipe) -> bool {
        *self.recipe != *recipe || self.is_fragment()
    }

    /// The envelope of so many of its rows.
    pub(super) fn envelope(&self, rows: u64) -> Envelope {
        Envelope::summarized(rows, self.columns.clone())
    }

    /// The places of its cells in its body, which holds `stored` of them.
    pub(super) fn live(&self, stored: usize) -> Option<Vec<u32>> {
        let Some(live) = &self.live else { return Some((0..stored as u32).collect()) };
        let live: Vec<u32> = live.unpack_as(live.len())?;
        (live.is_sorted_by(|a, b| a < b) && (*live.last()? as usize) < stored).then_some(live)
    }

    /// The outline of just these of its body's cells.
    pub(super) fn narrowed(&self, cells: &Cells, live: &[u32]) -> Self {
        Self {
            cells: live.len() as u32,
            rows: cells.rows(live),
            figures: cells.measures.iter().map(|measure| measure.figures(live, true)).collect(),
            live: Some(live.iter().copied().collect()),
            ..self.clone()
        }
        .fitted_to(&cells.take(live))
    }

    /// Narrows its box to these cells, which are its own.
    pub(super) fn fitted_to(mut self, cells: &Cells) -> Self {
        self.keys = cells
            .keys
            .iter()
            .map(|key| hull(key.values.iter().cloned().map(Span::point)))
            .collect();
        let measures = self.figures.iter().map(|figures| figures.span(self.rows));
        let bare = self
            .recipe
            .keys
            .iter()
            .chain(&self.recipe.keep)
            .zip(self.keys.iter().cloned().chain(measures));
        let bare = bare.filter_map(|(expr, span)| Some((expr.as_column()?, span)));
        let read = self.recipe.keys.iter().zip(&cells.keys).flat_map(|(expr, key)| {
            sources(expr)
                .into_iter()
                .zip(key.sources.iter().map(|spans| hull(spans.iter().cloned())))
        });
        for (column, span) in bare.chain(read) {
            if let Some(known) = self.columns.get_mut(column) {
                *known = known.intersection(&span);
            }
        }
        self
    }

    pub(crate) fn is_sane(&self) -> bool {
        let measures = [self.figures.len(), self.precision.len()];
        measures == [self.recipe.keep.len(); 2]
            && self.keys.len() == self.recipe.keys.len()
            && (1..1 << 60).contains(&self.rows)
            && self.figures.iter().all(|figures| figures.present <= self.rows)
    }
}

/// The least span that holds them all.
pub(super) fn hull(spans: impl Iterator<Item = Span>) -> Span {
    spans.fold(Span::EMPTY, |all, span| all.union(&span))
}
