//! What is known of a set of rows without reading them.

use ethnum::I256;
use serde::{Deserialize, Serialize};

use super::value::Value;

/// A box, summaries and marginals of a set of rows.
#[derive(Serialize, Deserialize)]
pub struct Envelope {
    pub rows: u64,
    pub columns: Vec<Summary>,
    pub histograms: Vec<Histogram>,
    pub loose: bool,
    pub summarized: Summarized,
}

/// One column's extremes and, if it is numeric, its sums.
#[derive(Serialize, Deserialize)]
pub struct Summary {
    pub present: u64,
    pub least: Value,
    pub most: Value,
    pub sums: Option<Sums>,
}

/// The sums of a numeric column.
#[derive(Serialize, Deserialize)]
pub struct Sums {
    pub total: ExactSum,
    pub positive: f64,
    pub negative: f64,
    pub moments: Moments,
}

/// A sum that neither rounds nor overflows.
#[derive(Serialize, Deserialize)]
pub enum ExactSum {
    Int(I256),
    Float(FloatSum),
}

/// An exact sum of doubles, as a fixed-point number whose unit is the least positive double.
#[derive(Serialize, Deserialize)]
pub struct FloatSum {
    pub bins: Vec<(u8, i128)>,
}

/// A count, a mean and the squared deviations from it.
#[derive(Serialize, Deserialize)]
pub struct Moments {
    pub count: u64,
    pub pivot: Value,
    pub offset: f64,
    pub squares: f64,
}

/// Row counts by range of one column.
#[derive(Serialize, Deserialize)]
pub struct Histogram {
    pub column: usize,
    pub nulls: u64,
    pub buckets: Vec<Bucket>,
}

/// A number of rows whose values lie in a range.
#[derive(Serialize, Deserialize)]
pub struct Bucket {
    pub least: Value,
    pub most: Value,
    pub rows: u64,
}

#[derive(Serialize, Deserialize)]
pub struct Summarized {
    pub rows: u64,
    pub columns: Vec<Span>,
}

/// A range of values, and perhaps NULL.
#[derive(Serialize, Deserialize)]
pub struct Span {
    pub lo: Option<Value>,
    pub hi: Option<Value>,
    pub value: bool,
    pub null: bool,
}
