//! `INSERT`, `UPDATE`, `DELETE` and `TRUNCATE`.

use pcube_model::Result;
use pcube_sql::{Change, Write};
use pcube_worker::node::encode;

use super::Execution;
use crate::{
    catalog::Key,
    write::{Mutation, Written},
};

impl Execution<'_> {
    pub(super) async fn write(&self, write: Write) -> Result<(&'static str, Written)> {
        let (key, cancel) = (self.key(write.key.as_deref())?, self.cancel);
        let table = self.catalog.named(&write.table)?.id;
        let (command, filter, assignments) = match write.change {
            Change::Insert(rows) => {
                return Ok(("INSERT", self.coordinator.insert(table, rows, key).await?));
            }
            Change::Update { assignments, filter } => ("UPDATE", filter, Some(assignments)),
            Change::Delete { filter } => ("DELETE", filter, None),
            Change::Truncate => ("TRUNCATE", None, None),
        };
        let (filter, assignments) = (filter.as_ref(), assignments.as_deref());
        let mutation = Mutation { filter, assignments, key, cancel };
        Ok((command, self.coordinator.mutate(table, mutation).await?))
    }

    /// The key in the statement, or else in the request. The content is the statement as written,
    /// since its plan varies with `now()`.
    fn key(&self, stated: Option<&str>) -> Result<Option<Key>> {
        let Some(key) = stated.or(self.request.key.as_deref()) else { return Ok(None) };
        let text = self.request.sql.trim().trim_end_matches(';').trim_end();
        Key::new(key, &encode(&(text, &self.request.parameters))?).map(Some)
    }
}
