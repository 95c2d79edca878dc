//! What all of one query's cursors on a node share.

use std::sync::Arc;

use pcube_cube::Source;
use pcube_exec::{QueryMemory, Resources};
use pcube_model::{Result, Scan};
use pcube_segment::View;

use crate::{
    cuboid::{CuboidPlanner, DecodedCuboids},
    prepared::PreparedScan,
};

/// A scan, made ready for any number of [`Cursor`](crate::Cursor)s.
pub struct Scanner {
    pub(crate) over_rows: Arc<PreparedScan>,
    pub(crate) cuboids: CuboidPlanner,
}

impl Scanner {
    /// Compiles a scan that draws on a node's memory, and on its cache of modelled cuboids.
    pub fn new(scan: Arc<Scan>, resources: &Resources, decoded: &Arc<DecodedCuboids>) -> Self {
        let over_rows =
            PreparedScan::new(scan, Arc::new(QueryMemory::new(resources.memory.clone())));
        Self { cuboids: CuboidPlanner::new(over_rows.clone(), decoded.clone()), over_rows }
    }

    /// Whether its cursors pause after each page of plain rows.
    pub fn is_paged(&self) -> bool {
        self.over_rows.compiled.scan.is_unordered_listing()
    }

    /// The cuboids that a cursor over these views would read.
    pub fn sources(&self, views: &[View]) -> Result<Vec<Source>> {
        let mut sources = Vec::new();
        for view in views {
            sources.extend(self.cuboids.sources(&self.over_rows.reader(view.clone())?)?);
        }
        Ok(sources)
    }
}
