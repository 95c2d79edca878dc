//! Sorting columns, and keeping only the first rows when no more are needed.

use std::cmp::Ordering;

use pcube_model::{Batch, Column, Direction, Result, SortKey, Values, float_ordinal};

use crate::check_size;

/// Rows are dropped only once this many are held, so that a small LIMIT does not sort every batch.
const FEWEST_TO_TRIM: usize = 8192;

/// Holds every row until its input ends, or only those that may be among the first `needed`.
#[derive(Clone, Debug)]
pub(super) struct Sort {
    keys: Vec<SortKey>,
    needed: usize,
    /// The input's columns, then one for each key that is not simply one of them.
    held: Batch,
    input_columns: usize,
    /// Each key's column in `held`.
    order: Vec<(usize, Direction)>,
}

impl Sort {
    pub fn new(keys: Vec<SortKey>, needed: usize) -> Self {
        Self { keys, needed, held: Batch::default(), input_columns: 0, order: Vec::new() }
    }

    pub fn push(&mut self, mut batch: Batch) -> Result<()> {
        self.input_columns = batch.columns.len();
        self.order.clear();
        for SortKey { expr, direction } in &self.keys {
            let column = expr.as_column().unwrap_or(batch.columns.len());
            if column == batch.columns.len() {
                batch.columns.push(batch.eval(expr)?);
            }
            self.order.push((column, *direction));
        }
        self.held.extend(batch);
        if self.held.rows() >= self.needed.saturating_mul(2).max(FEWEST_TO_TRIM) {
            let first = sorted_rows(&self.held, &self.order, self.needed);
            self.held = self.held.take(&first).compacted();
        }
        check_size(0, self.held.heap_bytes())
    }

    /// The sorted rows, in batches of `batch_rows`.
    pub fn finish(&mut self, batch_rows: usize) -> impl Iterator<Item = Batch> + use<> {
        let mut held = std::mem::take(&mut self.held);
        let rows = sorted_rows(&held, &self.order, self.needed);
        held.columns.truncate(self.input_columns);
        (0..rows.len())
            .step_by(batch_rows)
            .map(move |start| held.take(&rows[start..rows.len().min(start + batch_rows)]))
    }
}

/// The positions of the batch's first `needed` rows when it is sorted by these columns. Ties keep
/// their order.
pub fn sorted_rows(batch: &Batch, order: &[(usize, Direction)], needed: usize) -> Vec<u32> {
    let by_keys = |&a: &u32, &b: &u32| {
        let mut terms = order.iter().map(|&(column, direction)| {
            compare(&batch.columns[column], direction, a as usize, b as usize)
        });
        terms.find(|order| order.is_ne()).unwrap_or(a.cmp(&b))
    };
    let mut rows: Vec<u32> = (0..batch.rows() as u32).collect();
    if needed < rows.len() {
        rows.select_nth_unstable_by(needed, by_keys);
        rows.truncate(needed);
    }
    rows.sort_unstable_by(by_keys);
    rows
}

/// The same as [`Direction::compare`] on the two rows' values, without making them.
#[inline]
fn compare(column: &Column, direction: Direction, a: usize, b: usize) -> Ordering {
    if column.is_null(a) || column.is_null(b) {
        let nulls_last = column.is_null(a).cmp(&column.is_null(b));
        return if direction.nulls_first { nulls_last.reverse() } else { nulls_last };
    }
    let ascending = match &column.values {
        Values::Int(ints) => ints[a].cmp(&ints[b]),
        Values::Wide(ints) => ints[a].cmp(&ints[b]),
        Values::Float(floats) => float_ordinal(floats[a]).cmp(&float_ordinal(floats[b])),
        Values::Text { codes, dictionary } => {
            dictionary.get(codes[a] as usize).cmp(dictionary.get(codes[b] as usize))
        }
    };
    if direction.descending { ascending.reverse() } else { ascending }
}
