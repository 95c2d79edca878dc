//! Removing cells. One goes whole or not at all.

use std::sync::Arc;

use pcube_bounds::{Envelope, Verdict};
use pcube_model::{Error, ErrorCode, Expr, Result, Summarize};
use pcube_quasi::Packed;

use super::{Outline, lumps::Lump, question::Question};
use crate::View;

impl View {
    /// Whether it holds cells in place of rows.
    pub fn is_summarized(&self) -> bool {
        !self.segment().header.blocks.is_empty()
    }

    /// Its blocks of cells, in outline.
    pub fn outlines(&self) -> &[Outline] {
        self.outlines.as_deref().unwrap_or(&self.segment().header.blocks)
    }

    /// The view without the rows and cells that `summarize` replaces, and their envelope.
    pub fn without(&self, summarize: &Summarize) -> Result<(Self, Envelope)> {
        if !self.is_summarized() {
            return self.delete(summarize.filter.as_ref());
        }
        self.remove(|outline| self.absorbed(outline, summarize))
    }

    /// The envelope of its cells.
    pub(crate) fn cell_envelope(&self) -> Envelope {
        let mut all = Envelope::default();
        self.outlines().iter().for_each(|outline| all.add(&outline.envelope(outline.rows)));
        all
    }

    pub(crate) fn delete_cells(&self, filter: Option<&Expr>) -> Result<(Self, Envelope)> {
        self.remove(|outline| {
            let question = Question::about(filter, Vec::new(), &outline.recipe)?;
            let mut is_cut = false;
            let matching = self.select(outline, &question, |lump| {
                is_cut |= lump.verdict() == Verdict::Some;
                true
            });
            if is_cut { Err(cuts_a_cell()) } else { matching }
        })
    }

    /// Fails if a row that passes `filter` may be among those that its cells stand for.
    pub(crate) fn check_no_cell_matches(&self, filter: Option<&Expr>) -> Result<()> {
        for outline in self.outlines() {
            let question = Question::about(filter, Vec::new(), &outline.recipe)?;
            if !self.select(outline, &question, |_| true)?.is_empty() {
                let message = "some of these rows were summarized, so they cannot be read or updated \
                    one by one; leave out the regions that SHOW REGIONS lists, or query their aggregates";
                return Err(Error::new(ErrorCode::Summarized, message));
            }
        }
        Ok(())
    }

    /// The cells of a block that `summarize` takes in: those wholly inside its filter of which all
    /// that it keeps is known.
    pub(super) fn absorbed(&self, outline: &Outline, summarize: &Summarize) -> Result<Vec<u32>> {
        if !outline.may_become(&summarize.recipe) {
            return Ok(Vec::new());
        }
        self.select(outline, &Question::absorbing(summarize, &outline.recipe)?, |lump| {
            lump.key().is_some()
        })
    }

    /// The cells, in order, of the lumps that may pass the question's filter and are `wanted`.
    fn select(
        &self,
        outline: &Outline,
        question: &Question,
        mut wanted: impl FnMut(&Lump<'_>) -> bool,
    ) -> Result<Vec<u32>> {
        let mut selected = Vec::new();
        if Lump::whole(question, outline).verdict() != Verdict::None {
            let (cells, live) = self.cells(outline, &|measure| question.reads(measure))?;
            Lump::for_each(question, outline, &cells, &live, |lump| {
                if wanted(lump) {
                    selected.extend(lump.members());
                }
            });
            selected.sort_unstable();
        }
        Ok(selected)
    }

    fn remove(&self, choose: impl Fn(&Outline) -> Result<Vec<u32>>) -> Result<(Self, Envelope)> {
        let (mut left, mut removed) = (Vec::new(), Envelope::default());
        for outline in self.outlines() {
            let gone = choose(outline)?;
            if gone.is_empty() {
                left.push(outline.clone());
                continue;
            }
            let (cells, mut live) = self.cells(outline, &|_| true)?;
            live.retain(|cell| gone.binary_search(cell).is_err());
            removed.add(&outline.envelope(cells.rows(&gone)));
            left.extend((!live.is_empty()).then(|| outline.narrowed(&cells, &live)));
        }
        Ok((if removed.rows() > 0 { self.with_outlines(left) } else { self.clone() }, removed))
    }

    pub(super) fn with_outlines(&self, outlines: Vec<Outline>) -> Self {
        let mut view = self.clone();
        view.outlines = Some(outlines.into());
        view
    }

    /// For each block that is left, its place in the segment and which of its cells are.
    pub(crate) fn cell_deletions(&self) -> Vec<u8> {
        let blocks = &self.segment().header.blocks;
        let place = |outline: &Outline| blocks.iter().position(|block| block.body == outline.body);
        let left =
            self.outlines().iter().filter_map(|outline| Some((place(outline)?, &outline.live)));
        postcard::to_stdvec(&left.collect::<Vec<_>>())
            .expect("numbers can always be written to memory")
    }

    pub(crate) fn restore_cells(&self, deletions: &[u8]) -> Result<Self> {
        let damaged = || self.segment().file.corrupt("its list of deleted cells does not fit it");
        let left: Vec<(usize, Option<Packed>)> =
            postcard::from_bytes(deletions).map_err(|_| damaged())?;
        let outline = |(place, live): (usize, Option<Packed>)| {
            let whole = self.outlines().get(place).ok_or_else(damaged)?;
            if live.is_none() {
                return Ok(whole.clone());
            }
            let (cells, live) = self.cells(&Outline { live, ..whole.clone() }, &|_| true)?;
            Ok(whole.narrowed(&cells, &live))
        };
        Ok(self.with_outlines(left.into_iter().map(outline).collect::<Result<_>>()?))
    }
}

impl Question {
    /// Its keys are the new recipe's, and then those new measures that the old cells do not keep.
    pub(super) fn absorbing(new: &Summarize, old: &Arc<pcube_model::Recipe>) -> Result<Self> {
        let unkept = new
            .recipe
            .keep
            .iter()
            .filter(|measure| !old.keep.iter().any(|kept| measure.is_answered_by(kept)));
        Self::about(
            new.filter.as_ref(),
            new.recipe.keys.iter().chain(unkept).cloned().collect(),
            old,
        )
    }
}

fn cuts_a_cell() -> Error {
    let message = "the condition would cut through a summarized cell, whose rows can no longer be told \
        apart; make it follow the grain that SHOW REGIONS gives, or leave that region out";
    Error::new(ErrorCode::Summarized, message)
}
