//! A column's name and type.

use serde::{Deserialize, Serialize};

use crate::DataType;

/// A named, typed column. Any column may hold NULL.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Field {
    /// The name, as written.
    pub name: String,
    /// The type.
    pub data_type: DataType,
}

impl Field {
    /// A column of that name and type.
    pub fn new(name: impl Into<String>, data_type: DataType) -> Self {
        Self { name: name.into(), data_type }
    }
}
