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
        let written = match (self.define(statement).await, key) {
            (Ok(written), Some(key)) if written.is_void => self.use_up(key).await,
            (written, _) => written,
        };
        // A copy of the request may have got there first.
        written.or_else(|error| match self.coordinator.ledger.latest().keys.earlier(key) {
            Ok(Some(receipt)) => Ok(Written::earlier(receipt)),
            _ => Err(error),
        })
    }

    /// A statement that had nothing to do must do nothing when it is repeated, either.
    async fn use_up(&self, key: Key) -> Result<Written> {
        let txn = self.coordinator.begin().await?;
        Ok(Written::now(0, txn.commit(vec![(key, 0)], Vec::new()).await?))
    }

    /// Each of these takes effect by one commit, which holds the key. Nothing after it may fail.
    async fn define(&mut self, statement: Statement) -> Result<Written> {
        match statement {
            Statement::CreateTable(create) => self.create_table(create).await,
            Statement::DropTable { table, if_exists } => self.drop_table(&table, if_exists).await,
            Statement::AddColumn { table, field, if_not_exists } => {
                self.add_column(&table, field, if_not_exists).await
            }
            Statement::Cube(statement) => self.change_cubes(statement).await,
            Statement::Region(statement) => self.change_regions(statement).await,
            _ => Err(Error::internal("a statement was taken for a definition")),
        }
    }
}
