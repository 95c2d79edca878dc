//! Which cells of a region exist.
//!
//! A region with any number of keys is laid out as a matrix. Its columns are the values of the last
//! key, and its rows the combinations of the others that occur, so that the planes of a cube are
//! stacked and its empty lines take no room.

use pcube_format::stored;
use serde::{Deserialize, Serialize};

use crate::{MAX_CELLS, Packed};

/// The most keys that a region has.
const MAX_KEYS: usize = 64;

/// The cells of a region, in order of their keys. A key's values are numbered from zero.
#[derive(Clone, Debug, PartialEq)]
pub struct Grid {
    /// For each key, each cell's value.
    keys: Vec<Vec<u32>>,
    /// Each cell's row.
    rows: Vec<u32>,
}

/// A way to sort cells into classes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Axis {
    /// By all keys but the last.
    Rows,
    /// By the key at this position.
    Key(usize),
}

stored!(
    enum Axis {
        Rows,
        Key(x),
    }
);

/// A [`Grid`] as it is stored.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PackedGrid {
    /// For each key but the last, each row's value.
    row_keys: Vec<Packed>,
    columns: u32,
    /// How many empty cells come before each that exists, row after row: the bitmap of empty cells,
    /// as the lengths of its runs.
    gaps: Packed,
}

stored!(struct PackedGrid { row_keys, columns, gaps });

impl Grid {
    /// The grid whose cells have these values of each key. There is at least one key, and there are
    /// at most [`MAX_CELLS`] cells, which are distinct and sorted by their keys.
    pub fn new(keys: Vec<Vec<u32>>) -> Self {
        let (last, leading) = keys.split_last().expect("a grid has a key");
        let mut row = 0;
        let row_of = |cell: usize| {
            row += u32::from(cell > 0 && leading.iter().any(|key| key[cell] != key[cell - 1]));
            row
        };
        Self { rows: (0..last.len()).map(row_of).collect(), keys }
    }

    /// How many cells exist.
    pub fn cells(&self) -> usize {
        self.rows.len()
    }

    /// How many keys there are.
    pub fn key_count(&self) -> usize {
        self.keys.len()
    }

    /// The axis of the matrix's columns.
    pub fn columns(&self) -> Axis {
        Axis::Key(self.keys.len() - 1)
    }

    /// Each cell's class along an axis. Empty if there is no such key.
    pub fn along(&self, axis: Axis) -> &[u32] {
        match axis {
            Axis::Rows => &self.rows,
            Axis::Key(key) => self.keys.get(key).map_or(&[], Vec::as_slice),
        }
    }

    /// How many classes an axis has.
    pub fn classes(&self, axis: Axis) -> usize {
        self.along(axis).iter().max().map_or(0, |&most| most as usize + 1)
    }

    /// Its stored form.
    pub fn pack(&self) -> PackedGrid {
        let firsts: Vec<usize> = (0..self.cells())
            .filter(|&cell| cell == 0 || self.rows[cell] != self.rows[cell - 1])
            .collect();
        let leading = &self.keys[..self.keys.len() - 1];
        let row_keys = leading.iter().map(|key| firsts.iter().map(|&cell| key[cell]).collect());
        let (columns, mut next) = (self.classes(self.columns()) as u32, 0);
        let gaps = self.rows.iter().zip(self.along(self.columns())).map(|(&row, &column)| {
            let place = i128::from(row) * i128::from(columns) + i128::from(column);
            place - std::mem::replace(&mut next, place + 1)
        });
        PackedGrid { row_keys: row_keys.collect(), columns, gaps: gaps.collect() }
    }
}

impl PackedGrid {
    /// The grid.
    pub fn unpack(&self) -> Option<Grid> {
        if self.row_keys.len() >= MAX_KEYS || !(1..=MAX_CELLS).contains(&(self.columns as usize)) {
            return None;
        }
        let gaps: Vec<u32> = self.gaps.unpack_as(self.gaps.len())?;
        let (mut rows, mut columns) =
            (Vec::with_capacity(gaps.len()), Vec::with_capacity(gaps.len()));
        let (mut row, mut column) = (0_u32, 0_u32);
        for gap in gaps {
            column = column.checked_add(gap)?;
            if column >= self.columns {
                (row, column) = (row.checked_add(column / self.columns)?, column % self.columns);
            }
            rows.push(row);
            columns.push(column);
            column += 1;
        }
        let row_count = Some(row as usize + 1).filter(|&count| count <= rows.len())?;
        let spread = |key: &Packed| {
            let values: Vec<u16> = key.unpack_as(row_count)?;
            Some(rows.iter().map(|&row| values[row as usize].into()).collect())
        };
        let keys =
            self.row_keys.iter().map(spread).chain([Some(columns)]).collect::<Option<_>>()?;
        Some(Grid { keys, rows })
    }
}
