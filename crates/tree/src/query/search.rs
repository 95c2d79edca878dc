//! What all of one query's cursors on a node share.

use std::sync::Arc;

use pcube_bounds::Plan;
use pcube_model::{Expr, Result, Scan};

use super::{allowance::Allowance, bands::Bands, formula::Formula};
use crate::{View, cuboid::Routes, read::Reader};

/// A scan, compiled once for any number of [`Cursor`](super::Cursor)s.
pub struct Search {
    pub(crate) plan: Plan,
    /// The columns that keys and aggregates read.
    pub(super) columns: Vec<usize>,
    /// Those that keys read, each once.
    pub(super) key_columns: Vec<usize>,
    /// For each key that is a function of one column, where it is known to be constant.
    pub(super) bands: Vec<Option<Bands>>,
    pub(super) formula: Formula,
    pub(super) allowance: Arc<Allowance>,
    pub(crate) routes: Routes,
}

impl Search {
    /// Compiles a scan.
    pub fn new(scan: Arc<Scan>) -> Arc<Self> {
        Self::sharing(scan, Arc::default())
    }

    /// Compiles a part of this scan, which counts toward the same limits.
    pub(crate) fn derived(&self, scan: Scan) -> Arc<Self> {
        Self::sharing(Arc::new(scan), self.allowance.clone())
    }

    fn sharing(scan: Arc<Scan>, allowance: Arc<Allowance>) -> Arc<Self> {
        let read = scan.keys.iter().chain(scan.aggregates.iter().map(|call| &call.argument));
        let columns = read.flat_map(|expr| expr.columns()).collect();
        let mut key_columns: Vec<_> = scan.keys.iter().flat_map(Expr::columns).collect();
        key_columns.sort_unstable();
        key_columns.dedup();
        let bands = scan.keys.iter().map(Bands::new).collect();
        let (formula, routes) = (Formula::new(&scan.aggregates), Routes::default());
        Arc::new(Self {
            plan: Plan::new(scan),
            columns,
            key_columns,
            bands,
            formula,
            allowance,
            routes,
        })
    }

    pub(crate) fn reader(&self, view: View) -> Result<Reader> {
        Reader::new(view, &self.plan.tests, &self.columns)
    }
}
