//! Lists of columns that an option gives as text.

use pcube_model::Result;
use sqlparser::ast::Ident;

use crate::{limits::at_most, names::Table, syntax};

/// Reads `a, b`, in which a name needs quotes only if it holds a comma.
pub(crate) fn column_list(
    table: &Table,
    list: &str,
    most: usize,
    what: &str,
) -> Result<Vec<usize>> {
    let names = match list.contains('"') {
        true => syntax::read(list, |reader| reader.list(|reader| reader.name("a column's name")))?,
        false => {
            list.split(',').map(str::trim).filter(|name| !name.is_empty()).map(Ident::new).collect()
        }
    };
    at_most(most, names.len(), what)?;
    table.distinct_columns(&names)
}
