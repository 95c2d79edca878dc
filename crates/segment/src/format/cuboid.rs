//! A cuboid, as the segment's header describes it.

use pcube_format::stored;
use pcube_model::Cuboid;

use crate::file::Section;

/// A cuboid's entry in its segment's header.
#[derive(Debug)]
pub struct CuboidHeader {
    /// Its levels and measures.
    pub contents: CuboidContents,
    /// For each measure, its stored sums are in units of two to this power. Zero for all but
    /// doubles.
    pub exponents: Vec<i16>,
    /// How many distinct values the first level has, the first two together, and so on.
    pub prefixes: Vec<u32>,
    pub(crate) segment: Section,
    /// If its sums are modelled, each measure's regions.
    pub(crate) models: Vec<Section>,
    /// The most layers of residuals that one of those has.
    pub layers: usize,
}

stored!(struct CuboidHeader { contents, exponents, prefixes, segment, models, layers });

/// What a cuboid's cells hold, which decides how a scan is rewritten for it.
#[derive(Clone, Debug, PartialEq)]
pub struct CuboidContents {
    /// The name of its cube.
    pub cube: String,
    /// Its levels.
    pub cuboid: Cuboid,
    /// The columns that it sums.
    pub measures: Vec<CuboidMeasure>,
}

stored!(struct CuboidContents { cube, cuboid, measures });

/// One column that a cuboid sums.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CuboidMeasure {
    /// The table's column.
    pub column: usize,
    /// Whether it has NULLs, and so a count of its own.
    pub counted: bool,
    /// How its sums are kept.
    pub sums: SumStorage,
    /// Whether its least and greatest values are kept. Those of a level need not be.
    pub extremes: bool,
}

stored!(struct CuboidMeasure { column, counted, sums, extremes });

/// Which columns hold a measure's sums.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SumStorage {
    /// One column, with the exact sums.
    Exact,
    /// No column: the sums are stored as models.
    Modelled,
    /// Two columns, decoded from the models: a lower bound on each sum, and the slack above it.
    Bounded,
}

stored!(
    enum SumStorage {
        Exact,
        Modelled,
        Bounded,
    }
);

impl CuboidMeasure {
    fn columns(self) -> usize {
        let sums = match self.sums {
            SumStorage::Modelled => 0,
            SumStorage::Exact => 1,
            SumStorage::Bounded => 2,
        };
        usize::from(self.counted) + sums + 2 * usize::from(self.extremes)
    }
}

impl CuboidContents {
    /// The contents once the models are decoded.
    pub fn decoded(&self) -> Self {
        let bounded =
            |&measure: &CuboidMeasure| CuboidMeasure { sums: SumStorage::Bounded, ..measure };
        Self { measures: self.measures.iter().map(bounded).collect(), ..self.clone() }
    }

    /// The column that counts each cell's rows. The levels come before it.
    pub fn count_column(&self) -> usize {
        self.cuboid.levels.len()
    }

    /// The column of a measure's sums.
    pub fn sum_column(&self, measure: usize) -> usize {
        self.columns_before(measure) + usize::from(self.measures[measure].counted)
    }

    pub(crate) fn columns(&self) -> usize {
        self.columns_before(self.measures.len())
    }

    fn columns_before(&self, measure: usize) -> usize {
        let measures = self.measures[..measure].iter().map(|measure| measure.columns());
        self.count_column() + 1 + measures.sum::<usize>()
    }
}

impl CuboidHeader {
    /// How many cells it has.
    pub fn cells(&self) -> u64 {
        self.prefixes.last().map_or(0, |&cells| cells.into())
    }

    /// Whether its sums are modelled.
    pub fn is_modelled(&self) -> bool {
        !self.models.is_empty()
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.models
            .iter()
            .fold(self.segment.bytes(), |bytes, model| bytes.saturating_add(model.bytes()))
    }
}
