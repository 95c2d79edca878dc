//! A block's header, kept in step with the cells that it describes.

use pcube_bounds::{Envelope, Span};
use pcube_model::Recipe;

use super::cells::{BLOCK_CELLS, Cells, sources};
use crate::format::BlockHeader;

impl BlockHeader {
    /// Whether summarizing its cells again, together with others like them, would save space.
    pub fn is_fragment(&self) -> bool {
        !self.is_modelled() && (self.cells as usize) < BLOCK_CELLS / 4
    }

    /// Whether cells of that recipe may be made from its own.
    pub fn may_become(&self, recipe: &Recipe) -> bool {
        *self.recipe != *recipe || self.is_fragment()
    }

    /// The envelope of `rows` of its rows.
    pub(super) fn envelope(&self, rows: u64) -> Envelope {
        Envelope::summarized(rows, self.columns.clone())
    }

    /// The places of its cells in its body, which holds `stored` of them.
    pub(super) fn live(&self, stored: usize) -> Option<Vec<u32>> {
        let Some(live) = &self.live else { return Some((0..stored as u32).collect()) };
        let live: Vec<u32> = live.unpack_as(live.len())?;
        (live.is_sorted_by(|a, b| a < b) && (*live.last()? as usize) < stored).then_some(live)
    }

    /// The header for just the `live` ones among its body's cells.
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
}

/// The least span that holds them all.
pub(super) fn hull(spans: impl Iterator<Item = Span>) -> Span {
    spans.fold(Span::EMPTY, |all, span| all.union(&span))
}
