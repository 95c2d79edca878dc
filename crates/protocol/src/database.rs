//! The client-facing API.

use bytes::Bytes;
use pcube_model::{Batch, DataType, Field, Result, Schema};
use serde::{Deserialize, Serialize};

use crate::{
    Cancel, Changed, ClusterStatus, Consent, Frame, Load, Loader, Outcome, Request, Revival,
    RunningQuery, Session,
};

/// Items that are produced on demand. Dropping it frees whatever it holds on to.
pub type Stream<T> = Box<dyn Iterator<Item = Result<T>> + Send>;

/// Takes a result's rows as they come: its columns, and the next batch, which is never empty. It may
/// block, and the query then waits. An error ends the query.
pub type RowSink<'a> = dyn FnMut(&[Field], Batch) -> Result<()> + 'a;

/// A database, embedded or remote.
///
/// Every method blocks, so that an embedded query runs on its caller's thread. Async servers call
/// it from blocking threads.
pub trait Database: Send + Sync {
    /// Runs one statement. `SET` changes `session`.
    ///
    /// A query's last frame is returned, and the earlier ones go to `watcher`. With nobody
    /// watching they are never made, which is faster. A cancelled query returns the bounds that it
    /// has reached.
    fn execute(
        &self,
        request: &Request,
        session: &mut Session,
        cancel: &Cancel,
        watcher: Option<&mut dyn FnMut(Frame)>,
    ) -> Result<Outcome>;

    /// Runs one statement as [`execute`](Self::execute) does, without holding its result in memory.
    ///
    /// The last frame's rows are those that went to `sink`, followed by those that it holds itself,
    /// and its `uncertain_rows` count from the first of them all. Only rows whose cells are all
    /// known go to the sink. Once one has, the watcher gets no more frames, and an error means
    /// that the rows so far are not the whole result.
    fn stream(
        &self,
        request: &Request,
        session: &mut Session,
        cancel: &Cancel,
        watcher: Option<&mut dyn FnMut(Frame)>,
        sink: &mut RowSink<'_>,
    ) -> Result<Outcome>;

    /// Checks a statement without running it. `declared` holds the parameter types already known.
    fn describe(&self, sql: &str, declared: &[Option<DataType>]) -> Result<Description>;

    /// Every table, in order of name.
    fn tables(&self) -> Result<Vec<TableInfo>>;

    /// Starts adding rows to a table, as one atomic write.
    fn load(&self, load: Load) -> Result<Box<dyn Loader>>;

    /// A table's rows as of now, whatever is written while they are read.
    fn export(&self, table: &str) -> Result<Export>;

    /// The whole database as of now, in parts that only [`restore`](Self::restore) understands.
    fn backup(&self) -> Result<Stream<Bytes>>;

    /// Recreates a backup's tables from its parts, in order. None of them may exist.
    fn restore(&self, parts: &mut dyn Iterator<Item = Result<Bytes>>) -> Result<Changed>;

    /// The nodes and shards, and their health.
    fn status(&self) -> Result<ClusterStatus>;

    /// Starts moving everything off a node. [`status`](Self::status) shows how far that has got.
    fn drain(&self, node: u64) -> Result<()>;

    /// The statements that this coordinator is running.
    fn running(&self) -> Result<Vec<RunningQuery>>;

    /// Stops a running statement, and says whether there was one of that id.
    fn cancel(&self, query: u64) -> Result<bool>;

    /// Replaces a shard that has lost its majority by a copy of its best surviving replica, if
    /// `consent` covers what that loses.
    fn revive(&self, shard: u64, consent: Consent) -> Result<Revival>;
}

/// What a statement takes and gives.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Description {
    /// The types of `$1`, `$2` and so on.
    pub parameters: Vec<DataType>,
    /// The result's columns, unless the statement returns no rows.
    pub columns: Option<Vec<Field>>,
}

/// A table, as the catalog knows it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TableInfo {
    /// Its name.
    pub name: String,
    /// Its columns.
    pub schema: Schema,
    /// The positions of its dimensions.
    pub dimensions: Vec<usize>,
    /// How many rows it has.
    pub rows: u64,
}

/// One version of a table.
pub struct Export {
    /// The columns of every batch.
    pub schema: Schema,
    /// The version that is read.
    pub version: u64,
    /// The rows, in no particular order.
    pub batches: Stream<Batch>,
}
