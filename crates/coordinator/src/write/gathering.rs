//! Turning rows, and finer cells, into the cells of a recipe.

use std::{mem, sync::Arc};

use pcube_model::{Batch, Error, ErrorCode, Result, Summarize};
use pcube_segment::{BlockHeader, Blocks, Summarizer, View};

use crate::catalog::Table;

/// New cells, and what they were made from.
#[derive(Default)]
pub struct Summarized {
    pub blocks: Blocks,
    /// How many whole rows went into them.
    pub whole_rows: u64,
    /// The blocks of which some or all cells did.
    pub sources: Vec<BlockHeader>,
}

impl Summarized {
    pub fn rows(&self) -> u64 {
        self.blocks.headers().map(|block| block.rows).sum()
    }

    /// Whether the new cells would only be the old ones over again.
    pub fn changes_nothing(&self, summarize: &Summarize) -> bool {
        self.whole_rows == 0
            && self.sources.iter().all(|source| source.recipe == summarize.recipe)
            && self.blocks.headers().count() >= self.sources.len()
    }
}

/// Gathers cells in bounded memory. Exact ones are encoded early if need be, as nothing is lost when
/// two share their keys.
pub struct Gathering {
    table: Arc<Table>,
    summarize: Summarize,
    most_bytes: usize,
    others: Vec<BlockHeader>,
    summarizer: Summarizer,
    made: Summarized,
}

impl Gathering {
    /// `others` are the table's blocks so far, which only modelled cells need to know of.
    pub fn new(
        table: &Arc<Table>,
        summarize: &Summarize,
        others: Vec<BlockHeader>,
        most_bytes: usize,
    ) -> Self {
        let summarizer = Summarizer::new(&summarize.recipe, table.layout().types.len());
        Self {
            table: table.clone(),
            summarize: summarize.clone(),
            most_bytes,
            others,
            summarizer,
            made: Summarized::default(),
        }
    }

    pub fn add_rows(&mut self, batch: &Batch) -> Result<()> {
        self.made.whole_rows += batch.rows() as u64;
        self.summarizer.add_rows(batch, &self.table.layout().types)?;
        self.make_room()
    }

    pub fn add_cells(&mut self, view: &View) -> Result<()> {
        self.made.sources.extend_from_slice(view.blocks());
        self.summarizer.add_cells(view, &self.summarize)?;
        self.make_room()
    }

    fn make_room(&mut self) -> Result<()> {
        if self.summarizer.heap_bytes() <= self.most_bytes {
            return Ok(());
        }
        if self.summarize.recipe.max_error.is_some() {
            let message = format!(
                "cells with a max_error are made all at once, and these need over {} MiB; summarize a \
                 part at a time with WHERE, or choose a coarser grain",
                self.most_bytes >> 20
            );
            return Err(Error::new(ErrorCode::LimitExceeded, message));
        }
        self.encode()
    }

    fn encode(&mut self) -> Result<()> {
        let fields = &self.table.definition.schema.fields;
        let full = mem::replace(
            &mut self.summarizer,
            Summarizer::new(&self.summarize.recipe, fields.len()),
        );
        self.made.blocks.append(full.finish(&self.others, fields)?);
        Ok(())
    }

    pub fn finish(mut self) -> Result<Summarized> {
        self.encode().map(|()| self.made)
    }
}
