//! The table that a load goes to, whether it exists yet or not.

use pcube_ingest::find_column;
use pcube_model::{Error, MAX_DIMENSIONS, Result, Schema};
use pcube_protocol::{Database, Load, NewTable, TableInfo};

use crate::text::note;

pub struct Destination {
    pub name: String,
    existing: Option<TableInfo>,
    dimensions: Vec<String>,
    shards: Option<u32>,
}

/// The table of just that name, or else the only one that differs in letter case, as in SQL.
pub fn find_table(database: &dyn Database, name: &str) -> Result<Option<TableInfo>> {
    let mut tables = database.tables()?;
    tables.retain(|table| table.name.to_lowercase() == name.to_lowercase());
    let is_only = tables.len() == 1;
    Ok(tables.into_iter().find(|table| is_only || table.name == name))
}

impl Destination {
    pub fn find(
        database: &dyn Database,
        name: &str,
        dimensions: &[String],
        shards: Option<u32>,
    ) -> Result<Self> {
        let existing = find_table(database, name)?;
        let name = existing.as_ref().map_or(name, |table| &table.name).to_owned();
        if existing.is_some() && shards.is_some() {
            note(format_args!("Table {name} exists, so --shards has no effect"));
        }
        Ok(Self { name, existing, dimensions: dimensions.to_vec(), shards })
    }

    /// The columns, if the table exists.
    pub fn schema(&self) -> Option<&Schema> {
        self.existing.as_ref().map(|table| &table.schema)
    }

    /// A load of rows with these columns. `choose` gives a new table's dimensions if nobody did.
    pub fn load(&self, schema: &Schema, choose: impl FnOnce() -> Vec<usize>) -> Result<Load> {
        let given = self.given_dimensions(schema)?;
        let create = match &self.existing {
            None => Some(NewTable {
                dimensions: if given.is_empty() { choose() } else { given },
                shards: self.shards,
            }),
            Some(table) if given.is_empty() || is_same_set(&given, &table.dimensions) => None,
            Some(table) => {
                return Err(Error::invalid(format!(
                    "table {} already has the dimensions {}; leave out --dimensions, or load into a new table",
                    table.name,
                    names(schema, &table.dimensions)
                )));
            }
        };
        Ok(Load { table: self.name.clone(), schema: schema.clone(), create, ..Load::default() })
    }

    fn given_dimensions(&self, schema: &Schema) -> Result<Vec<usize>> {
        let mut given = Vec::new();
        for name in &self.dimensions {
            let column = find_column(name, schema)
                .map_err(|error| Error::new(error.code, format!("--dimensions: {error}")))?;
            if given.contains(&column) {
                return Err(Error::invalid(format!("--dimensions names {name} twice")));
            }
            given.push(column);
        }
        if given.len() > MAX_DIMENSIONS {
            return Err(Error::invalid(format!("a table has at most {MAX_DIMENSIONS} dimensions")));
        }
        Ok(given)
    }
}

fn is_same_set(a: &[usize], b: &[usize]) -> bool {
    a.len() == b.len() && a.iter().all(|column| b.contains(column))
}

pub fn names(schema: &Schema, columns: &[usize]) -> String {
    let names: Vec<_> = columns.iter().map(|&column| schema.fields[column].name.as_str()).collect();
    names.join(", ")
}
