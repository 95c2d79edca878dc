//! Work that a server holds between calls.

use std::sync::atomic::{AtomicU64, Ordering};

use pcube_protocol::rpc::{Connection, CursorId, context};
use tokio::runtime::Handle;

/// A cursor on one connection. Dropping it before it has ended abandons its work.
pub struct Cursor {
    pub connection: Connection,
    pub id: CursorId,
    /// Whether the server is known to have let it go.
    pub ended: bool,
    runtime: Handle,
}

impl Cursor {
    pub fn new(connection: Connection) -> Self {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let id = CursorId(NEXT_ID.fetch_add(1, Ordering::Relaxed));
        Self { connection, id, ended: false, runtime: Handle::current() }
    }
}

impl Drop for Cursor {
    fn drop(&mut self) {
        if !self.ended {
            let (stub, id) = (self.connection.stub.clone(), self.id);
            self.runtime.spawn(async move { stub.close(context(), id).await });
        }
    }
}
