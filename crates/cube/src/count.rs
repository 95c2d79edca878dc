//! The size of many group-bys from one pass over the rows, in the three ways that Deshpande and
//! others compare.

use pcube_model::{
    Batch, Column, DataType, Grain, Level, Values, calendar::DAY_MICROS, float_ordinal,
};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::sketch::Sketch;

/// The sampling estimate looks at one row in so many.
const SAMPLING_STRIDE: usize = 97;

/// How many cells a group-by has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Estimate {
    /// By probabilistic counting. Choices rest on this one.
    pub counted: f64,
    /// If the columns were independent and their values equally common.
    pub uniform: f64,
    /// The cells of a sample, scaled up to the table.
    pub sampled: f64,
}

impl Estimate {
    /// The estimate for `factor` times as many shards like those counted.
    pub fn scaled(self, factor: f64) -> Self {
        let Self { counted, uniform, sampled } = self;
        Self { counted: counted * factor, uniform: uniform * factor, sampled: sampled * factor }
    }
}

impl std::ops::AddAssign for Estimate {
    fn add_assign(&mut self, other: Self) {
        self.counted += other.counted;
        self.uniform += other.uniform;
        self.sampled += other.sampled;
    }
}

/// Takes rows, and estimates the cells that they make in each of some group-bys.
pub struct Counter {
    types: Vec<DataType>,
    /// Each level that a group-by has, and its distinct bins.
    levels: Vec<(Level, Sketch)>,
    group_bys: Vec<GroupBy>,
    rows: usize,
    sampled_rows: usize,
}

struct GroupBy {
    /// Positions among the counter's levels.
    levels: Vec<usize>,
    all: Sketch,
    sample: Sketch,
}

impl Counter {
    /// A counter for a table of these types.
    pub fn new(types: &[DataType], group_bys: &[Vec<Level>]) -> Self {
        let mut levels: Vec<(Level, Sketch)> = Vec::new();
        let mut position = |level: &Level| {
            levels.iter().position(|(known, _)| known == level).unwrap_or_else(|| {
                levels.push((*level, Sketch::default()));
                levels.len() - 1
            })
        };
        let group_by = |own: &Vec<Level>| GroupBy {
            levels: own.iter().map(&mut position).collect(),
            all: Sketch::default(),
            sample: Sketch::default(),
        };
        let group_bys = group_bys.iter().map(group_by).collect();
        Self { types: types.to_vec(), levels, group_bys, rows: 0, sampled_rows: 0 }
    }

    /// Counts more rows.
    pub fn add(&mut self, batch: &Batch) {
        let hash_level = |(level, sketch): &mut (Level, Sketch)| {
            let hashes = hashes(&batch.columns[level.column], self.types[level.column], *level);
            hashes.iter().for_each(|&hash| sketch.add(hash));
            hashes
        };
        let by_level: Vec<Vec<u64>> = self.levels.iter_mut().map(hash_level).collect();
        let first_sampled = self.rows.next_multiple_of(SAMPLING_STRIDE) - self.rows;
        let sampled = (first_sampled..batch.rows()).step_by(SAMPLING_STRIDE);
        let mut cells = vec![0_u64; batch.rows()];
        for GroupBy { levels, all, sample } in &mut self.group_bys {
            cells.fill(0);
            for &level in levels.iter() {
                let rows = cells.iter_mut().zip(&by_level[level]);
                rows.for_each(|(cell, hash)| *cell = cell.wrapping_add(*hash));
            }
            cells.iter().for_each(|&cell| all.add(scramble(cell)));
            sampled.clone().for_each(|row| sample.add(scramble(cells[row])));
        }
        self.rows += batch.rows();
        self.sampled_rows += sampled.len();
    }

    /// An estimate for each group-by.
    pub fn finish(self) -> Vec<Estimate> {
        let rows = self.rows as f64;
        let bins: Vec<f64> = self.levels.iter().map(|(_, sketch)| sketch.count().round()).collect();
        let estimate = |group_by: &GroupBy| Estimate {
            counted: group_by.all.count().round().min(rows),
            uniform: occupied(group_by.levels.iter().map(|&level| bins[level]).product(), rows),
            sampled: group_by.sample.count().round() * rows / self.sampled_rows.max(1) as f64,
        };
        self.group_bys.iter().map(estimate).collect()
    }
}

/// The cells of a group-by over so many rows that are not there to count, going by their types.
pub fn guess_cells(levels: &[Level], types: &[DataType], rows: f64) -> f64 {
    const TYPICAL_DAYS: f64 = 1000.0;
    let bins = |level: &Level| match (level.grain, types[level.column]) {
        (Grain::Time(unit), _) => unit.number(TYPICAL_DAYS as i64 * DAY_MICROS) as f64 + 1.0,
        (_, DataType::Date) => TYPICAL_DAYS,
        (_, DataType::Timestamp | DataType::Double) => rows,
        (_, DataType::Boolean) => 2.0,
        _ => 30.0,
    };
    occupied(levels.iter().map(bins).product(), rows)
}

/// Feller's expected number of cells that hold a row, when rows fall into them at random.
fn occupied(cells: f64, rows: f64) -> f64 {
    if cells <= 1.0 { cells.min(rows) } else { -cells * (rows * (-1.0 / cells).ln_1p()).exp_m1() }
}

/// A hash of each row's bin, which differs from column to column.
pub(crate) fn hashes(column: &Column, data_type: DataType, level: Level) -> Vec<u64> {
    let mut words: Vec<u64> = match (&column.values, level.grain) {
        (Values::Int(ints), Grain::Time(unit)) => {
            let tick = if data_type == DataType::Date { DAY_MICROS } else { 1 };
            ints.iter().map(|int| unit.number(int.saturating_mul(tick)) as u64).collect()
        }
        (Values::Int(ints), Grain::Width(width)) => {
            ints.iter().map(|int| int.div_euclid((width as i64).max(1)) as u64).collect()
        }
        (Values::Int(ints), Grain::Exact) => ints.iter().map(|&int| int as u64).collect(),
        (Values::Wide(ints), grain) => {
            let word = |int: i128| {
                i64::try_from(int).map_or_else(|_| xxh3_64(&int.to_le_bytes()), |int| int as u64)
            };
            let width = if let Grain::Width(width) = grain { width.max(1).into() } else { 1 };
            ints.iter().map(|int| word(int.div_euclid(width))).collect()
        }
        (Values::Float(floats), _) => {
            floats.iter().map(|&float| float_ordinal(float) as u64).collect()
        }
        (Values::Text { codes, dictionary }, _) => {
            let text = |row: usize| dictionary.get(codes[row] as usize).as_bytes();
            (0..codes.len())
                .map(|row| if column.is_null(row) { 0 } else { xxh3_64(text(row)) })
                .collect()
        }
    };
    let salt = scramble(level.column as u64 + 1);
    for (row, word) in words.iter_mut().enumerate() {
        *word = if column.is_null(row) { salt } else { scramble(scramble(*word) ^ salt) };
    }
    words
}

/// SplitMix64's step.
#[inline]
fn scramble(word: u64) -> u64 {
    let word = word.wrapping_add(0x9E37_79B9_7F4A_7C15);
    let word = (word ^ word >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let word = (word ^ word >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
    word ^ word >> 31
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use pcube_model::{Value, calendar::TimeUnit};
    use rand::prelude::*;

    use super::*;

    /// The second column follows the first, which the uniform estimate cannot know.
    #[test]
    fn counting_sees_the_correlation_that_the_uniform_estimate_misses() {
        let mut random = StdRng::seed_from_u64(3);
        let types = [DataType::Date, DataType::Text, DataType::Integer];
        let mut row = |_| {
            let day: i64 = random.random_range(0..1000);
            let label = format!("{}", day / 10 + random.random_range(0..3));
            vec![day.into(), label.as_str().into(), random.random_range(-50..50_i64).into()]
        };
        let rows: Vec<Vec<Value>> = (0..60_000).map(&mut row).collect();
        let month = Level { column: 0, grain: Grain::Time(TimeUnit::Month) };
        let tens = Level { column: 2, grain: Grain::Width(10) };
        let group_bys = [
            vec![Level::exact(0), Level::exact(1)],
            vec![month, tens],
            vec![Level::exact(0), Level::exact(2)],
        ];
        let mut counter = Counter::new(&types, &group_bys);
        rows.chunks(7000).for_each(|rows| counter.add(&Batch::from_rows(&types, rows)));
        let estimates = counter.finish();

        let cells = |levels: &Vec<Level>| {
            let bin = |row: &Vec<Value>, level: &Level| {
                level.grain.start(row[level.column].clone(), types[level.column])
            };
            let cells = rows.iter().map(|row| levels.iter().map(|level| bin(row, level)).collect());
            cells.collect::<HashSet<Vec<Value>>>().len() as f64
        };
        let truths: Vec<f64> = group_bys.iter().map(cells).collect();
        for (estimate, truth) in estimates.iter().zip(&truths) {
            assert!((estimate.counted / truth - 1.0).abs() < 0.03, "{estimate:?} for {truth}");
        }
        assert!(estimates[0].uniform > 10.0 * truths[0] && estimates[0].sampled > 10.0 * truths[0]);
        assert!((estimates[2].uniform / truths[2] - 1.0).abs() < 0.03);
    }
}
