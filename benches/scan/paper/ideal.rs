//! The paper's two yardsticks, on full pages of cells in Z-order.

use crate::{Ranges, data::DataSet};

pub struct Paged {
    /// Each cell's coordinates and then its measure.
    cells: Vec<Vec<i64>>,
    cells_a_page: usize,
}

/// What a query selects.
#[derive(Default)]
pub struct Selection {
    pub cells: usize,
    pub sum: Option<i64>,
    /// The pages that hold a selected cell, which an ideal index would read.
    pub index: u64,
    /// The pages from the first of those to the last, which an ideal scan would.
    pub scan: u64,
}

impl Paged {
    pub fn new(data: &DataSet) -> Self {
        let mut cells: Vec<_> = data.cells.iter().collect();
        cells.sort_by_cached_key(|(cell, _)| z_order(cell, &data.domains));
        let cells = cells.into_iter().map(|(cell, &amount)| [&cell[..], &[amount]].concat());
        Self { cells: cells.collect(), cells_a_page: data.cells_a_page }
    }

    pub fn select(&self, ranges: &Ranges) -> Selection {
        let (mut selection, mut first) = (Selection::default(), None);
        let is_selected =
            |cell: &&Vec<i64>| cell.iter().zip(ranges).all(|(at, range)| range.contains(at));
        for (page, number) in self.cells.chunks(self.cells_a_page).zip(0..) {
            let before = selection.cells;
            for cell in page.iter().filter(is_selected) {
                selection.cells += 1;
                *selection.sum.get_or_insert(0) += cell[ranges.len()];
            }
            if selection.cells > before {
                selection.index += 1;
                selection.scan = number + 1 - *first.get_or_insert(number);
            }
        }
        selection
    }
}

/// Each level halves every dimension, as the paper's quadtree does.
fn z_order(cell: &[i64], domains: &[i64]) -> u128 {
    const LEVELS: u32 = 7;
    let bit =
        |level: u32, (at, domain): (&i64, &i64)| (((at << LEVELS) / domain) >> level & 1) as u128;
    let bits =
        (0..LEVELS).rev().flat_map(|level| cell.iter().zip(domains).map(move |it| bit(level, it)));
    bits.fold(0, |key, bit| key << 1 | bit)
}
