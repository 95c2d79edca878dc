//! `CREATE`, `DROP` and `ALTER`, once for each key.
//!
//! Were they to ignore keys, a keyed script that is run again would drop its table a second time,
//! and then skip the inserts as done.

use pcube_model::{Error, Result};
use pcube_sql::Statement;

use super::Execution;
use crate::{catalog::Key, write::Written};

impl Execution<'_> {
    pub(super) async fn define_once(&mut self, statement: Statement) -> Result<Written> {
        let key = self.key(None)?;
        if let Some(receipt) = self.catalog.keys.earlier(key)? {
            return Ok(Written::earlier(receipt));
        }
        let written = self.define(statement, key).await?;
        // A table comes and goes in one commit with its key. The other statements take several, or
        // none if there is nothing to do, and their key is used up afterwards.
        match key {
            Some(key) if !self.coordinator.pin().await?.keys.contains(key.name) => {
                let (txn, rows) = (self.coordinator.begin().await?, written.receipt.rows);
                Ok(Written::now(rows, txn.commit(vec![(key, rows)], Vec::new()).await?))
            }
            _ => Ok(written),
        }
    }

    async fn define(&mut self, statement: Statement, key: Option<Key>) -> Result<Written> {
        match statement {
            Statement::CreateTable(create) => self.create_table(create, key).await,
            Statement::DropTable { table, if_exists } => {
                self.drop_table(&table, if_exists, key).await
            }
            Statement::AddColumn { table, field, if_not_exists } => {
                self.add_column(&table, field, if_not_exists).await
            }
            Statement::Cube(statement) => self.change_cubes(statement).await,
            Statement::Region(statement) => self.change_regions(statement).await,
            _ => Err(Error::internal("a statement was taken for a definition")),
        }
    }
}
