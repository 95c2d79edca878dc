//! `CREATE TABLE`, `DROP TABLE` and `ALTER TABLE`.

use std::sync::Arc;

use pcube_model::{DataType, Error, ErrorCode, Field, MAX_COLUMNS, Result, Schema};
use pcube_sql::CreateTable;

use super::Execution;
use crate::{
    catalog::{Definition, Effect, TableId, name_taken},
    write::{Txn, Written, lost_race},
};

/// With more dimensions than this, each is cut too coarsely to help a query.
const DEFAULT_DIMENSIONS: usize = 6;

impl Execution<'_> {
    pub(super) async fn create_table(&self, create: CreateTable) -> Result<Written> {
        let CreateTable { table, schema, leaf_rows, .. } = &create;
        let dimensions = create.dimensions.clone().unwrap_or_else(|| default_dimensions(schema));
        let mut definition = Definition::new(table, schema.clone(), dimensions, *leaf_rows);
        definition.min_shards = create.shards.unwrap_or(definition.min_shards);
        definition.replicas = create.replicas.unwrap_or(definition.replicas);
        let created = async {
            if self.catalog.find(table).is_some() {
                return Err(name_taken(table));
            }
            let txn = self.coordinator.begin().await?;
            let draft = txn.draft(Arc::new(definition), None, &[0]).await?;
            self.commit(&txn, draft.id, Effect::Publish).await
        };
        match created.await {
            Err(error) if create.if_not_exists && error.code == ErrorCode::AlreadyExists => {
                Ok(self.unchanged())
            }
            created => created,
        }
    }

    pub(super) async fn drop_table(&self, name: &str, if_exists: bool) -> Result<Written> {
        if if_exists && self.catalog.find(name).is_none() {
            return Ok(self.unchanged());
        }
        let table = self.catalog.existing(name)?.id;
        let dropped = self.commit(&*self.coordinator.begin().await?, table, Effect::Drop).await;
        if if_exists && dropped.is_err() && self.coordinator.ledger.latest().table(table).is_err() {
            return Ok(self.unchanged());
        }
        dropped
    }

    pub(super) async fn add_column(
        &self,
        name: &str,
        field: Field,
        if_not_exists: bool,
    ) -> Result<Written> {
        let add = |definition: &mut Definition| {
            let fields = &mut definition.schema.fields;
            if fields.iter().any(|held| held.name == field.name) {
                let message = format!("{name:?} already has a column {:?}", field.name);
                let taken = Error::new(ErrorCode::AlreadyExists, message);
                return if if_not_exists { Ok(()) } else { Err(taken) };
            }
            if fields.len() >= MAX_COLUMNS {
                let message = format!("a table has at most {MAX_COLUMNS} columns");
                return Err(Error::new(ErrorCode::LimitExceeded, message));
            }
            fields.push(field.clone());
            definition.revise().layout.types.push(field.data_type);
            Ok(())
        };
        self.alter(name, add).await
    }

    /// Commits what `edit` makes of a table's definition, if it calls [`Definition::revise`].
    pub(super) async fn alter(
        &self,
        name: &str,
        edit: impl Fn(&mut Definition) -> Result<()>,
    ) -> Result<Written> {
        let (id, mut attempt) = (self.catalog.named(name)?.id, 0);
        loop {
            let table = self.coordinator.ledger.latest().table(id)?.clone();
            let mut definition = Definition::clone(&table.definition);
            edit(&mut definition)?;
            if definition.design.revision == table.design().revision {
                return Ok(self.unchanged());
            }
            let txn = self.coordinator.begin().await?;
            let altered = self.commit(&txn, id, Effect::Define(Arc::new(definition))).await;
            if !lost_race(attempt, &altered) {
                return altered;
            }
            attempt += 1;
        }
    }

    /// Commits an effect together with the request's key.
    async fn commit(&self, txn: &Txn, table: TableId, effect: Effect) -> Result<Written> {
        let keys = self.key(None)?.map(|key| (key, 0)).into_iter().collect();
        Ok(Written::now(0, txn.commit(keys, vec![(table, effect)]).await?))
    }
}

/// The first few columns that are not measures, or else the first column.
fn default_dimensions(schema: &Schema) -> Vec<usize> {
    let is_measure = |data_type| matches!(data_type, DataType::Double | DataType::Decimal { .. });
    let columns = schema.fields.iter().enumerate().filter(|(_, it)| !is_measure(it.data_type));
    let dimensions: Vec<_> = columns.map(|(column, _)| column).take(DEFAULT_DIMENSIONS).collect();
    if dimensions.is_empty() { vec![0] } else { dimensions }
}
