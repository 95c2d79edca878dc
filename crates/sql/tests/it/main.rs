//! The planner by itself. What statements then do is in the `.slt` files of the `pcube` crate.

mod inserts;
mod limits;
mod parameters;
mod plans;
mod refusals;

use pcube_model::{DataType, Error, Field, Schema};
use pcube_sql::{Catalog, Statement};

/// One table, `t`, with a column of each type and some awkward names.
struct OneTable(Schema);

impl Default for OneTable {
    fn default() -> Self {
        let columns = [
            ("n", DataType::Integer),
            ("price", DataType::Decimal { precision: 9, scale: 2 }),
            ("value", DataType::Double),
            ("date", DataType::Date),
            ("time", DataType::Timestamp),
            ("Origin", DataType::Text),
            ("Dep Delay", DataType::BigInt),
            ("key", DataType::Boolean),
        ];
        Self(Schema { fields: columns.map(|(name, kind)| Field::new(name, kind)).into() })
    }
}

impl Catalog for OneTable {
    fn schema(&self, table: &str) -> Option<&Schema> {
        (table == "t").then_some(&self.0)
    }

    fn tables(&self) -> Vec<String> {
        vec!["t".into()]
    }

    fn now(&self) -> i64 {
        86_400_000_000
    }
}

fn plan(sql: &str) -> Result<Statement, Error> {
    pcube_sql::plan(sql, &OneTable::default(), &[])
}

#[track_caller]
fn refusal(sql: &str) -> Error {
    plan(sql).err().unwrap_or_else(|| panic!("accepted: {:.200}", sql))
}
