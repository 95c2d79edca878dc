//! A table's columns, and how its rows are laid out.

use serde::{Deserialize, Serialize};

use crate::{Cube, DataType, Field, Hierarchy};

/// The most columns that a table has.
pub const MAX_COLUMNS: usize = 1000;

/// The most dimensions that a table has.
pub const MAX_DIMENSIONS: usize = 16;

/// A table's columns. Columns are only ever added at the end, so a position names one for good.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Schema {
    /// The columns, in order.
    pub fields: Vec<Field>,
}

impl Schema {
    /// The columns' types, in order.
    pub fn types(&self) -> Vec<DataType> {
        self.fields.iter().map(|field| field.data_type).collect()
    }
}

/// What the storage needs to know of a table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Layout {
    /// Each column's type.
    pub types: Vec<DataType>,
    /// The columns that decide where a row lies.
    pub dimensions: Vec<usize>,
    /// The most rows in a leaf of the tree.
    pub leaf_rows: u32,
    /// The pre-aggregates that its segments hold.
    pub cubes: Vec<Cube>,
    /// What the choice of those may assume of the columns.
    pub hierarchies: Vec<Hierarchy>,
}

impl Layout {
    /// `leaf_rows` unless a table says otherwise.
    pub const DEFAULT_LEAF_ROWS: u32 = 4096;

    /// The greatest `leaf_rows`.
    pub const MAX_LEAF_ROWS: u32 = 65_536;

    /// A layout with no cubes.
    pub fn new(types: Vec<DataType>, dimensions: Vec<usize>, leaf_rows: u32) -> Self {
        Self { types, dimensions, leaf_rows, cubes: Vec::new(), hierarchies: Vec::new() }
    }
}
