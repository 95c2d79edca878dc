//! Cubes with the dimensions, cells and pages of the paper's Table 4.

use std::{collections::BTreeMap, sync::Arc};

use pcube_model::{Batch, DataType, Layout, Result, Value};
use pcube_segment::{Segment, View};
use rand::{distr::weighted::WeightedIndex, prelude::*};

pub struct DataSet {
    pub name: &'static str,
    /// How many values each dimension has.
    pub domains: Vec<i64>,
    /// The measure of each cell that is not empty.
    pub cells: BTreeMap<Vec<i64>, i64>,
    pub cells_a_page: usize,
}

/// Draws a value below `domain`, each less likely than the one before by a power of its rank.
fn zipf(domain: i64, skew: f64) -> WeightedIndex<f64> {
    WeightedIndex::new((1..=domain).map(|rank| (rank as f64).powf(-skew)))
        .expect("weights are positive")
}

impl DataSet {
    /// Adds what `draw` gives to its cell, until so many cells are filled.
    fn filled(
        name: &'static str,
        domains: &[i64],
        [count, pages]: [usize; 2],
        mut draw: impl FnMut() -> (Vec<i64>, i64),
    ) -> Self {
        let mut cells = BTreeMap::new();
        while cells.len() < count {
            let (cell, amount) = draw();
            *cells.entry(cell).or_default() += amount;
        }
        Self { name, domains: domains.into(), cells, cells_a_page: count.div_ceil(pages) }
    }

    pub fn dense(random: &mut StdRng) -> Self {
        let draw =
            || ((0..4).map(|_| random.random_range(0..16)).collect(), random.random_range(1..=100));
        Self::filled("Dense", &[16; 4], [39_319, 151], draw)
    }

    /// The paper does not say which three dimensions are uniform. Here they are the smallest.
    pub fn zipf(random: &mut StdRng) -> Self {
        let domains = [2, 4, 8, 16, 32, 64, 128, 128, 128, 128, 128];
        let skews =
            [0.0, 0.0, 0.0].into_iter().chain((0..8).map(|at| 1.8 - 0.6 * f64::from(at) / 7.0));
        let values: Vec<_> =
            domains.iter().zip(skews).map(|(&size, skew)| zipf(size, skew)).collect();
        let draw = || {
            let cell = values.iter().map(|values| values.sample(random) as i64).collect();
            (cell, random.random_range(1..=100))
        };
        Self::filled("Zipf", &domains, [49_996, 404], draw)
    }

    /// Counts of made-up people, with attributes like the survey's: skewed, and some set by age.
    pub fn census(random: &mut StdRng) -> Self {
        let domains = [91, 18, 7, 17, 8, 9, 5, 5, 10, 2];
        let [marital, schooling, role, work, family, race, origin] =
            [2, 3, 4, 5, 6, 7, 8].map(|dimension| zipf(domains[dimension], 1.6));
        let draw = || {
            let age = random.random_range(0..70) + random.random_range(0..22);
            let of_adults = [&marital, &schooling, &role, &work].map(|values| match age {
                ..15 => 0,
                _ => values.sample(random) as i64,
            });
            let of_all = [&family, &race, &origin].map(|values| values.sample(random) as i64);
            let cell = [age, (age / 5).min(17)].into_iter().chain(of_adults).chain(of_all);
            (cell.chain([random.random_range(0..2)]).collect(), 1)
        };
        Self::filled("Census-like", &domains, [45_988, 352], draw)
    }

    /// A segment with a row for each cell, and its measure last.
    pub fn view(&self) -> Result<View> {
        let (types, dimensions) =
            (vec![DataType::BigInt; self.domains.len() + 1], 0..self.domains.len());
        let row = |(cell, amount): (&Vec<i64>, &i64)| {
            cell.iter().chain([amount]).map(|&int| Value::from(int)).collect()
        };
        let batch = Batch::from_rows(&types, &self.cells.iter().map(row).collect::<Vec<Vec<_>>>());
        let layout = Layout::new(types, dimensions.collect(), self.cells_a_page as u32);
        let bytes = Segment::encode(&layout, &batch)?;
        Ok(View::new(Arc::new(Segment::from_bytes(self.name, bytes.into())?)))
    }
}
