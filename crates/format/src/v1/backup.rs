//! The parts of a backup.

use serde::{Deserialize, Serialize};

use super::{
    shard::Chunk,
    table::{Definition, Router},
};

/// One part of a backup.
#[derive(Serialize, Deserialize)]
pub enum BackupPart {
    Table { definition: Definition, router: Option<Router>, first_keys: Vec<u64> },
    Chunk(usize, Chunk),
    End { rows: u64 },
}
