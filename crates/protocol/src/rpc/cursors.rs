//! What a server holds for a client between calls. Dropping a cursor abandons its work.

use std::{collections::HashMap, time::Instant};

use bytes::Bytes;
use parking_lot::Mutex;
use pcube_model::{Batch, Error, ErrorCode, Result};
use tokio::{sync::mpsc, task::JoinHandle};

use super::{CURSOR_LIFETIME, CursorId, MAX_IN_FLIGHT, statement::Statement};
use crate::{Cancel, Changed, Loader, Stream};

pub enum Cursor {
    Statement(Statement),
    Load(Box<dyn Loader>),
    Export(Stream<Batch>),
    Backup(Stream<Bytes>),
    Restore(Restore),
}

/// A restore that runs on a thread of its own. Only a part of `None` lets it commit.
pub struct Restore {
    pub parts: mpsc::Sender<Option<Bytes>>,
    pub end: JoinHandle<Result<Changed>>,
}

/// The cursors of one connection.
#[derive(Default)]
pub struct Cursors(Mutex<HashMap<CursorId, Slot>>);

struct Slot {
    /// Absent while a call is using it.
    cursor: Option<Cursor>,
    cancel: Cancel,
    touched: Instant,
}

impl Cursors {
    /// Makes room for a new cursor.
    pub fn open(&self, id: CursorId) -> Result<Lease<'_>> {
        let mut slots = self.0.lock();
        if slots.len() >= MAX_IN_FLIGHT {
            let message = format!("a connection runs at most {MAX_IN_FLIGHT} statements and loads");
            return Err(Error::new(ErrorCode::LimitExceeded, message));
        }
        let cancel = Cancel::default();
        slots.insert(id, Slot { cursor: None, cancel: cancel.clone(), touched: Instant::now() });
        Ok(Lease { cursors: self, id, cancel })
    }

    /// Takes a cursor out for one call.
    pub fn take(&self, id: CursorId) -> Result<(Cursor, Lease<'_>)> {
        let mut slots = self.0.lock();
        let slot = slots.get_mut(&id).ok_or_else(expired)?;
        let cursor = slot.cursor.take().ok_or_else(expired)?;
        Ok((cursor, Lease { cursors: self, id, cancel: slot.cancel.clone() }))
    }

    pub fn interrupt(&self, id: CursorId) {
        if let Some(slot) = self.0.lock().get(&id) {
            slot.cancel.cancel();
        }
    }

    pub fn close(&self, id: CursorId) {
        discard(self.0.lock().remove(&id).and_then(|slot| slot.cursor));
    }

    pub fn close_expired(&self) {
        let is_expired =
            |slot: &Slot| slot.cursor.is_some() && slot.touched.elapsed() > CURSOR_LIFETIME;
        self.0
            .lock()
            .extract_if(|_, slot| is_expired(slot))
            .for_each(|(_, slot)| discard(slot.cursor));
    }
}

impl Drop for Cursors {
    fn drop(&mut self) {
        self.0.get_mut().drain().for_each(|(_, slot)| discard(slot.cursor));
    }
}

/// One call's use of a cursor, which ends with the call unless it is kept.
pub struct Lease<'a> {
    cursors: &'a Cursors,
    id: CursorId,
    pub cancel: Cancel,
}

impl Lease<'_> {
    pub fn keep(self, cursor: Cursor) {
        match self.cursors.0.lock().get_mut(&self.id) {
            Some(slot) => (slot.cursor, slot.touched) = (Some(cursor), Instant::now()),
            None => discard(Some(cursor)),
        }
    }
}

impl Drop for Lease<'_> {
    fn drop(&mut self) {
        let mut slots = self.cursors.0.lock();
        if slots.get(&self.id).is_some_and(|slot| slot.cursor.is_none()) {
            slots.remove(&self.id);
        }
    }
}

pub fn expired() -> Error {
    let seconds = CURSOR_LIFETIME.as_secs();
    let message =
        format!("the server dropped this work, as it does after {seconds} s without a call");
    Error::new(ErrorCode::Unavailable, message)
}

/// Abandoning a load blocks, so it is not done on the runtime's own threads.
fn discard(cursor: Option<Cursor>) {
    if let (Some(cursor), Ok(runtime)) = (cursor, tokio::runtime::Handle::try_current()) {
        runtime.spawn_blocking(|| drop(cursor));
    }
}
