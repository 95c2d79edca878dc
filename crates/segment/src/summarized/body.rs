//! A block's cells as they are stored, encoded with postcard.
//!
//! Each statistic is stored as its difference from what the earlier ones imply. That is zero for a
//! cell of one row or of equal values, and then takes no space.

use std::collections::BTreeMap;

use pcube_format::stored;
use pcube_model::{DataType, Expr, Recipe, Value};
use pcube_quasi::{Coded, Grid, Packed, PackedGrid, Slack};

use super::{
    cells::{Cells, Key, key_order, sources},
    measure::{Detail, Measure, MeasureSums, weights},
    values::{PackedSpans, PackedValues},
};

/// No cell has more rows, so that no sum of counts overflows.
const MAX_CELL_ROWS: u64 = 1 << 46;

/// The most lanes that a sum can have, which is for a sum of doubles.
const MAX_LANES: usize = 67;

pub(super) struct BlockBody {
    grid: PackedGrid,
    keys: Vec<(PackedValues, Vec<PackedSpans>)>,
    counts: Packed,
    pub measures: Vec<StoredMeasure>,
}

stored!(struct BlockBody { grid, keys, counts, measures });

pub(super) struct StoredMeasure {
    /// How many of each cell's values are NULL.
    nulls: Packed,
    pub inherited: Slack,
    pub values: StoredValues,
}

stored!(struct StoredMeasure { nulls, inherited, values });

pub(super) enum StoredValues {
    Exact {
        least: Packed,
        /// The greatest value's ordinal less the least's.
        spread: Packed,
        /// The sums, by lane. For integers, the count times the least value is subtracted from the
        /// first lane.
        sums: Vec<(u8, Packed)>,
        squares: Squares,
    },
    /// Sums of cells that were once modelled.
    Sums {
        range: (Value, Value),
        sums: Vec<(u8, Packed)>,
    },
    Modelled {
        range: (Value, Value),
        sums: Coded,
    },
}

stored!(enum StoredValues {
    Exact { least, spread, sums, squares }, Sums { range, sums }, Modelled { range, sums },
});

pub(super) enum Squares {
    /// Multiplied by the cell's count, which makes them whole numbers for an integer measure.
    Scaled(Packed),
    Bits(Packed),
}

stored!(
    enum Squares {
        Scaled(x),
        Bits(x),
    }
);

impl BlockBody {
    /// Stores every statistic exactly. The caller may then replace some by models.
    pub fn new(cells: &Cells) -> Self {
        let key = |key: &Key| {
            (
                PackedValues::new(&key.values),
                key.sources.iter().map(|spans| PackedSpans::new(spans)).collect(),
            )
        };
        Self {
            grid: cells.grid.pack(),
            keys: cells.keys.iter().map(key).collect(),
            counts: cells.counts.iter().copied().collect(),
            measures: cells
                .measures
                .iter()
                .map(|measure| StoredMeasure::new(measure, &cells.counts))
                .collect(),
        }
    }

    /// The cells, with the measures that are `wanted`; the others are left empty.
    pub fn unpack(&self, recipe: &Recipe, wanted: &dyn Fn(usize) -> bool) -> Option<Cells> {
        let grid = self.grid.unpack()?;
        let order = key_order(recipe);
        let counts: Vec<u64> = self.counts.unpack_as(grid.cells())?;
        let fits = [grid.key_count(), self.keys.len()] == [order.len(); 2]
            && self.measures.len() == recipe.keep.len()
            && counts.iter().all(|count| (1..=MAX_CELL_ROWS).contains(count));
        let key = |(at, (values, spans)): (usize, &(PackedValues, Vec<PackedSpans>))| {
            let axis = order.iter().position(|&key| key == at)?;
            let values = values.unpack()?;
            let unpack =
                |spans: &PackedSpans| spans.unpack().filter(|spans| spans.len() == values.len());
            let spans: Vec<_> = spans.iter().map(unpack).collect::<Option<_>>()?;
            let fits = grid.classes(pcube_quasi::Axis::Key(axis)) <= values.len()
                && spans.len() == sources(&recipe.keys[at]).len();
            fits.then_some(Key { axis, values, sources: spans })
        };
        let measure = |(at, (stored, kept)): (usize, (&StoredMeasure, &Expr))| match wanted(at) {
            true => stored.unpack(kept.data_type, &grid, &counts),
            false => Some(Measure::unread(kept.data_type)),
        };
        let keys = fits.then(|| self.keys.iter().enumerate().map(key).collect::<Option<_>>())??;
        let measures = self
            .measures
            .iter()
            .zip(&recipe.keep)
            .enumerate()
            .map(measure)
            .collect::<Option<_>>()?;
        Some(Cells { grid, keys, counts, measures })
    }

    /// The body of just those of its `cells` that are `kept`. Models stay as they are.
    pub fn retain(&self, cells: &Cells, kept: &[u32]) -> Option<Self> {
        let left = cells.take(kept);
        let mut body = Self::new(&left);
        for (new, old) in body.measures.iter_mut().zip(&self.measures) {
            if let StoredValues::Modelled { range, sums } = &old.values {
                let sums = sums.retain(&cells.grid, kept, &left.grid)?;
                new.values = StoredValues::Modelled { range: range.clone(), sums };
            }
        }
        Some(body)
    }
}

impl Measure {
    fn unread(data_type: DataType) -> Self {
        let sums = MeasureSums::Lanes(BTreeMap::new());
        let detail = Detail::Range(Value::Null, Value::Null);
        Self { data_type, present: Vec::new(), sums, inherited: Slack::default(), detail }
    }
}

/// Adds `sign` times each cell's count times its least value to the first lane of an integer sum.
fn shift(
    lanes: &mut BTreeMap<u8, Vec<i128>>,
    data_type: DataType,
    present: &[u64],
    least: &[i128],
    sign: i128,
) {
    if let Some(first) = lanes.get_mut(&0).filter(|_| data_type.is_exact_number()) {
        for ((amount, &count), least) in first.iter_mut().zip(present).zip(least) {
            *amount = amount.wrapping_add(least.wrapping_mul(sign * i128::from(count)));
        }
    }
}

impl StoredMeasure {
    fn new(measure: &Measure, counts: &[u64]) -> Self {
        let mut lanes = match &measure.sums {
            MeasureSums::Lanes(lanes) => lanes.clone(),
            MeasureSums::Modelled(_) => BTreeMap::new(),
        };
        let pack = |lanes: BTreeMap<u8, Vec<i128>>| {
            lanes.into_iter().map(|(lane, amounts)| (lane, Packed::sequence(&amounts))).collect()
        };
        let values = match &measure.detail {
            Detail::Range(least, most) => {
                StoredValues::Sums { range: (least.clone(), most.clone()), sums: pack(lanes) }
            }
            Detail::Cells { least, most, squares } => {
                shift(&mut lanes, measure.data_type, &measure.present, least, -1);
                StoredValues::Exact {
                    least: Packed::sequence(least),
                    spread: most
                        .iter()
                        .zip(least)
                        .map(|(most, least)| most.wrapping_sub(*least))
                        .collect(),
                    sums: pack(lanes),
                    squares: Squares::new(measure, squares),
                }
            }
        };
        let nulls =
            counts.iter().zip(&measure.present).map(|(count, present)| count - present).collect();
        Self { nulls, inherited: measure.inherited, values }
    }

    fn unpack(&self, data_type: DataType, grid: &Grid, counts: &[u64]) -> Option<Measure> {
        let present = counts.iter().zip(self.nulls.unpack_as(counts.len())?);
        let present: Vec<u64> =
            present.map(|(count, nulls)| count.checked_sub(nulls)).collect::<Option<_>>()?;
        let ints = |packed: &Packed| packed.unpack().filter(|ints| ints.len() == counts.len());
        let lanes = |sums: &[(u8, Packed)]| -> Option<BTreeMap<_, _>> {
            sums.iter()
                .take(MAX_LANES)
                .map(|(lane, amounts)| Some((*lane, ints(amounts)?)))
                .collect()
        };
        let within = |(least, most): &(Value, Value)| Detail::Range(least.clone(), most.clone());
        let (sums, detail) = match &self.values {
            StoredValues::Sums { range, sums } => (MeasureSums::Lanes(lanes(sums)?), within(range)),
            StoredValues::Modelled { range, sums } => (
                MeasureSums::Modelled(sums.decode(grid, &weights(&present), sums.layers())?),
                within(range),
            ),
            StoredValues::Exact { least, spread, sums, squares } => {
                let least = ints(least)?;
                let mut most = ints(spread)?;
                let mut lanes = lanes(sums)?;
                most.iter_mut()
                    .zip(&least)
                    .for_each(|(most, least)| *most = most.wrapping_add(*least));
                shift(&mut lanes, data_type, &present, &least, 1);
                (
                    MeasureSums::Lanes(lanes),
                    Detail::Cells { least, most, squares: squares.unpack(&present)? },
                )
            }
        };
        Some(Measure { data_type, present, sums, inherited: self.inherited, detail })
    }
}

impl Squares {
    fn new(measure: &Measure, squares: &[f64]) -> Self {
        let scaled =
            squares.iter().zip(&measure.present).map(|(squares, &count)| squares * count as f64);
        if measure.data_type != DataType::Double && scaled.clone().all(|scaled| scaled < 1e15) {
            return Self::Scaled(scaled.map(|scaled| scaled.round() as i64).collect());
        }
        Self::Bits(squares.iter().map(|squares| squares.to_bits()).collect())
    }

    fn unpack(&self, present: &[u64]) -> Option<Vec<f64>> {
        let (Self::Scaled(packed) | Self::Bits(packed)) = self;
        let squares = |(stored, &count): (u64, &u64)| match self {
            Self::Scaled(_) => stored as f64 / count.max(1) as f64,
            Self::Bits(_) => f64::from_bits(stored),
        };
        Some(packed.unpack_as(present.len())?.into_iter().zip(present).map(squares).collect())
    }
}
