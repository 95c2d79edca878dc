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
mod decoded;
mod deleted;
mod models;
mod pack;
mod rewrite;
mod route;
mod survey;
mod translate;

use std::sync::{Arc, OnceLock};

pub(crate) use pack::pack;
use pcube_cube::{Held, Inventory, cuboid_id};
use pcube_model::{Cuboid, Result};
pub use route::sources;
pub(crate) use route::{Modelled, Route, Routes, is_quick, route};
use serde::{Deserialize, Serialize};
pub use survey::Survey;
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
    /// If its sums are modelled, each measure's regions.
    models: Vec<Section>,
    /// The most layers of residuals that one of those has.
    layers: usize,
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
    sums: Sums,
    /// Whether its least and greatest values are kept. Those of a level need not be.
    extremes: bool,
}

/// Which columns hold a measure's sums.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Sums {
    /// One, exactly.
    Exact,
    /// None: they are modelled.
    Modelled,
    /// Two, as decoded from the models: the least that a sum may be, and how much more.
    Bounded,
}

/// A cuboid's segments, each made ready when a query first goes to it.
#[derive(Default)]
pub(crate) struct Nested {
    stored: OnceLock<Result<View>>,
    /// From the models alone, with one layer of residuals, and with all.
    decoded: [decoded::Slot; STAGES],
}

const STAGES: usize = 3;

impl Measure {
    fn columns(self) -> usize {
        let sums = match self.sums {
            Sums::Modelled => 0,
            Sums::Exact => 1,
            Sums::Bounded => 2,
        };
        usize::from(self.counted) + sums + 2 * usize::from(self.extremes)
    }
}

impl Contents {
    /// The contents once the models are decoded.
    fn decoded(&self) -> Self {
        let bounded = |&measure: &Measure| Measure { sums: Sums::Bounded, ..measure };
        Self { measures: self.measures.iter().map(bounded).collect(), ..self.clone() }
    }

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
    fn bytes(&self) -> u64 {
        self.models
            .iter()
            .fold(self.segment.bytes(), |bytes, model| bytes.saturating_add(model.bytes()))
    }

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
                && header.exponents.len() == header.contents.measures.len()
                && [0, header.exponents.len()].contains(&header.models.len());
            let view = fits.then(|| View::new(Arc::new(nested)));
            view.ok_or_else(|| self.file.corrupt("a cuboid does not fit its description"))
        };
        self.cuboids[at].stored.get_or_init(open).clone()
    }

    fn decoded_cuboid(&self, at: usize, stage: usize) -> Result<View> {
        let depth = if stage + 1 < STAGES { stage } else { usize::MAX };
        let decode = || models::decode(self, &self.header.cuboids[at], &self.cuboid(at)?, depth);
        self.cuboids[at].decoded[stage].get_or_decode(decode).map(View::new)
    }
}

/// The sizes of the views' segments and of their cuboids.
pub fn inventory(views: &[View]) -> Result<Inventory> {
    let mut all = Inventory::default();
    for segment in views.iter().map(View::segment) {
        let held = |(at, header): (usize, &CuboidHeader)| {
            let cells = segment.cuboid(at)?;
            let levels = &cells.segment().header.columns[..header.contents.count_column()];
            Ok(Held {
                id: cuboid_id(&header.contents.cube, &header.contents.cuboid),
                rows: segment.rows(),
                cells: header.cells(),
                bytes: header.bytes(),
                coordinate_bytes: levels.iter().map(|level| level.planes.bytes()).sum(),
            })
        };
        let cuboids = segment.header.cuboids.iter().enumerate().map(held);
        let cuboids = cuboids.collect::<Result<Vec<_>>>()?;
        let nested: u64 = cuboids.iter().map(|held| held.bytes).sum();
        all.merge(Inventory {
            bytes: (segment.bytes().len() as u64).saturating_sub(nested),
            cuboids,
        });
    }
    Ok(all)
}
