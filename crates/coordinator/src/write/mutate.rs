//! `DELETE`, `UPDATE` and `TRUNCATE`: writes that depend on what the table holds.
//!
//! One commits only if the table has not changed since it was read, which makes writes
//! serializable in the order of their versions. The first attempt hopes for that, and later ones
//! lock the table so as not to starve.

use std::sync::Arc;

use pcube_model::{Batch, Error, ErrorCode, Expr, Result};
use pcube_protocol::Cancel;

use super::{Appender, Txn, Written, lost_race};
use crate::{
    Coordinator,
    catalog::{Effect, Key, Table, TableId},
};

/// Removes the rows that match and, given assignments, adds them back changed.
#[derive(Clone, Copy)]
pub struct Mutation<'a> {
    pub filter: Option<&'a Expr>,
    pub assignments: Option<&'a [(usize, Expr)]>,
    pub key: Option<Key>,
    pub cancel: &'a Cancel,
}

impl Coordinator {
    pub(crate) async fn mutate(
        self: &Arc<Self>,
        table: TableId,
        mutation: Mutation<'_>,
    ) -> Result<Written> {
        let mut attempt = 0;
        loop {
            let written = self.try_mutation(table, mutation, attempt > 0).await;
            if !lost_race(attempt, &written) {
                return written;
            }
            attempt += 1;
        }
    }

    async fn try_mutation(
        self: &Arc<Self>,
        table: TableId,
        mutation: Mutation<'_>,
        locks: bool,
    ) -> Result<Written> {
        let Mutation { filter, assignments, key, cancel } = mutation;
        let catalog = self.ledger.latest();
        if let Some(receipt) = catalog.keys.earlier(key)? {
            return Ok(Written::earlier(receipt));
        }
        let txn = self.begin().await?;
        let table = if locks { txn.lock(table).await? } else { catalog.table(table)?.clone() };
        let rows = txn.delete(&table, filter).await?;
        if let Some(assignments) = assignments.filter(|_| rows > 0) {
            let added = self.add_changed(&txn, &table, assignments, mutation).await?;
            if added != rows {
                return Err(Error::internal(format!("an update read {added} rows of {rows}")));
            }
        }
        check(cancel)?;
        if rows == 0 && key.is_none() && !locks {
            return Ok(Written::void(catalog.version));
        }
        let keys = key.map(|key| (key, rows)).into_iter().collect();
        let version = txn.commit(keys, vec![(table.id, Effect::Expect(table.changed))]).await?;
        Ok(Written::now(rows, version))
    }

    async fn add_changed(
        self: &Arc<Self>,
        txn: &Arc<Txn>,
        table: &Arc<Table>,
        assignments: &[(usize, Expr)],
        mutation: Mutation<'_>,
    ) -> Result<u64> {
        let mut matching = self.rows(table, mutation.filter).await?;
        let mut appender = Appender::new(txn, table);
        while let Some(batch) = matching.next().await? {
            check(mutation.cancel)?;
            appender.write(&assign(batch, assignments)?).await?;
        }
        appender.finish().await
    }
}

/// Every new value is computed from the old row.
fn assign(mut batch: Batch, assignments: &[(usize, Expr)]) -> Result<Batch> {
    let values = assignments.iter().map(|(column, value)| Ok((*column, batch.eval(value)?)));
    for (column, values) in values.collect::<Result<Vec<_>>>()? {
        batch.columns[column] = values;
    }
    Ok(batch)
}

fn check(cancel: &Cancel) -> Result<()> {
    if cancel.is_cancelled() {
        return Err(Error::new(
            ErrorCode::Cancelled,
            "the write was cancelled, and changed nothing",
        ));
    }
    Ok(())
}
