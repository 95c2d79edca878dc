//! A segment's header, with those of its cuboids and blocks.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{
    envelope::{ExactSum, Moments, Span},
    quasi::Packed,
    table::{Cuboid, Model, Recipe},
    value::{DataType, Value},
};

/// What a segment's sections hold.
#[derive(Serialize, Deserialize)]
pub struct SegmentHeader {
    pub leaf_rows: u32,
    pub nodes: Section,
    pub columns: Vec<ColumnHeader>,
    pub weights: Vec<Weight>,
    pub dimensions: Vec<DimensionHeader>,
    pub cuboids: Vec<CuboidHeader>,
    pub blocks: Vec<BlockHeader>,
}

#[derive(Serialize, Deserialize)]
pub struct ColumnHeader {
    pub data_type: DataType,
    pub coding: CodingHeader,
    pub extents: Section,
    pub planes: Section,
    pub figures: Section,
    pub totals: Section,
}

/// How values map to codes, which are unsigned and in the values' order.
#[derive(Serialize, Deserialize)]
pub enum CodingHeader {
    Linear { base: i128, step: u64 },
    Listed(Section),
    Text { ends: Section, text: Section },
}

#[derive(Serialize, Deserialize)]
pub struct DimensionHeader {
    pub column: usize,
    pub ranks: Section,
    pub marginals: Section,
}

/// Where an array lies in the body, in bytes.
#[derive(Serialize, Deserialize)]
pub struct Section {
    pub start: u64,
    pub len: u64,
}

/// A weight on rows that is never negative, so that shares of it can be bounded.
#[derive(Serialize, Deserialize)]
pub enum Weight {
    Rows,
    Present(usize),
    Positive(usize),
    Negative(usize),
}

/// A cuboid's entry in its segment's header.
#[derive(Serialize, Deserialize)]
pub struct CuboidHeader {
    pub contents: CuboidContents,
    pub exponents: Vec<i16>,
    pub prefixes: Vec<u32>,
    pub segment: Section,
    pub models: Vec<Section>,
    pub layers: usize,
}

/// What a cuboid's cells hold, which decides how a scan is rewritten for it.
#[derive(Serialize, Deserialize)]
pub struct CuboidContents {
    pub cube: String,
    pub cuboid: Cuboid,
    pub measures: Vec<CuboidMeasure>,
}

/// One column that a cuboid sums.
#[derive(Serialize, Deserialize)]
pub struct CuboidMeasure {
    pub column: usize,
    pub counted: bool,
    pub sums: SumStorage,
    pub extremes: bool,
}

/// Which columns hold a measure's sums.
#[derive(Serialize, Deserialize)]
pub enum SumStorage {
    Exact,
    Modelled,
    Bounded,
}

/// What is known of a block of cells without reading its body.
#[derive(Serialize, Deserialize)]
pub struct BlockHeader {
    pub recipe: Recipe,
    pub cells: u32,
    pub rows: u64,
    pub bytes: u64,
    pub precision: Vec<Precision>,
    pub columns: Vec<Span>,
    pub keys: Vec<Span>,
    pub figures: Vec<MeasureStats>,
    pub home: u64,
    pub body: Section,
    pub live: Option<Packed>,
}

/// How one measure of a block is stored.
#[derive(Serialize, Deserialize)]
pub struct Precision {
    pub model: Option<Model>,
    pub error: Option<f64>,
}

/// A measure's count, extremes, sum and moments, over one cell or many.
#[derive(Serialize, Deserialize)]
pub struct MeasureStats {
    pub present: u64,
    pub least: Value,
    pub most: Value,
    pub total: ExactSum,
    pub error: f64,
    pub moments: Moments,
    pub blurred: bool,
}

/// A segment's deleted rows, by patched node. `None` means that all of its rows are deleted.
/// Otherwise a leaf has the mask of its live rows, and an inner node has an empty list.
pub type Deletions = BTreeMap<u32, Option<Vec<[u64; 4]>>>;

/// A summarized segment's deletions: the position of each block that is left, and which of its
/// cells are, unless all are.
pub type LiveCells = Vec<(usize, Option<Packed>)>;
