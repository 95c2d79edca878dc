//! The sums of a cuboid with a `max_error`, stored as quasi-cube regions.
//!
//! The nested segment keeps only levels and counts. When a query first wants the sums they are
//! decoded, to some depth, into a segment in memory that has for each measure the least that a
//! cell's sum may be, and how much more it may be.

use std::ops::Range;

use pcube_format::stored;
use pcube_model::{Batch, Column, DataType, Layout, MaxError, Model, Result, Values};
use pcube_quasi::{Cells, Coded, Grid, MAX_CELLS, Packed, Tolerance};

use super::cells::{
    Axis, CellStats, MAX_FIXED_POINT_BITS, Ranking, SUM_TYPE, encode_cells, sum_column,
};
use crate::{
    Segment, View,
    stored::{from_bytes, to_bytes},
};

/// Doubles hold whole numbers up to this exactly, with room to add them.
const MAX_WHOLE: u128 = 1 << 51;

/// One measure's sums in up to [`MAX_CELLS`] cells, in whichever form is smaller.
enum Region {
    Exact(Packed),
    Coded { sums: Box<Coded>, whole: bool },
}

stored!(enum Region { Exact(x), Coded { sums, whole } });

/// The cells of a cuboid, cut into regions.
pub(super) struct Regions(Vec<(Range<usize>, Grid)>);

impl Regions {
    /// `bins` has each level's bin of each cell.
    pub fn new(bins: &[Vec<u32>]) -> Self {
        let cells = bins.first().map_or(0, Vec::len);
        let region = |first: usize| {
            let range = first..cells.min(first + MAX_CELLS);
            let renumbered = |bins: &Vec<u32>| {
                let keys: Vec<u64> = bins[range.clone()].iter().map(|&bin| bin.into()).collect();
                Ranking::new(&keys).ranks
            };
            let grid = Grid::new(bins.iter().map(renumbered).collect());
            (range, grid)
        };
        Self((0..cells).step_by(MAX_CELLS).map(region).collect())
    }

    /// One measure's stored form, and the most layers of residuals that a region has.
    /// `units_in_one` is how many units of a stored sum make 1.
    pub fn encode(
        &self,
        cells: &[CellStats],
        limit: MaxError,
        units_in_one: f64,
    ) -> Result<(Vec<u8>, usize)> {
        let magnitudes = cells.iter().map(|cell| cell.sum.unsigned_abs() as f64);
        let error = match limit {
            MaxError::Absolute(error) => error * units_in_one,
            MaxError::Share(share) => share * magnitudes.sum::<f64>() / cells.len() as f64,
        };
        let regions: Vec<_> = self
            .0
            .iter()
            .map(|(range, grid)| Region::new(&cells[range.clone()], grid, error))
            .collect();
        let layers = |region: &Region| {
            if let Region::Coded { sums, .. } = region { sums.layers() } else { 0 }
        };
        let bytes = to_bytes(&regions)?;
        Ok((bytes, regions.iter().map(layers).max().unwrap_or(0)))
    }

    /// Each cell's lower bound on its sum, and its slack above that, after `depth` layers of
    /// residuals.
    fn decode(&self, bytes: &[u8], counts: &Column, depth: usize) -> Option<[Column; 2]> {
        let (Values::Int(counts), regions) = (&counts.values, from_bytes::<Vec<Region>>(bytes)?)
        else {
            return None;
        };
        let mut bounds = Vec::with_capacity(counts.len());
        for ((range, grid), region) in self.0.iter().zip(&regions) {
            let weights: Vec<f64> =
                counts[range.clone()].iter().map(|&count| count as f64).collect();
            bounds.extend(
                region
                    .bounds(grid, &weights, depth)
                    .filter(|bounds| bounds.len() == range.len())?,
            );
        }
        let slacks = bounds.iter().map(|&(least, most)| most.saturating_sub(least));
        (bounds.len() == counts.len())
            .then(|| [sum_column(bounds.iter().map(|bounds| bounds.0)), sum_column(slacks)])
    }
}

impl Region {
    fn new(cells: &[CellStats], grid: &Grid, error: f64) -> Self {
        let sums: Vec<i128> = cells.iter().map(|cell| cell.sum).collect();
        let values: Vec<f64> = sums.iter().map(|&sum| sum as f64).collect();
        let weights: Vec<f64> = cells.iter().map(|cell| cell.present.into()).collect();
        let whole = sums.iter().all(|sum| sum.unsigned_abs() <= MAX_WHOLE);
        let exact = Packed::new(&sums);
        // A looser limit than the greatest sum saves nothing, and could overflow the bounds.
        let error = error.min(values.iter().fold(0.0, |most, value| value.abs().max(most)));
        match Coded::encode(
            Cells { grid, values: &values, weights: &weights },
            &Model::ALL,
            Tolerance { error, whole },
        ) {
            Some(sums) if sums.bytes() < exact.bytes() => {
                Self::Coded { sums: Box::new(sums), whole }
            }
            _ => Self::Exact(exact),
        }
    }

    fn bounds(&self, grid: &Grid, weights: &[f64], depth: usize) -> Option<Vec<(i128, i128)>> {
        let (estimates, whole) = match self {
            Self::Exact(sums) => {
                return Some(sums.unpack()?.into_iter().map(|sum| (sum, sum)).collect());
            }
            Self::Coded { sums, whole } => (sums.decode(grid, weights, depth)?, *whole),
        };
        let bounds = |(&value, &weight): (&f64, &f64)| {
            let slack = estimates.slack.of(weight);
            // Larger sums were rounded on their way to doubles.
            let rounding = if whole { 0.0 } else { (value.abs() + slack) * 4.0 * f64::EPSILON };
            let middle = value.round();
            let reach = (slack + rounding + (value - value.round()).abs()).floor();
            // However far off a model is, the bounds of all cells must add up within 128 bits.
            let limit =
                (weight as i128).clamp(0, Segment::MAX_ROWS as i128) << MAX_FIXED_POINT_BITS;
            let end =
                |reach: f64| (middle as i128).saturating_add(reach as i128).clamp(-limit, limit);
            (end(-reach), end(reach))
        };
        Some(estimates.values.iter().zip(weights).map(bounds).collect())
    }
}

/// The segment's modelled cuboid at this position, with bounds on its sums from `depth` layers of
/// residuals.
pub fn decode(segment: &Segment, cuboid: usize, depth: usize) -> Result<Segment> {
    let header = &segment.cuboids()[cuboid];
    let stored = View::new(segment.cuboid(cuboid)?);
    let damaged = || segment.file.corrupt("a cuboid's models do not fit its cells");
    let own = &stored.segment().header;
    let layout = Layout::new(
        own.columns.iter().map(|column| column.data_type).collect(),
        Vec::new(),
        own.leaf_rows,
    );
    let mut batch = Batch::empty(&layout.types);
    for leaf in stored.batches(&layout, None) {
        batch.append(&leaf?);
    }
    let levels = header.contents.count_column();
    let bins: Vec<_> =
        batch.columns[..levels].iter().map(|column| Axis::exact(column).bin_of_row).collect();
    let regions = Regions::new(&bins);

    let mut kept = layout.types.iter().copied().zip(batch.columns);
    let mut columns: Vec<(DataType, Column)> = kept.by_ref().take(levels + 1).collect();
    for (measure, &model) in header.contents.measures.iter().zip(&header.models) {
        columns.extend(kept.by_ref().take(measure.counted.into()));
        let counts = &columns[if measure.counted { columns.len() - 1 } else { levels }].1;
        let bounds =
            regions.decode(&segment.file.array::<u8>(model)?, counts, depth).ok_or_else(damaged)?;
        columns.extend(bounds.map(|column| (SUM_TYPE, column)));
    }
    let bytes = encode_cells(columns, &bins, layout.leaf_rows)?;
    Segment::from_bytes(segment.file.name(), bytes.into())
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn bounds_on_the_greatest_sums_hold_them_and_cannot_overflow() {
        let random = &mut StdRng::seed_from_u64(4);
        let greatest = 1_i128 << MAX_FIXED_POINT_BITS;
        let mut cell = |_| {
            let present = random.random_range(0..4000);
            let sum = i128::from(present) * random.random_range(1 - greatest..greatest);
            CellStats { present, sum, least: 0, most: 0 }
        };
        let cells: Vec<CellStats> = (0..4096).map(&mut cell).collect();
        let grid = Grid::new(vec![
            (0..4096).map(|n| n / 64).collect(),
            (0..4096).map(|n| n % 64).collect(),
        ]);
        let weights: Vec<f64> = cells.iter().map(|cell| cell.present.into()).collect();
        let region = Region::new(&cells, &grid, f64::INFINITY);
        assert!(matches!(region, Region::Coded { .. }));
        for (cell, (least, most)) in cells.iter().zip(region.bounds(&grid, &weights, 0).unwrap()) {
            let limit = i128::from(cell.present) * greatest;
            assert!([-limit, least, cell.sum, most, limit].is_sorted(), "{least} to {most}");
        }
    }
}
