//! Adding many rows as one write.

use pcube_model::{Batch, Result, Schema};
use serde::{Deserialize, Serialize};

use crate::Changed;

/// What is known of a load before its rows arrive.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Load {
    /// The table's name, exactly.
    pub table: String,
    /// The columns of every batch. A table that exists must have just these, in this order.
    pub schema: Schema,
    /// How to create the table, in the same commit, if there is none. Without it, that is an error.
    pub create: Option<NewTable>,
    /// Makes a repeat of the same load take effect once.
    pub key: Option<String>,
    /// About how many rows will come, to cut a large first load into enough shards.
    pub expected_rows: Option<u64>,
    /// Rows drawn from all over the input, to place those cuts. Otherwise the first rows serve.
    pub sample: Option<Batch>,
}

/// The options of a table that a load creates.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct NewTable {
    /// The positions of its dimensions.
    pub dimensions: Vec<usize>,
    /// How many shards to start with, if not as many as its size calls for.
    pub shards: Option<u32>,
}

/// A load in progress. Nobody sees its rows until it commits, and dropping it abandons them.
pub trait Loader: Send {
    /// Adds rows, blocking while the database catches up.
    fn write(&mut self, batch: Batch) -> Result<()>;

    /// Makes every row durable and visible at once.
    ///
    /// `fingerprint` is a hash of the content, and matters only under a key: a repeat with the
    /// same fingerprint reports the first result, and one with another is an error.
    fn commit(self: Box<Self>, fingerprint: u128) -> Result<Changed>;
}
