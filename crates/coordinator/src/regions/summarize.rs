//! Replacing rows and finer cells by new cells, in one commit.

use std::{mem, sync::Arc};

use bytes::Bytes;
use pcube_model::{Error, ErrorCode, Result, Summarize};
use pcube_protocol::{
    Cancel,
    node::{Excerpt, Read},
};
use pcube_segment::{BlockHeader, Blocks, Summarizer};

use crate::{
    Coordinator,
    catalog::{Definition, Effect, Key, Table, TableId, conflict},
    write::{Txn, Written, lost_race},
};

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
pub(super) struct Gathering {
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

    pub fn add_rows(&mut self, batch: &pcube_model::Batch) -> Result<()> {
        self.made.whole_rows += batch.rows() as u64;
        self.summarizer.add_rows(batch, &self.table.layout().types)?;
        self.make_room()
    }

    fn add_cells(&mut self, view: &pcube_segment::View) -> Result<()> {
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

impl Coordinator {
    /// Summarizes, and in the same commit makes the change that `define` makes to the table.
    pub(crate) async fn summarize(
        self: &Arc<Self>,
        table: TableId,
        summarize: &Summarize,
        define: &(dyn Fn(&Table) -> Result<Option<Definition>> + Sync),
        key: Option<Key>,
        cancel: &Cancel,
    ) -> Result<Written> {
        let mut attempt = 0;
        loop {
            let written = async {
                let (catalog, txn) = (self.ledger.latest(), self.begin().await?);
                // As a delete does, it hopes at first that no other write comes between.
                let table = if attempt > 0 {
                    txn.lock(table).await?
                } else {
                    catalog.table(table)?.clone()
                };
                let definition = define(&table)?;
                let made = self.make_cells(&table, summarize, cancel).await?;
                if made.changes_nothing(summarize) && definition.is_none() && attempt == 0 {
                    return Ok(Written::void(catalog.version));
                }
                txn.swap(&table, summarize, made, definition, key).await
            };
            let written = written.await;
            if !lost_race(attempt, &written) {
                return written;
            }
            attempt += 1;
        }
    }

    /// The cells that would replace the table's rows and finer cells. It changes nothing.
    pub(crate) async fn make_cells(
        self: &Arc<Self>,
        table: &Arc<Table>,
        summarize: &Summarize,
        cancel: &Cancel,
    ) -> Result<Summarized> {
        let (layout, filter) = (table.layout().clone(), summarize.filter.clone());
        let mut rows =
            self.read(table, summarize.filter.as_ref(), Read::WholeRows { layout, filter }).await?;
        let mut cells = self.excerpts(table, Excerpt::AbsorbedBy(summarize.clone())).await?;
        let others = if summarize.recipe.max_error.is_some() {
            self.block_headers(table).await?
        } else {
            Vec::new()
        };
        let mut gathering =
            Gathering::new(table, summarize, others, 2 * self.tuning().load_buffer_bytes);
        while let Some(view) = cells.next().await? {
            check(cancel)?;
            gathering =
                self.host().compute(move || gathering.add_cells(&view).map(|()| gathering)).await?;
        }
        while let Some(batch) = rows.next().await? {
            check(cancel)?;
            gathering =
                self.host().compute(move || gathering.add_rows(&batch).map(|()| gathering)).await?;
        }
        let made = self.host().compute(move || gathering.finish()).await?;
        check(cancel).map(|()| made)
    }
}

impl Txn {
    async fn swap(
        &self,
        table: &Table,
        summarize: &Summarize,
        made: Summarized,
        definition: Option<Definition>,
        key: Option<Key>,
    ) -> Result<Written> {
        // By now the shards may have forgotten the version that was read.
        if self.coordinator().ledger.latest().table(table.id)?.changed > table.changed {
            return Err(conflict("another write changed the table meanwhile"));
        }
        let (rows, removed) = (
            made.rows(),
            self.remove(table, summarize.filter.as_ref(), Some(&summarize.recipe)).await?,
        );
        if removed != rows {
            return Err(Error::internal(format!("cells of {rows} rows were to replace {removed}")));
        }
        self.add_blocks(table, made.blocks).await?;
        let define = definition.map(|definition| Effect::Define(Arc::new(definition)));
        let effects = [Effect::Expect(table.changed)].into_iter().chain(define);
        let keys = key.map(|key| (key, rows)).into_iter().collect();
        let version = self.commit(keys, effects.map(|effect| (table.id, effect)).collect()).await?;
        Ok(Written::now(rows, version))
    }

    pub(super) async fn add_blocks(&self, table: &Table, blocks: Blocks) -> Result<()> {
        let ranges: Vec<_> = (0..table.shards.len()).map(|position| table.keys(position)).collect();
        for (position, segment) in blocks.deal(&ranges, self.coordinator().host().random())? {
            self.add_segment(table, &table.shards[position], segment.into(), Bytes::new()).await?;
        }
        Ok(())
    }
}

fn check(cancel: &Cancel) -> Result<()> {
    match cancel.is_cancelled() {
        true => {
            Err(Error::new(ErrorCode::Cancelled, "summarizing was cancelled, and changed nothing"))
        }
        false => Ok(()),
    }
}
