//! The body of a block of summarized cells.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{
    quasi::{Coded, Packed, PackedGrid, Slack},
    value::Value,
};

#[derive(Serialize, Deserialize)]
pub struct BlockBody {
    pub grid: PackedGrid,
    pub keys: Vec<(PackedValues, Vec<PackedSpans>)>,
    pub counts: Packed,
    pub measures: Vec<StoredMeasure>,
}

#[derive(Serialize, Deserialize)]
pub struct StoredMeasure {
    pub nulls: Packed,
    pub inherited: Slack,
    pub values: StoredValues,
}

#[derive(Serialize, Deserialize)]
pub enum StoredValues {
    Exact { least: Packed, spread: Packed, sums: Vec<(u8, Packed)>, squares: Squares },
    Sums { range: (Value, Value), sums: Vec<(u8, Packed)> },
    Modelled { range: (Value, Value), sums: Coded },
}

#[derive(Serialize, Deserialize)]
pub enum Squares {
    Scaled(Packed),
    Bits(Packed),
}

#[derive(Serialize, Deserialize)]
pub struct PackedValues {
    pub kinds: Packed,
    pub numbers: Packed,
    pub text: Bytes,
}

#[derive(Serialize, Deserialize)]
pub struct PackedSpans {
    pub los: PackedValues,
    pub his: PackedValues,
    pub flags: Packed,
}
