//! Pre-aggregates inside a segment.
//!
//! A cuboid is a small segment of its own, nested in the file of the rows that it sums up, so it
//! is written, checked, replicated and dropped with them and cannot go stale. Its rows are cells,
//! sorted by their levels, with these columns:
//!
//! ```text
//! each level    the first value of the cell's bin
//! count         the cell's rows
//! each measure  [values that are not NULL]  sum  [least  greatest]
//! ```
//!
//! A scan is rewritten to read those columns, and then runs on the same tree and kernels as any
//! other. Cells that the scan cuts through, or that lost a row, are left to the rows.

mod cells;
mod cost;
mod deleted;
mod pack;
mod rewrite;
mod route;
mod translate;

use std::sync::{Arc, OnceLock};

pub(crate) use pack::pack;
use pcube_cube::{Held, Inventory, cuboid_id};
use pcube_model::{Cuboid, Result};
pub use route::sources;
pub(crate) use route::{Route, Routes, route};
use serde::{Deserialize, Serialize};
pub(crate) use translate::Translation;

use crate::{Segment, View, segment::file::Section};

/// A cuboid's entry in its segment's header.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct CuboidHeader {
    contents: Contents,
    /// For each measure, the power of two that its sums count. Zero for all but doubles.
    exponents: Vec<i16>,
    /// How many distinct values the first level has, the first two together, and so on.
    prefixes: Vec<u32>,
    segment: Section,
}

/// What decides how a scan is rewritten for a cuboid.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Contents {
    cube: String,
    cuboid: Cuboid,
    measures: Vec<Measure>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Measure {
    /// The table's column.
    column: usize,
    /// Whether it has NULLs, and so a count of its own.
    counted: bool,
    /// Whether its least and greatest values are kept. Those of a level need not be.
    extremes: bool,
}

/// A nested segment, opened when a query first goes to it.
pub(crate) type Nested = OnceLock<Result<View>>;

impl Measure {
    fn columns(self) -> usize {
        usize::from(self.counted) + 1 + 2 * usize::from(self.extremes)
    }
}

impl Contents {
    fn count_column(&self) -> usize {
        self.cuboid.levels.len()
    }

    fn columns(&self) -> usize {
        self.count_column()
            + 1
            + self.measures.iter().map(|measure| measure.columns()).sum::<usize>()
    }

    /// The measure of the table's column: its position among the measures, and its sum's column.
    fn measure(&self, column: usize) -> Option<(usize, usize)> {
        let at = self.measures.iter().position(|measure| measure.column == column)?;
        let before: usize = self.measures[..at].iter().map(|measure| measure.columns()).sum();
        Some((at, self.count_column() + 1 + before + usize::from(self.measures[at].counted)))
    }
}

impl CuboidHeader {
    fn cells(&self) -> u64 {
        self.prefixes.last().map_or(0, |&cells| cells.into())
    }
}

impl Segment {
    fn cuboid(&self, at: usize) -> Result<View> {
        let open = || {
            let header = &self.header.cuboids[at];
            let nested = Self::from_bytes(self.file.name(), self.file.nested(header.segment)?)?;
            let fits = nested.header.columns.len() == header.contents.columns()
                && header.exponents.len() == header.contents.measures.len();
            let view = fits.then(|| View::new(Arc::new(nested)));
            view.ok_or_else(|| self.file.corrupt("a cuboid does not fit its description"))
        };
        self.cuboids[at].get_or_init(open).clone()
    }
}

/// The sizes of the views' segments and of their cuboids.
pub fn inventory(views: &[View]) -> Inventory {
    let mut all = Inventory::default();
    for segment in views.iter().map(View::segment) {
        let held = |header: &CuboidHeader| Held {
            id: cuboid_id(&header.contents.cube, &header.contents.cuboid),
            rows: segment.rows(),
            cells: header.cells(),
            bytes: header.segment.bytes(),
        };
        let cuboids: Vec<Held> = segment.header.cuboids.iter().map(held).collect();
        let nested: u64 = cuboids.iter().map(|held| held.bytes).sum();
        all.merge(Inventory {
            bytes: (segment.bytes().len() as u64).saturating_sub(nested),
            cuboids,
        });
    }
    all
}
