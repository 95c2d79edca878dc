//! Cancellation. A client asks for it on a second connection, with a secret from its first.

use std::{
    collections::{HashMap, hash_map::Entry},
    sync::Arc,
    time::Duration,
};

use parking_lot::Mutex;
use pcube_protocol::Cancel;
use tokio::{task::JoinHandle, time::sleep};

/// What the protocol calls a process id, and its secret.
pub(super) type Key = (i32, i32);

/// For each connection, the flag of its latest statement.
#[derive(Clone, Default)]
pub(super) struct Cancellers(Arc<Mutex<HashMap<Key, Cancel>>>);

impl Cancellers {
    pub fn register(&self) -> Canceller {
        loop {
            let key = (rand::random_range(1..i32::MAX), rand::random());
            if let Entry::Vacant(entry) = self.0.lock().entry(key) {
                entry.insert(Cancel::default());
                return Canceller { all: self.clone(), key };
            }
        }
    }

    pub fn cancel(&self, key: Key) {
        self.0.lock().get(&key).inspect(|flag| flag.cancel());
    }
}

/// One connection's place among the [`Cancellers`].
pub(super) struct Canceller {
    all: Cancellers,
    pub key: Key,
}

impl Canceller {
    /// The flag for a new statement, which no earlier request affects.
    pub fn arm(&self) -> Cancel {
        let flag = Cancel::default();
        self.aim(&flag);
        flag
    }

    /// Makes requests stop the statement that has this flag.
    pub fn aim(&self, flag: &Cancel) {
        self.all.0.lock().insert(self.key, flag.clone());
    }
}

impl Drop for Canceller {
    fn drop(&mut self) {
        self.all.0.lock().remove(&self.key);
    }
}

/// Acts after a time, unless it is dropped first.
pub(super) struct Alarm(JoinHandle<()>);

impl Alarm {
    pub fn set(time: Duration, act: impl FnOnce() + Send + 'static) -> Self {
        Self(tokio::spawn(async move {
            sleep(time).await;
            act();
        }))
    }

    pub fn has_rung(&self) -> bool {
        self.0.is_finished()
    }
}

impl Drop for Alarm {
    fn drop(&mut self) {
        self.0.abort();
    }
}
