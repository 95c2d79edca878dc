//! The table, its statements, and what they mean, with none of pcube's own evaluation.

mod filter;
mod query;
mod write;

use pcube_model::{Batch, DataType, Field, Schema, Value};
use rand::{RngExt, rngs::StdRng};

pub use self::{
    filter::Filter,
    query::{Query, Table},
    write::Write,
};

/// The table's name.
pub const TABLE: &str = "t";

/// `x` and `y` lie below this, except that `x` lies above it in the rows that get summarized.
pub const SIDE: i64 = 64;
const TAGS: [&str; 4] = ["ash", "elm", "fir", "oak"];

/// One row. No update or delete touches a row whose id is negative, or one that may be
/// summarized.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Row {
    pub id: i64,
    pub x: i64,
    pub y: i64,
    pub tag: Option<&'static str>,
    pub amount: Option<i64>,
}

impl Row {
    /// Half of all rows crowd into one corner, so that shards grow unevenly and split.
    pub fn random(id: i64, random: &mut StdRng) -> Self {
        let side = if random.random() { SIDE } else { SIDE / 4 };
        Self {
            id,
            x: random.random_range(0..side),
            y: random.random_range(0..side),
            tag: TAGS.get(random.random_range(0..=TAGS.len())).copied(),
            amount: random.random_bool(0.9).then(|| random.random_range(-500..1000)),
        }
    }

    pub fn values(&self) -> Vec<Value> {
        let (tag, amount) = (or_null(self.tag), or_null(self.amount));
        vec![self.id.into(), self.x.into(), self.y.into(), tag, amount]
    }

    fn sql(&self) -> String {
        let Self { id, x, y, .. } = self;
        let tag = self.tag.map_or("NULL".into(), |tag| format!("'{tag}'"));
        let amount = self.amount.map_or("NULL".into(), |amount| amount.to_string());
        format!("({id}, {x}, {y}, {tag}, {amount})")
    }
}

fn or_null(value: Option<impl Into<Value>>) -> Value {
    value.map_or(Value::Null, Into::into)
}

pub fn schema() -> Schema {
    let integer = |name| Field::new(name, DataType::BigInt);
    let tag = Field::new("tag", DataType::Text);
    Schema { fields: vec![integer("id"), integer("x"), integer("y"), tag, integer("amount")] }
}

pub fn batch(rows: &[Row]) -> Batch {
    Batch::from_rows(&schema().types(), &rows.iter().map(Row::values).collect::<Vec<_>>())
}

pub fn create_table(shards: u32, leaf_rows: u32) -> String {
    format!(
        "CREATE TABLE IF NOT EXISTS {TABLE} (id BIGINT, x BIGINT, y BIGINT, tag TEXT, amount BIGINT) \
         WITH (dimensions = 'x, y, tag', shards = {shards}, leaf_rows = {leaf_rows})"
    )
}

/// Drops the detail of `x` where it is large.
pub fn summarize() -> String {
    format!("ALTER TABLE {TABLE} SUMMARIZE WHERE x >= {SIDE} BY (tag, y) KEEP (amount, id)")
}
