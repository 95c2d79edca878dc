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

    /// A double whose sums are exact in any order.
    pub fn rate(&self) -> f64 {
        (self.id % 41) as f64 / 4.0 - 3.0
    }

    /// Its day of the year 1970, counting from zero.
    pub fn day(&self) -> i64 {
        self.id.rem_euclid(90)
    }

    pub fn month(&self) -> i64 {
        1 + i64::from(self.day() >= 31) + i64::from(self.day() >= 59)
    }

    pub fn values(&self) -> Vec<Value> {
        let (tag, amount) = (or_null(self.tag), or_null(self.amount));
        let [id, x, y, day] = [self.id, self.x, self.y, self.day()].map(Value::from);
        vec![id, x, y, tag, amount, self.rate().into(), day]
    }

    fn sql(&self) -> String {
        let Self { id, x, y, .. } = self;
        let tag = self.tag.map_or("NULL".into(), |tag| format!("'{tag}'"));
        let amount = self.amount.map_or("NULL".into(), |amount| amount.to_string());
        let (rate, day) = (self.rate(), self.day());
        format!("({id}, {x}, {y}, {tag}, {amount}, {rate}, DATE '1970-01-01' + {day})")
    }
}

fn or_null(value: Option<impl Into<Value>>) -> Value {
    value.map_or(Value::Null, Into::into)
}

pub fn schema() -> Schema {
    use DataType::{BigInt, Date, Double, Text};
    let names = ["id", "x", "y", "tag", "amount", "rate", "day"].into_iter();
    let types = [BigInt, BigInt, BigInt, Text, BigInt, Double, Date];
    Schema { fields: names.zip(types).map(|(name, kind)| Field::new(name, kind)).collect() }
}

pub fn batch(rows: &[Row]) -> Batch {
    Batch::from_rows(&schema().types(), &rows.iter().map(Row::values).collect::<Vec<_>>())
}

pub fn create_table(shards: u32, leaf_rows: u32) -> String {
    format!(
        "CREATE TABLE IF NOT EXISTS {TABLE} \
         (id BIGINT, x BIGINT, y BIGINT, tag TEXT, amount BIGINT, rate DOUBLE, day DATE) \
         WITH (dimensions = 'x, y, tag, day', shards = {shards}, leaf_rows = {leaf_rows})"
    )
}

/// Drops the detail of `x` where it is large.
pub fn summarize() -> String {
    format!("ALTER TABLE {TABLE} SUMMARIZE WHERE x >= {SIDE} BY (tag, y) KEEP (amount, id, rate)")
}
