//! About how many bytes a cuboid takes.

use pcube_model::{DataType, Level};

use crate::Estimate;

/// About what a modelled sum takes, at the usual limits on its error.
const MODELLED_BITS: f64 = 6.0;

/// A group-by that may be stored.
#[derive(Clone, Debug)]
pub struct Candidate {
    /// In the order of their columns.
    pub levels: Vec<Level>,
    /// Its cells, summed over the shards.
    pub cells: Estimate,
    /// About what they take.
    pub bytes: f64,
}

/// What a measure's size depends on.
#[derive(Clone, Copy, Debug)]
pub struct Measure {
    /// The table's column.
    pub column: usize,
    /// The bits that tell its values apart.
    bits: f64,
    has_nulls: bool,
}

impl Measure {
    /// A measure whose values, as held, run through `range`, if that is known.
    pub fn new(
        column: usize,
        data_type: DataType,
        range: Option<(i128, i128)>,
        has_nulls: bool,
    ) -> Self {
        let bits = match (data_type, range) {
            (DataType::Double, _) => 56.0,
            (_, Some((least, most))) => (least.abs_diff(most) as f64 + 1.0).log2().ceil(),
            (_, None) => 16.0,
        };
        Self { column, bits, has_nulls }
    }
}

/// Sizes the cuboids of one cube.
#[derive(Clone, Copy, Debug)]
pub struct Sizer<'a> {
    /// The table's rows.
    pub rows: f64,
    /// The table's shards, each of which has cuboids of its own.
    pub shards: f64,
    /// What the cells sum up.
    pub measures: &'a [Measure],
    /// Whether the cube has a `max_error`.
    pub is_modelled: bool,
}

impl Sizer<'_> {
    /// The group-by of these levels, with the bytes that so many cells take.
    pub fn candidate(&self, levels: Vec<Level>, cells: Estimate) -> Candidate {
        // A leaf packs a column as wide as its greatest value, which is some way above the mean.
        let count_bits = (4.0 * self.rows.max(1.0) / cells.counted.max(1.0)).log2();
        let measure_bits = |measure: &Measure| {
            let extremes = if levels.contains(&Level::exact(measure.column)) { 0.0 } else { 2.0 };
            let sums = measure.bits * (1.0 + extremes) + count_bits / 2.0;
            let present = if measure.has_nulls { count_bits } else { 0.0 };
            present + if self.is_modelled { MODELLED_BITS } else { sums }
        };
        let coordinate_bits = 8.0 + 2.0 * levels.len() as f64;
        let bits =
            coordinate_bits + count_bits + self.measures.iter().map(measure_bits).sum::<f64>();
        let columns =
            (levels.len() + 1 + if self.is_modelled { 1 } else { 3 } * self.measures.len()) as f64;
        // Leaves are padded to whole blocks, and each node of the tree has a box and sums.
        let planes = (cells.counted * 1.05 + self.shards * 128.0) * bits / 8.0;
        let nodes = columns * (cells.counted / 20.0 + self.shards * 200.0);
        Candidate { levels, cells, bytes: planes + nodes }
    }
}
