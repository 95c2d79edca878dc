//! How much a client can make a gateway hold, and how long it can make it wait.

use std::time::Duration;

use pcube_model::{Error, ErrorCode};

/// The most clients on one port, given enough file descriptors. More wait their turn.
pub const CONNECTIONS: usize = 512;

/// The most statements that run at once. More wait their turn.
pub const STATEMENTS: usize = 128;

/// The most portals that are suspended within a long result. Each takes up one of [`STATEMENTS`].
pub const SUSPENDED_PORTALS: usize = STATEMENTS / 2;

/// How long such a portal may go without a fetch.
pub const SUSPENSION: Duration = Duration::from_secs(600);

/// The largest result that is held until its query ends. A longer one is sent as it is read.
pub const HELD_BYTES: usize = 1 << 20;

/// The most uploads and `COPY` statements that run at once. More wait their turn.
pub const UPLOADS: usize = 8;

/// The largest JSON body of an HTTP request, and the largest PostgreSQL message.
pub const REQUEST_BYTES: usize = 16 << 20;

/// The largest upload or `COPY`, which is kept in a temporary file until it is loaded.
pub const UPLOAD_BYTES: u64 = 16 << 30;

/// The most statements in an HTTP batch.
pub const BATCH_STATEMENTS: usize = 32;

/// The most prepared statements, open portals or savepoints of one PostgreSQL connection.
pub const SESSION_OBJECTS: usize = 1024;

/// The most bytes of text and parameters in those prepared statements, or in those portals.
pub const SESSION_BYTES: usize = 64 << 20;

/// How long a client has to sign in, or to send a request's headers, or then its JSON body.
pub const GREETING: Duration = Duration::from_secs(30);

/// How long a client may go without sending any of an upload, or without reading any of a reply.
pub const STALL: Duration = Duration::from_secs(60);

pub(crate) fn exceeded(message: impl Into<String>) -> Error {
    Error::new(ErrorCode::LimitExceeded, message)
}
