//! A table's definition: its columns, layout, cubes, policies and router.

use serde::{Deserialize, Serialize};

use super::{
    expr::Expr,
    value::{DataType, Field, Interval, TimeUnit},
};

/// What a table's owner has said about it.
#[derive(Serialize, Deserialize)]
pub struct Definition {
    pub name: String,
    pub schema: Schema,
    pub design: Design,
    pub min_shards: u32,
    pub replicas: u32,
    pub policies: Vec<Policy>,
}

/// A table's columns.
#[derive(Serialize, Deserialize)]
pub struct Schema {
    pub fields: Vec<Field>,
}

/// What the storage needs to know of a table.
#[derive(Serialize, Deserialize)]
pub struct Layout {
    pub types: Vec<DataType>,
    pub dimensions: Vec<usize>,
    pub leaf_rows: u32,
    pub cubes: Vec<Cube>,
    pub hierarchies: Vec<Hierarchy>,
}

/// How a table's segments are made.
#[derive(Serialize, Deserialize)]
pub struct Design {
    pub revision: u64,
    pub repack_below: u64,
    pub layout: Layout,
}

/// Some cuboids, and the space that they may take.
#[derive(Serialize, Deserialize)]
pub struct Cube {
    pub name: String,
    pub columns: Vec<usize>,
    pub measures: Vec<usize>,
    pub budget: f64,
    pub cuboids: Vec<Cuboid>,
    pub max_error: Option<MaxError>,
}

/// One stored group-by: a cell for each combination of its levels' bins that holds a row.
#[derive(Serialize, Deserialize)]
pub struct Cuboid {
    pub levels: Vec<Level>,
}

/// A column at some grain.
#[derive(Serialize, Deserialize)]
pub struct Level {
    pub column: usize,
    pub grain: Grain,
}

/// How finely a column's values are told apart.
#[derive(Serialize, Deserialize)]
pub enum Grain {
    Exact,
    Time(TimeUnit),
    Width(u64),
}

/// How far a stored sum may be from the true one.
#[derive(Serialize, Deserialize)]
pub enum MaxError {
    Absolute(f64),
    Share(f64),
}

/// Columns of which each is expected to determine those before it, such as state, city and shop.
#[derive(Serialize, Deserialize)]
pub struct Hierarchy {
    pub name: String,
    pub columns: Vec<usize>,
}

/// A standing request to summarize.
#[derive(Serialize, Deserialize)]
pub struct Policy {
    pub name: String,
    pub age: Option<Age>,
    pub summarize: Summarize,
}

/// How old a row must be.
#[derive(Serialize, Deserialize)]
pub struct Age {
    pub column: usize,
    pub interval: Interval,
}

/// A request to replace rows by cells.
#[derive(Serialize, Deserialize)]
pub struct Summarize {
    pub filter: Option<Expr>,
    pub recipe: Recipe,
}

/// What cells remember of their rows.
#[derive(Serialize, Deserialize)]
pub struct Recipe {
    pub keys: Vec<Expr>,
    pub keep: Vec<Expr>,
    pub max_error: Option<MaxError>,
    pub models: Vec<Model>,
}

/// A family of models.
#[derive(Serialize, Deserialize)]
pub enum Model {
    Mean,
    Independence,
    Regression,
    Multiregression,
    Svd,
}

/// A fixed function from a row's dimensions to a key: their interleaved quantile ranks, frozen from
/// a sample, and then a hash, so that a crowded range can still be cut.
#[derive(Serialize, Deserialize)]
pub struct Router {
    pub dimensions: Vec<Ranks>,
    pub rank_bits: u32,
}

#[derive(Serialize, Deserialize)]
pub struct Ranks {
    pub column: usize,
    pub starts: Starts,
    pub parts: Vec<u32>,
}

/// The value at which each rank but the first starts.
#[derive(Serialize, Deserialize)]
pub enum Starts {
    Ordinals(Vec<i128>),
    Texts(Vec<String>),
}
