//! What a worker holds for statements between their calls. All of it expires.

use std::{
    collections::BTreeMap,
    sync::{Arc, OnceLock},
    time::Duration,
};

use parking_lot::Mutex;
use pcube_model::{Error, ErrorCode, Result};
use pcube_protocol::{
    Cancel,
    node::{Item, ReaderId, ShardId},
};
use pcube_scan::{Cursor, Scanner};

use crate::shard::{Piece, Pin};

const MAX_READERS: usize = 4096;

/// A cursor, and the segments that it reads.
pub type OpenCursor = (Cursor, Arc<[Piece]>);

pub type Items = Box<dyn Iterator<Item = Result<Item>> + Send>;

/// A read of one shard, as far as it has got.
pub struct Stream {
    pub items: Items,
    /// The segments that the items are made from.
    pub pieces: Arc<[Piece]>,
    pub position: u64,
    pub _history: Option<Pin>,
}

/// One statement's cursors and streams. Each is taken out while it is in use.
#[derive(Default)]
pub struct Reader {
    pub scanner: OnceLock<Scanner>,
    pub cursors: Mutex<BTreeMap<ShardId, OpenCursor>>,
    pub streams: Mutex<BTreeMap<ShardId, Stream>>,
    pub closed: Cancel,
}

impl Reader {
    /// Whether it moves at its client's pace, so that its coordinator renews it.
    fn is_leased(&self) -> bool {
        !self.streams.lock().is_empty() || self.scanner.get().is_some_and(Scanner::is_paged)
    }
}

/// Each reader, and when it was last used.
#[derive(Default)]
pub struct Readers(Mutex<BTreeMap<ReaderId, (Arc<Reader>, Duration)>>);

impl Readers {
    pub fn enter(&self, id: ReaderId, now: Duration) -> Result<Arc<Reader>> {
        let mut readers = self.0.lock();
        if readers.len() >= MAX_READERS && !readers.contains_key(&id) {
            let message =
                format!("a worker is already serving {MAX_READERS} statements; try later");
            return Err(Error::new(ErrorCode::LimitExceeded, message));
        }
        let (reader, used) = readers.entry(id).or_default();
        *used = now;
        Ok(reader.clone())
    }

    /// Ends a use of a reader, and forgets it if it has no other and holds nothing.
    pub fn leave(&self, id: ReaderId, reader: Arc<Reader>) {
        let mut readers = self.0.lock();
        drop(reader);
        let is_spent = |(reader, _): &(Arc<Reader>, _)| {
            Arc::strong_count(reader) == 1
                && reader.cursors.lock().is_empty()
                && reader.streams.lock().is_empty()
        };
        if readers.get(&id).is_some_and(is_spent) {
            readers.remove(&id);
        }
    }

    /// Counts as a use of those of the readers that are still here.
    pub fn renew(&self, ids: &[ReaderId], now: Duration) {
        let mut readers = self.0.lock();
        for &id in ids {
            readers.entry(id).and_modify(|(_, used)| *used = now);
        }
    }

    pub fn close(&self, id: ReaderId) {
        let closed = self.0.lock().remove(&id);
        closed.inspect(|(reader, _)| reader.closed.cancel());
    }

    /// Drops idle readers. Those that are leased get longer, and outlast a few lost renewals.
    pub fn expire(&self, now: Duration, life: Duration) {
        self.0.lock().retain(|_, (reader, used)| {
            if Arc::strong_count(reader) > 1 {
                *used = now;
            }
            let life = if reader.is_leased() { 10 * life } else { life };
            now < *used + life
        });
    }

    pub fn count(&self) -> usize {
        self.0.lock().len()
    }
}
