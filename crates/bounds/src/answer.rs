//! What a query shows at one moment.

use serde::{Deserialize, Serialize};

use crate::Cell;

/// The rows of a result, as far as they are known.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Answer {
    /// The rows, in the order of their estimates.
    pub rows: Vec<Vec<Cell>>,
    /// Positions of the rows that may not be in the exact answer. All others are in it.
    pub uncertain_rows: Vec<usize>,
    /// Whether the exact answer may hold rows that are not listed.
    pub more_rows: bool,
}

impl Answer {
    /// Whether this is the exact answer.
    pub fn is_exact(&self) -> bool {
        self.uncertain_rows.is_empty()
            && !self.more_rows
            && self.rows.iter().flatten().all(|cell| matches!(cell, Cell::Known(_)))
    }
}

/// Why a query ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stopped {
    /// The answer is exact.
    Exact,
    /// Every estimate is provably as close as was asked.
    Within,
    /// Time ran out.
    Deadline,
    /// The refinement steps ran out.
    Budget,
    /// What is left lies on shards that are out of reach.
    Unavailable,
    /// What is left was summarized away.
    Summarized,
    /// The user stopped it.
    Cancelled,
}

/// How much a query has read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stats {
    /// Tree nodes judged.
    pub nodes_read: u64,
    /// Rows in the leaves that were scanned.
    pub rows_read: u64,
}

impl std::ops::AddAssign for Stats {
    fn add_assign(&mut self, other: Self) {
        self.nodes_read += other.nodes_read;
        self.rows_read += other.rows_read;
    }
}
