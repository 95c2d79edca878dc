//! A catalog to plan statements against without running them.

use std::collections::BTreeMap;

use pcube_model::{Result, Schema};
use pcube_protocol::TableInfo;
use pcube_sql::{Catalog, Statement};

/// The tables as they will be after the statements so far.
#[derive(Default)]
pub(super) struct Tables(BTreeMap<String, Schema>);

impl Tables {
    pub fn new(tables: Vec<TableInfo>) -> Self {
        Self(tables.into_iter().map(|table| (table.name, table.schema)).collect())
    }

    /// Plans a statement, and takes on the tables and columns that it would add or drop.
    pub fn follow(&mut self, sql: &str) -> Result<()> {
        match pcube_sql::describe(sql, self, &[])?.statement {
            Statement::CreateTable(create) => {
                _ = self.0.entry(create.table).or_insert(create.schema)
            }
            Statement::DropTable { table, .. } => _ = self.0.remove(&table),
            Statement::AddColumn { table, field, .. } => {
                if let Some(Schema { fields }) = self.0.get_mut(&table)
                    && fields.iter().all(|known| known.name != field.name)
                {
                    fields.push(field);
                }
            }
            _ => {}
        }
        Ok(())
    }
}

impl Catalog for Tables {
    fn schema(&self, table: &str) -> Option<&Schema> {
        self.0.get(table)
    }

    fn tables(&self) -> Vec<String> {
        self.0.keys().cloned().collect()
    }

    /// No foreseeable error depends on it.
    fn now(&self) -> i64 {
        0
    }
}
