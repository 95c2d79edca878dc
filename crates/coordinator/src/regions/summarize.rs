//! Replacing rows and finer cells by new cells, in one commit.

use std::sync::Arc;

use pcube_model::{Error, ErrorCode, Result, Summarize};
use pcube_protocol::{
    Cancel,
    node::{Excerpt, Read},
};

use crate::{
    Coordinator,
    catalog::{Definition, Effect, Key, Table, TableId, conflict},
    write::{Gathering, Summarized, Txn, Written, lost_race},
};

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
}

fn check(cancel: &Cancel) -> Result<()> {
    match cancel.is_cancelled() {
        true => {
            Err(Error::new(ErrorCode::Cancelled, "summarizing was cancelled, and changed nothing"))
        }
        false => Ok(()),
    }
}
