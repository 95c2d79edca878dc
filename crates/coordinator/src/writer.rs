//! The numbering of a coordinator's writes, and their results.

use std::collections::BTreeSet;

use parking_lot::Mutex;
use pcube_protocol::{Changed, node::TxnId};

use crate::catalog::{Action, Command, Finished, Receipt, SessionId};

/// A coordinator's session in the catalog, and the writes that it has open.
#[derive(Default)]
pub struct Writer {
    pub session: tokio::sync::Mutex<Option<SessionId>>,
    pub numbers: Mutex<Numbers>,
}

#[derive(Default)]
pub struct Numbers {
    pub next: u64,
    pub open: BTreeSet<u64>,
}

impl Writer {
    pub fn step(&self, txn: TxnId, action: Action) -> Command {
        let numbers = self.numbers.lock();
        let finished =
            Finished { below: numbers.next, except: numbers.open.iter().copied().collect() };
        Command::Step { txn, finished, action }
    }
}

/// What came of a write.
#[derive(Clone, Copy)]
pub struct Written {
    pub receipt: Receipt,
    /// Whether an earlier write under the same key did it.
    pub repeated: bool,
    /// Whether it had nothing to do, and so committed nothing: not even its key.
    pub is_void: bool,
}

impl Written {
    pub fn now(rows: u64, version: u64) -> Self {
        Self { receipt: Receipt { rows, version }, repeated: false, is_void: false }
    }

    pub fn void(version: u64) -> Self {
        Self { is_void: true, ..Self::now(0, version) }
    }

    pub fn earlier(receipt: Receipt) -> Self {
        Self { receipt, repeated: true, is_void: false }
    }

    pub fn changed(self, command: &str) -> Changed {
        let Receipt { rows, version } = self.receipt;
        Changed { command: command.to_owned(), rows, version, repeated: self.repeated }
    }
}
