//! What a statement gives back.

use std::time::Duration;

use pcube_bounds::{Answer, Cell, Stats, Stopped};
use pcube_model::{Field, Value};
use serde::{Deserialize, Serialize};

/// How a statement ended.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Outcome {
    /// A query's last frame.
    Rows(Frame),
    /// The effect of a statement that returns no rows.
    Changed(Changed),
}

/// A query's answer at one moment. Each frame replaces the one before.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Frame {
    /// The result's columns.
    pub columns: Vec<Field>,
    /// The result's rows, as far as they are known.
    pub answer: Answer,
    /// Why the query ended. Only its last frame has this.
    pub stopped: Option<Stopped>,
    /// The one committed state that every frame of the query describes.
    pub version: u64,
    /// The shards that no replica answered for. The bounds allow for their rows.
    pub unavailable_shards: Vec<u64>,
    /// The time since the query began.
    pub elapsed: Duration,
    /// How much it has read.
    pub stats: Stats,
}

impl Frame {
    /// The only frame of a statement whose rows are simply known, such as `SHOW TABLES`.
    pub fn exact(columns: Vec<Field>, rows: Vec<Vec<Value>>, version: u64) -> Self {
        let rows = rows.into_iter().map(|row| row.into_iter().map(Cell::Known).collect()).collect();
        Self {
            columns,
            answer: Answer { rows, ..Answer::default() },
            stopped: Some(Stopped::Exact),
            version,
            unavailable_shards: Vec::new(),
            elapsed: Duration::ZERO,
            stats: Stats::default(),
        }
    }
}

/// The effect of a write, or of another statement that returns no rows.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Changed {
    /// The kind of statement, as PostgreSQL tags it: `INSERT`, `CREATE TABLE`, `SET`; `COPY` for a
    /// load.
    pub command: String,
    /// How many rows it inserted, updated or deleted.
    pub rows: u64,
    /// The first version that shows its effect.
    pub version: u64,
    /// Whether its key had been used, so that this is the first attempt's result.
    pub repeated: bool,
}
