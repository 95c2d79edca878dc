//! A scan compiled for the columns that it reads, be they a table's or a cuboid's.

use std::sync::Arc;

use pcube_bounds::CompiledScan;
use pcube_exec::QueryMemory;
use pcube_model::{Expr, Result, Scan};
use pcube_segment::{View, read::SegmentReader};

use crate::aggregate::LeafAggregator;

/// A scan, compiled once for any number of segments and threads.
pub(crate) struct PreparedScan {
    pub compiled: CompiledScan,
    /// The columns that keys and aggregates read.
    pub columns: Vec<usize>,
    pub aggregator: LeafAggregator,
    pub memory: Arc<QueryMemory>,
}

impl PreparedScan {
    pub fn new(scan: Arc<Scan>, memory: Arc<QueryMemory>) -> Arc<Self> {
        let read = scan.keys.iter().chain(scan.aggregates.iter().map(|call| &call.argument));
        Arc::new(Self {
            columns: read.flat_map(Expr::columns).collect(),
            aggregator: LeafAggregator::new(&scan),
            compiled: CompiledScan::new(scan),
            memory,
        })
    }

    /// Compiles a part of this scan, which counts toward the same limits.
    pub fn derived(&self, scan: Scan) -> Arc<Self> {
        Self::new(Arc::new(scan), self.memory.clone())
    }

    pub fn reader(&self, view: View) -> Result<SegmentReader> {
        SegmentReader::new(view, &self.compiled.tests, &self.columns)
    }
}
