//! Reviving a shard that has lost its majority for good.

use serde::{Deserialize, Serialize};

/// What an operator allows a revival to lose.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Consent {
    /// Nothing is to be changed. The revival is only described.
    None,
    /// The writes that the best surviving replica lacks.
    LatestWrites,
    /// Those, or all of the shard's rows if no sound replica answers.
    AllRows,
}

/// What reviving a shard did, or would do.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Revival {
    /// The shard's table.
    pub table: String,
    /// The node whose replica is copied. Without one, the shard is left empty.
    pub survivor: Option<u64>,
    /// How many of the writes that committed to the shard are lost.
    pub lost_writes: u64,
    /// The rows that the catalog counted in the shard.
    pub rows_before: u64,
    /// The rows that survive.
    pub rows_after: u64,
    /// The shard that has taken its place, unless nothing was changed.
    pub successor: Option<u64>,
}
