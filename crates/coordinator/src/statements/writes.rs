//! `INSERT`, `UPDATE`, `DELETE` and `TRUNCATE`.

use pcube_format::Stored;
use pcube_model::Result;
use pcube_node::encode;
use pcube_protocol::{Changed, Request};
use pcube_sql::{Change, Write};

use super::Execution;
use crate::{
    catalog::{Catalog, Key},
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

    /// The key in the statement, or else in the request.
    pub(super) fn key(&self, stated: Option<&str>) -> Result<Option<Key>> {
        stated.or(self.request.key.as_deref()).map(|name| key(name, self.request)).transpose()
    }
}

/// What the request did the first time, if it is a repeat. Such a one need not plan any more, since
/// its table may have come or gone in the meantime.
pub(super) fn repeated(request: &Request, catalog: &Catalog) -> Option<Changed> {
    let key = key(request.key.as_deref()?, request).ok();
    let receipt = catalog.keys.earlier(key).ok()??;
    Some(Written::earlier(receipt).changed(&pcube_sql::command(&request.sql)))
}

/// The content is the statement as written, since its plan varies with `now()`.
fn key(name: &str, request: &Request) -> Result<Key> {
    let text = request.sql.trim().trim_end_matches(';').trim_end();
    Key::new(name, &encode(&(text, request.parameters.to_v1()))?)
}

#[cfg(test)]
mod tests {
    use pcube_model::{DataType, Value};
    use pcube_protocol::Parameter;

    use super::*;

    /// Catalogs hold these hashes, so other bytes would make a retry look like another write.
    #[test]
    fn a_key_hashes_the_same_bytes_in_every_release() {
        let parameters =
            vec![Parameter { value: Value::Int(7), data_type: Some(DataType::BigInt) }];
        let request = Request { sql: " DELETE; ".into(), parameters, key: None, read_only: false };
        let pinned = Key::new("k", b"\x01\x06DELETE\x01\x00\x0e\x01\x03").unwrap();
        assert_eq!(key("k", &request).unwrap().content, pinned.content);
    }
}
