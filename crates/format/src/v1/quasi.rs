//! Packed integers, and the models of quasi-cubes.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::table::Model;

/// One measure's sums in up to `MAX_CELLS` cells, in whichever form is smaller.
#[derive(Serialize, Deserialize)]
pub enum Region {
    Exact(Packed),
    Coded { sums: Box<Coded>, whole: bool },
}

/// A region's values, each to within a limit.
#[derive(Serialize, Deserialize)]
pub struct Coded {
    pub fit: Fit,
    pub whole: bool,
    pub step: f64,
    pub layers: Vec<Packed>,
    pub slacks: Vec<Slack>,
    pub outliers: Packed,
    pub outlier_values: Packed,
}

/// How far off decoded values really are, which may be much less than was allowed.
#[derive(Serialize, Deserialize)]
pub struct Slack {
    pub most: f64,
    pub per_weight: f64,
}

/// A model with its coefficients.
#[derive(Serialize, Deserialize)]
pub struct Fit {
    pub model: Model,
    pub constant: f64,
    pub terms: Vec<Vec<Factor>>,
}

/// A coefficient for each class of an axis, as a multiple of `step`.
#[derive(Serialize, Deserialize)]
pub struct Factor {
    pub axis: Axis,
    pub step: f64,
    pub multiples: Packed,
}

/// A way to sort cells into classes.
#[derive(Serialize, Deserialize)]
pub enum Axis {
    Rows,
    Key(usize),
}

/// A `Grid` as it is stored.
#[derive(Serialize, Deserialize)]
pub struct PackedGrid {
    pub row_keys: Vec<Packed>,
    pub columns: u32,
    pub gaps: Packed,
}

/// A list of up to `MAX_CELLS` integers.
#[derive(Serialize, Deserialize)]
pub struct Packed {
    pub len: u32,
    pub start: Option<i128>,
    pub base: i128,
    pub stride: u64,
    pub bits: u8,
    pub planes: Vec<Bytes>,
}
