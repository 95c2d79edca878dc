//! Turning rows into cells as they are written, so that they reach no log and no disk.

use std::{borrow::Cow, sync::Arc};

use pcube_model::{Batch, Expr, Result, Value};

use super::{Gathering, Txn};
use crate::catalog::Table;

/// A table's sieves, for one write. A row goes to the first that it matches.
pub struct Sieves(Vec<(Option<Expr>, Gathering)>);

impl Sieves {
    pub fn new(table: &Arc<Table>, most_bytes: usize) -> Self {
        let sieves = || table.definition.policies.iter().filter(|policy| policy.age.is_none());
        let each = most_bytes / sieves().count().max(1);
        let sieves = sieves().map(|sieve| &sieve.summarize);
        Self(
            sieves
                .map(|sieve| (sieve.filter.clone(), Gathering::new(table, sieve, Vec::new(), each)))
                .collect(),
        )
    }

    /// Takes the rows that some sieve matches, and gives back the rest.
    pub fn sift<'a>(&mut self, batch: &'a Batch) -> Result<Cow<'a, Batch>> {
        let mut rest = Cow::Borrowed(batch);
        for (filter, gathering) in &mut self.0 {
            let Some(filter) = filter else {
                gathering.add_rows(&rest)?;
                return Ok(Cow::Owned(rest.take(&[])));
            };
            let truths = rest.eval(filter)?;
            let (taken, left): (Vec<u32>, Vec<u32>) = (0..rest.rows() as u32)
                .partition(|&row| truths.value(row as usize) == Value::from(true));
            gathering.add_rows(&rest.take(&taken))?;
            rest = Cow::Owned(rest.take(&left));
        }
        Ok(rest)
    }

    /// Stages the cells.
    pub async fn finish(self, txn: &Txn, table: &Table) -> Result<()> {
        for (_, gathering) in self.0 {
            let made = txn.coordinator().host().compute(move || gathering.finish()).await?;
            txn.add_blocks(table, made.blocks).await?;
        }
        Ok(())
    }
}
