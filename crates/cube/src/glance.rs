//! A group-by's cells from a small sample of the rows, for when there is no time to count them.

use pcube_model::{Batch, DataType, Level};

use crate::count::hashes;

/// About how many cells `rows` rows make, going by a random `sample` of them.
///
/// Cells that the sample met once or twice tell how many it missed (Chao's estimator, in its form
/// for sampling without replacement). That is close for cells of like sizes and too low for skewed
/// ones, so a cuboid that is too large by this count is too large.
pub fn extrapolate_cells(sample: &Batch, types: &[DataType], levels: &[Level], rows: u64) -> f64 {
    let mut cells = vec![0_u64; sample.rows()];
    for &level in levels {
        let bins = hashes(&sample.columns[level.column], types[level.column], level);
        cells.iter_mut().zip(bins).for_each(|(cell, bin)| *cell = cell.wrapping_add(bin));
    }
    cells.sort_unstable();
    let met = || cells.chunk_by(u64::eq);
    let [once, twice] = [1, 2].map(|times| met().filter(|cell| cell.len() == times).count() as f64);
    let seen = met().count() as f64;
    if once == 0.0 || cells.len() as u64 >= rows {
        return seen;
    }
    let odds = cells.len() as f64 / (rows - cells.len() as u64) as f64;
    (seen + once * once / (2.0 * twice + odds * once)).round()
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use pcube_model::Values;
    use rand::prelude::*;

    use super::*;

    /// The estimate from one of 200,000 values in twenty, as a share of the truth.
    fn ratio(mut value: impl FnMut(i64, &mut StdRng) -> i64) -> f64 {
        let random = &mut StdRng::seed_from_u64(5);
        let mut values: Vec<i64> = (0..200_000).map(|row| value(row, random)).collect();
        values.shuffle(random);
        let sample = Batch { columns: vec![Values::Int(values[..10_000].to_vec()).into()] };
        let cells = extrapolate_cells(&sample, &[DataType::BigInt], &[Level::exact(0)], 200_000);
        cells / values.iter().collect::<HashSet<_>>().len() as f64
    }

    #[test]
    fn even_cells_are_estimated_closely() {
        for values in [3, 2000, 40_000, 100_000, 200_000] {
            let ratio = ratio(|row, _| row % values);
            assert!((0.9..1.1).contains(&ratio), "{ratio} of the truth for {values} values");
        }
    }

    #[test]
    fn uneven_cells_are_not_overestimated() {
        let scattered = ratio(|_, random| random.random_range(0..40_000));
        assert!((0.8..1.0).contains(&scattered), "{scattered} of the truth");
        let skewed = ratio(|_, random| random.random_range(0.0..14.0_f64).exp() as i64);
        assert!((0.25..1.0).contains(&skewed), "{skewed} of the truth");
    }
}
