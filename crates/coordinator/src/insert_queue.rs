//! Small inserts that wait for their table's next round.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use futures::channel::oneshot;
use parking_lot::Mutex;
use pcube_model::{Batch, Result};

use crate::{
    catalog::{Key, TableId},
    writer::Written,
};

/// The inserts that wait for each table. A table is listed while a task is serving it.
#[derive(Default)]
pub struct Inserts(Mutex<BTreeMap<TableId, VecDeque<Insert>>>);

/// Rows to add, and where to report on them.
pub struct Insert {
    pub rows: Batch,
    pub key: Option<Key>,
    pub reply: oneshot::Sender<Result<Written>>,
}

impl Inserts {
    /// Adds an insert, and says whether the table needs a task to serve it.
    pub fn push(&self, table: TableId, insert: Insert) -> bool {
        let mut tables = self.0.lock();
        let is_first = !tables.contains_key(&table);
        tables.entry(table).or_default().push_back(insert);
        is_first
    }

    /// Takes the next round, in which no key comes twice. An empty one retires the task.
    pub fn next_round(&self, table: TableId, most_bytes: usize) -> Vec<Insert> {
        let mut tables = self.0.lock();
        let waiting = tables.entry(table).or_default();
        let (mut round, mut keys, mut bytes) = (Vec::new(), BTreeSet::new(), 0);
        while bytes < most_bytes
            && let Some(insert) =
                waiting.pop_front_if(|insert| insert.key.is_none_or(|key| keys.insert(key.name)))
        {
            bytes += insert.rows.heap_bytes();
            round.push(insert);
        }
        if round.is_empty() {
            tables.remove(&table);
        }
        round
    }
}
