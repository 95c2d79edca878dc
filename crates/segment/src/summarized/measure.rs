//! One measure of a block's cells, stored column by column.

use std::collections::BTreeMap;

use ethnum::I256;
use pcube_bounds::{ExactSum, FloatSum, Moments, Span};
use pcube_model::{DataType, Value, float_from_ordinal};
use pcube_quasi::{Estimates, Slack};

use crate::format::{MeasureStats, add_errors};

/// An integer sum is held in lanes of this many bits, so that a block's cells add up in 128.
const LANE_BITS: u32 = 96;

pub(super) struct Measure {
    pub data_type: DataType,
    /// How many of each cell's values are not NULL.
    pub present: Vec<u64>,
    pub sums: MeasureSums,
    /// How far off the sums were before they were stored here, having come from modelled cells.
    pub inherited: Slack,
    pub detail: Detail,
}

pub(super) enum MeasureSums {
    /// Each cell's amount in each lane in use. A double's lanes are the bins of a [`FloatSum`].
    Lanes(BTreeMap<u8, Vec<i128>>),
    Modelled(Estimates),
}

/// What is known of the single values.
pub(super) enum Detail {
    /// Each cell's extremes, as ordinals, and its squared deviations from its mean.
    Cells { least: Vec<i128>, most: Vec<i128>, squares: Vec<f64> },
    /// Only a lower and an upper bound on all of the values.
    Range(Value, Value),
}

impl Measure {
    /// The measure of cells with these statistics, which add up to `all`.
    pub fn new(data_type: DataType, cells: &[&MeasureStats], all: &MeasureStats) -> Self {
        let present: Vec<u64> = cells.iter().map(|cell| cell.present).collect();
        let mut lanes = BTreeMap::new();
        for (at, cell) in cells.iter().enumerate().filter(|_| data_type.is_numeric()) {
            for_each_lane(&cell.total, |lane, amount| {
                lanes.entry(lane).or_insert_with(|| vec![0; cells.len()])[at] = amount;
            });
        }
        let ordinals = |end: fn(&MeasureStats) -> &Value| {
            let filler = end(all).ordinal().unwrap_or(0);
            cells.iter().map(|cell| end(cell).ordinal().unwrap_or(filler)).collect()
        };
        let detail = match all.blurred {
            true => Detail::Range(all.least.clone(), all.most.clone()),
            false => Detail::Cells {
                least: ordinals(|cell| &cell.least),
                most: ordinals(|cell| &cell.most),
                squares: cells
                    .iter()
                    .map(|cell| if data_type.is_numeric() { cell.moments.squares } else { 0.0 })
                    .collect(),
            },
        };
        let inherited = Slack::covering(cells.iter().map(|cell| cell.error), &weights(&present));
        Self { data_type, present, sums: MeasureSums::Lanes(lanes), inherited, detail }
    }

    /// Just these cells.
    pub fn take(&self, cells: &[u32]) -> Self {
        let sums = match &self.sums {
            MeasureSums::Lanes(lanes) => MeasureSums::Lanes(
                lanes.iter().map(|(&lane, all)| (lane, take(all, cells))).collect(),
            ),
            MeasureSums::Modelled(all) => {
                MeasureSums::Modelled(Estimates { values: take(&all.values, cells), ..*all })
            }
        };
        let detail = match &self.detail {
            Detail::Cells { least, most, squares } => Detail::Cells {
                least: take(least, cells),
                most: take(most, cells),
                squares: take(squares, cells),
            },
            Detail::Range(least, most) => Detail::Range(least.clone(), most.clone()),
        };
        Self { present: take(&self.present, cells), sums, detail, ..*self }
    }

    /// The statistics of some cells together. Their moments take time, and are left out unless
    /// wanted.
    pub fn figures(&self, cells: &[u32], with_moments: bool) -> MeasureStats {
        let present = cells.iter().map(|&cell| self.present[cell as usize]).sum();
        if present == 0 {
            return MeasureStats::none(self.data_type);
        }
        let (least, most) = self.extremes(cells);
        let mut moments = Moments::default();
        if with_moments {
            self.filled(cells)
                .filter_map(|cell| self.moments(cell))
                .for_each(|cell| moments.merge(&cell));
        }
        let blurred = matches!(self.detail, Detail::Range(..));
        MeasureStats {
            present,
            least,
            most,
            total: self.total(cells),
            error: self.error(cells),
            moments,
            blurred,
        }
    }

    /// The measure's span in a cell that has `rows` rows.
    pub fn span(&self, cell: u32, rows: u64) -> Span {
        let present = self.present[cell as usize];
        let (least, most) = self.extremes(&[cell]);
        let values = if present > 0 { Span::between(Some(least), Some(most)) } else { Span::EMPTY };
        Span { null: present < rows, ..values }
    }

    /// Each cell's sum as it is held, to the nearest double.
    pub fn totals(&self) -> Vec<f64> {
        (0..self.present.len() as u32).map(|cell| self.total(&[cell]).to_f64()).collect()
    }

    /// Those of the cells that have a value.
    fn filled(&self, cells: &[u32]) -> impl Iterator<Item = usize> {
        cells.iter().map(|&cell| cell as usize).filter(|&cell| self.present[cell] > 0)
    }

    fn extremes(&self, cells: &[u32]) -> (Value, Value) {
        match &self.detail {
            Detail::Range(least, most) => (least.clone(), most.clone()),
            Detail::Cells { least, most, .. } => {
                let widen =
                    |(lo, hi): (i128, i128), cell: usize| (lo.min(least[cell]), hi.max(most[cell]));
                let (lo, hi) = self.filled(cells).fold((i128::MAX, i128::MIN), widen);
                (self.value(lo), self.value(hi))
            }
        }
    }

    fn value(&self, ordinal: i128) -> Value {
        match self.data_type {
            DataType::Double => float_from_ordinal(ordinal as i64).into(),
            _ => Value::Int(ordinal),
        }
    }

    fn total(&self, cells: &[u32]) -> ExactSum {
        let sum = |amounts: &[i128]| {
            cells.iter().fold(0_i128, |sum, &cell| sum.wrapping_add(amounts[cell as usize]))
        };
        match (&self.sums, self.data_type) {
            (MeasureSums::Lanes(lanes), DataType::Double) => ExactSum::Float(FloatSum::from_bins(
                lanes.iter().map(|(&lane, amounts)| (lane, sum(amounts))),
            )),
            (MeasureSums::Lanes(lanes), _) => {
                ExactSum::Int(lanes.iter().fold(I256::ZERO, |total, (&lane, amounts)| {
                    total.wrapping_add(
                        I256::new(sum(amounts)).wrapping_shl(LANE_BITS * u32::from(lane)),
                    )
                }))
            }
            (MeasureSums::Modelled(estimates), DataType::Double) => {
                let mut total = FloatSum::default();
                self.filled(cells).for_each(|cell| total.add(estimates.values[cell], 1));
                ExactSum::Float(total)
            }
            (MeasureSums::Modelled(estimates), _) => {
                let wholes =
                    self.filled(cells).map(|cell| i128::from(estimates.values[cell] as i64));
                ExactSum::Int(wholes.sum::<i128>().into())
            }
        }
    }

    /// How far off the sum of these cells may be.
    pub fn error(&self, cells: &[u32]) -> f64 {
        let own = match &self.sums {
            MeasureSums::Modelled(estimates) => estimates.slack,
            MeasureSums::Lanes(_) if self.inherited.most == 0.0 => return 0.0,
            MeasureSums::Lanes(_) => Slack::default(),
        };
        let of_cell = |cell: usize| {
            let weight = self.present[cell] as f64;
            let error = add_errors(own.of(weight), self.inherited.of(weight));
            if self.data_type == DataType::Double { error } else { error.floor() }
        };
        self.filled(cells).map(of_cell).fold(0.0, add_errors)
    }

    fn moments(&self, cell: usize) -> Option<Moments> {
        let Detail::Cells { least, squares, .. } = &self.detail else { return None };
        let count = self.present[cell];
        let pivot = self.value(least[cell]);
        let mut excess = self.total(&[cell as u32]);
        match pivot {
            Value::Float(least) => excess.add(&Value::Float(-least), count),
            _ => excess.add(&Value::Int(least[cell].saturating_neg()), count),
        }
        Some(Moments {
            count,
            pivot,
            offset: excess.to_f64() / count as f64,
            squares: squares[cell],
        })
    }
}

pub(super) fn weights(counts: &[u64]) -> Vec<f64> {
    counts.iter().map(|&count| count as f64).collect()
}

pub(super) fn take<T: Clone>(all: &[T], places: &[u32]) -> Vec<T> {
    places.iter().map(|&place| all[place as usize].clone()).collect()
}

fn for_each_lane(total: &ExactSum, mut visit: impl FnMut(u8, i128)) {
    match total {
        ExactSum::Float(sum) => sum.bins().iter().for_each(|&(bin, amount)| visit(bin, amount)),
        ExactSum::Int(sum) if let Ok(small) = i64::try_from(*sum) => visit(0, small.into()),
        ExactSum::Int(sum) => {
            let mut rest = *sum;
            let base = I256::ONE << LANE_BITS;
            for lane in 0..3 {
                visit(lane, (rest % base).as_i128());
                rest /= base;
            }
        }
    }
}

/// The unscaled value of 1 in this type.
pub(super) fn unit(data_type: DataType) -> f64 {
    10_f64.powi(data_type.scale().into())
}
