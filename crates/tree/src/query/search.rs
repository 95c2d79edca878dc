//! What all of one query's cursors on a node share.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

use pcube_bounds::{Plan, check_size};
use pcube_model::{Result, Scan};

use super::bands::Bands;
use crate::{View, cuboid::Routes, read::Reader};

/// A scan, compiled once for any number of [`Cursor`](super::Cursor)s.
pub struct Search {
    pub(crate) plan: Plan,
    /// The columns that keys and aggregates read.
    pub(super) columns: Vec<usize>,
    /// For each key that is a function of one column, where it is known to be constant.
    pub(super) bands: Vec<Option<Bands>>,
    /// How many keys, states and values its cursors hold together.
    cells: Arc<AtomicUsize>,
    pub(crate) routes: Routes,
}

impl Search {
    /// Compiles a scan.
    pub fn new(scan: Arc<Scan>) -> Arc<Self> {
        Self::sharing(scan, Arc::default())
    }

    /// Compiles a part of this scan, which counts toward the same limits.
    pub(crate) fn derived(&self, scan: Scan) -> Arc<Self> {
        Self::sharing(Arc::new(scan), self.cells.clone())
    }

    fn sharing(scan: Arc<Scan>, cells: Arc<AtomicUsize>) -> Arc<Self> {
        let read = scan.keys.iter().chain(scan.aggregates.iter().map(|call| &call.argument));
        let columns = read.flat_map(|expr| expr.columns()).collect();
        let bands = scan.keys.iter().map(Bands::new).collect();
        Arc::new(Self { plan: Plan::new(scan), columns, bands, cells, routes: Routes::default() })
    }

    pub(crate) fn reader(&self, view: View) -> Result<Reader> {
        Reader::new(view, &self.plan.tests, &self.columns)
    }

    /// Notes that a cursor has grown to `groups` groups by taking `more` cells, and fails past the
    /// limits.
    pub(super) fn grow(&self, groups: usize, more: usize) -> Result<()> {
        check_size(groups, if more > 0 { self.cells.fetch_add(more, Relaxed) + more } else { 0 })
    }
}
