//! The two tarpc services.
//!
//! tarpc has no streams, so whatever takes several calls goes through a cursor. The caller names
//! it, and it lasts until it is finished, closed, left untouched too long, or its connection ends.

// The generated types repeat the methods, and cannot be given documentation of their own.
#![allow(missing_docs)]

use bytes::Bytes;
use pcube_model::{Batch, DataType, Field, Result, Schema};
use serde::{Deserialize, Serialize};

use crate::{
    Changed, ClusterStatus, Consent, Description, Frame, Load, Outcome, Request, Revival,
    RunningQuery, Session, TableInfo, node,
};

/// Names a cursor among those of its connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct CursorId(pub u64);

/// What a statement has done since its caller last asked.
#[derive(Debug, Serialize, Deserialize)]
pub struct Progress {
    /// New frames. A caller that falls behind misses some, and the query does not wait for it.
    pub frames: Vec<Frame>,
    /// Its outcome and the session as it left it, once it has ended.
    pub end: Option<Result<(Outcome, Session)>>,
}

/// The same, for a statement whose rows are streamed.
#[derive(Debug, Serialize, Deserialize)]
pub struct StreamProgress {
    /// New frames, which come before the rows, and the end, which comes after them.
    pub progress: Progress,
    /// The next rows. The query waits until they are taken.
    pub rows: Vec<Rows>,
}

/// Some of a result's rows.
#[derive(Debug, Serialize, Deserialize)]
pub struct Rows {
    /// The result's columns.
    pub columns: Vec<Field>,
    /// Their values.
    pub batch: Batch,
}

/// [`Database`](crate::Database), call by call. A call is sent as its position, so new ones go last.
#[tarpc::service]
pub trait DatabaseRpc {
    /// Starts a statement, and waits for its first progress.
    async fn execute(
        cursor: CursorId,
        request: Request,
        session: Session,
        watched: bool,
    ) -> Result<Progress>;
    /// Waits for more progress.
    async fn progress(cursor: CursorId) -> Result<Progress>;
    /// Asks a statement to stop. It still ends through `execute` or `progress`.
    async fn interrupt(cursor: CursorId) -> Result<()>;

    async fn begin_load(cursor: CursorId, load: Load) -> Result<()>;
    async fn write(cursor: CursorId, batch: Batch) -> Result<()>;
    async fn commit(cursor: CursorId, fingerprint: u128) -> Result<Changed>;
    /// A load of one batch, in one round trip.
    async fn load_batch(load: Load, batch: Batch, fingerprint: u128) -> Result<Changed>;

    /// Gives the table's schema and the version that is read.
    async fn begin_export(cursor: CursorId, table: String) -> Result<(Schema, u64)>;
    async fn next_batch(cursor: CursorId) -> Result<Option<Batch>>;

    async fn begin_backup(cursor: CursorId) -> Result<()>;
    async fn next_part(cursor: CursorId) -> Result<Option<Bytes>>;

    async fn begin_restore(cursor: CursorId) -> Result<()>;
    async fn restore_part(cursor: CursorId, part: Bytes) -> Result<()>;
    async fn finish_restore(cursor: CursorId) -> Result<Changed>;

    /// Abandons a cursor of any kind.
    async fn close(cursor: CursorId) -> Result<()>;

    async fn describe(sql: String, declared: Vec<Option<DataType>>) -> Result<Description>;
    async fn tables() -> Result<Vec<TableInfo>>;
    async fn status() -> Result<ClusterStatus>;
    async fn drain(node: u64) -> Result<()>;
    async fn running() -> Result<Vec<RunningQuery>>;
    async fn cancel(query: u64) -> Result<bool>;

    // Protocol 2 adds these.
    async fn revive(shard: u64, consent: Consent) -> Result<Revival>;
    /// Starts a statement as `execute` does, with its rows coming as columns.
    async fn stream(
        cursor: CursorId,
        request: Request,
        session: Session,
        watched: bool,
    ) -> Result<StreamProgress>;
    async fn stream_progress(cursor: CursorId) -> Result<StreamProgress>;
}

/// What one node asks of another.
#[tarpc::service]
pub trait NodeRpc {
    async fn handle(request: node::Request) -> Result<node::Response>;
}
