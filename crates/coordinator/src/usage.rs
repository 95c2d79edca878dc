//! What this coordinator's queries have asked of each table, since it started.

use std::collections::BTreeMap;

use parking_lot::Mutex;
use pcube_cube::Workload;
use pcube_model::Scan;

use crate::catalog::{Catalog, TableId};

#[derive(Default)]
pub struct Usage(Mutex<BTreeMap<TableId, TableUsage>>);

#[derive(Clone, Default)]
pub struct TableUsage {
    pub workload: Workload,
    /// How many queries have read each cuboid, by its id.
    pub hits: BTreeMap<u64, u64>,
}

impl Usage {
    /// Notes a query, and the cuboids that it read.
    pub fn note(&self, table: TableId, scan: &Scan, cuboids: Vec<u64>) {
        let mut tables = self.0.lock();
        let usage = tables.entry(table).or_default();
        usage.workload.note(scan);
        cuboids.into_iter().for_each(|cuboid| *usage.hits.entry(cuboid).or_default() += 1);
    }

    pub fn of(&self, table: TableId) -> TableUsage {
        self.0.lock().get(&table).cloned().unwrap_or_default()
    }

    /// Forgets the tables that have been dropped.
    pub fn keep_to(&self, catalog: &Catalog) {
        self.0.lock().retain(|&table, _| catalog.table(table).is_ok());
    }
}
