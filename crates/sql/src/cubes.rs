//! The statements about cubes and hierarchies.

use pcube_model::{Error, MAX_DIMENSIONS, MaxError, Result};

use crate::{
    Catalog,
    column_list::column_list,
    errors::{mismatch, unsupported_but},
    limits::at_most,
    names::{Table, fold, new_name},
    settings::{amount, share},
    syntax::{Options, Reader},
};

/// The most columns that a cube's cells sum up.
pub(crate) const MAX_MEASURES: usize = 32;

/// The greatest budget, as a share of the table.
const MAX_SHARE: f64 = 10.0;

/// A statement about cubes or hierarchies. Their names are unique within a table.
#[derive(Clone, Debug)]
pub enum CubeStatement {
    /// `CREATE CUBE`.
    Create(CreateCube),
    /// `EXPLAIN CREATE CUBE`.
    Explain(CreateCube),
    /// `DROP CUBE`.
    Drop(Named),
    /// `SHOW CUBES [FROM table]`.
    Show(Option<String>),
    /// `ADVISE CUBE ON table`.
    Advise(String),
    /// `CREATE HIERARCHY`.
    CreateHierarchy {
        /// Its name.
        name: String,
        /// Its table.
        table: String,
        /// Two or more distinct columns, the coarsest first.
        columns: Vec<usize>,
    },
    /// `DROP HIERARCHY`.
    DropHierarchy(Named),
    /// `SHOW HIERARCHIES [FROM table]`.
    ShowHierarchies(Option<String>),
}

/// A new cube. Options that the statement left out are `None`.
#[derive(Clone, Debug, Default)]
pub struct CreateCube {
    /// Its name.
    pub name: String,
    /// Its table.
    pub table: String,
    /// Whether a taken name is no error.
    pub if_not_exists: bool,
    /// The distinct columns that queries filter and group by.
    pub columns: Vec<usize>,
    /// The distinct numeric columns that they sum up.
    pub measures: Option<Vec<usize>>,
    /// The space that it may take.
    pub budget: Option<Budget>,
    /// How far its stored sums may be off.
    pub max_error: Option<MaxError>,
}

/// The space that a cube may take.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Budget {
    /// This share of the table's bytes.
    Share(f64),
    /// So many bytes, while the table is as large as it is now.
    Bytes(f64),
}

/// A cube or hierarchy to drop.
#[derive(Clone, Debug)]
pub struct Named {
    /// Its name.
    pub name: String,
    /// Its table, which needs giving only if several have one of that name.
    pub table: Option<String>,
    /// Whether it is no error if there is none.
    pub if_exists: bool,
}

impl CubeStatement {
    pub(crate) fn writes(&self) -> bool {
        match self {
            Self::Create(_)
            | Self::Drop(_)
            | Self::CreateHierarchy { .. }
            | Self::DropHierarchy(_) => true,
            Self::Explain(_) | Self::Show(_) | Self::Advise(_) | Self::ShowHierarchies(_) => false,
        }
    }
}

/// Reads the statement that starts with `verb`, if it is about cubes or hierarchies.
pub(crate) fn statement(
    verb: &str,
    reader: &mut Reader,
    catalog: &dyn Catalog,
) -> Result<Option<CubeStatement>> {
    Ok(Some(match verb {
        "CREATE" if reader.eat("CUBE") => CubeStatement::Create(create(reader, catalog)?),
        "EXPLAIN" if reader.eat("CREATE CUBE") => CubeStatement::Explain(create(reader, catalog)?),
        "DROP" if reader.eat("CUBE") => CubeStatement::Drop(named(reader, catalog)?),
        "CREATE" if reader.eat("HIERARCHY") => create_hierarchy(reader, catalog)?,
        "DROP" if reader.eat("HIERARCHY") => CubeStatement::DropHierarchy(named(reader, catalog)?),
        "ADVISE" => {
            reader.expect("CUBE")?;
            CubeStatement::Advise(on_table(reader, catalog)?.name)
        }
        _ => return Ok(None),
    }))
}

fn on_table<'a>(reader: &mut Reader, catalog: &'a dyn Catalog) -> Result<Table<'a>> {
    reader.expect("ON")?;
    Table::get(catalog, &reader.table_name()?)
}

fn columns(reader: &mut Reader, table: &Table) -> Result<Vec<usize>> {
    let names = reader.parenthesized(|reader| {
        let name = reader.name("a column's name")?;
        match reader.sees("(") {
            true => Err(unsupported_but(
                format!("{name}(...) in place of a column"),
                "name the column itself, and its days, weeks and months are considered too",
            )),
            false => Ok(name),
        }
    })?;
    at_most(MAX_DIMENSIONS, names.len(), "columns")?;
    table.distinct_columns(&names)
}

fn create(reader: &mut Reader, catalog: &dyn Catalog) -> Result<CreateCube> {
    let if_not_exists = reader.eat("IF NOT EXISTS");
    let name = new_name(&reader.name("the cube's name")?)?;
    let table = on_table(reader, catalog)?;
    let columns = columns(reader, &table)?;
    let options = Options::read(reader, &["budget", "measures", "max_error"])?;
    let a_budget = "a share of the table up to 1000%, such as '25%', or a size, such as '200MB'";
    let an_error = "a positive amount, or a share of the mean cell, such as '3%'";
    Ok(CreateCube {
        measures: options.get("measures").map(|list| measures(&table, list)).transpose()?,
        budget: options.parsed("budget", a_budget, budget)?,
        max_error: options.parsed("max_error", an_error, max_error)?,
        table: table.name,
        name,
        if_not_exists,
        columns,
    })
}

fn measures(table: &Table, list: &str) -> Result<Vec<usize>> {
    let columns = column_list(table, list, MAX_MEASURES, "measures")?;
    match columns
        .iter()
        .map(|&column| table.field(column))
        .find(|field| !field.data_type.is_numeric())
    {
        Some(field) => Err(mismatch(format!(
            "a measure is a number, and {} is {}",
            field.name, field.data_type
        ))),
        None => Ok(columns),
    }
}

fn budget(text: &str) -> Option<Budget> {
    let number = text.trim_end_matches(char::is_alphabetic);
    let unit: u64 = match text[number.len()..].to_ascii_lowercase().as_str() {
        "" => return share(text).filter(|&share| share <= MAX_SHARE).map(Budget::Share),
        "b" | "byte" | "bytes" => 1,
        "kb" => 1000,
        "mb" => 1_000_000,
        "gb" => 1_000_000_000,
        "tb" => 1_000_000_000_000,
        "kib" => 1 << 10,
        "mib" => 1 << 20,
        "gib" => 1 << 30,
        "tib" => 1 << 40,
        _ => return None,
    };
    Some(Budget::Bytes(amount(number)? * unit as f64))
}

pub(crate) fn max_error(text: &str) -> Option<MaxError> {
    let limit = share(text).filter(|&limit| limit > 0.0)?;
    Some(if text.ends_with('%') { MaxError::Share(limit) } else { MaxError::Absolute(limit) })
}

fn create_hierarchy(reader: &mut Reader, catalog: &dyn Catalog) -> Result<CubeStatement> {
    let name = new_name(&reader.name("the hierarchy's name")?)?;
    let table = on_table(reader, catalog)?;
    match columns(reader, &table)? {
        columns if columns.len() > 1 => {
            Ok(CubeStatement::CreateHierarchy { name, table: table.name, columns })
        }
        _ => Err(Error::invalid("a hierarchy has two or more columns, the coarsest first")),
    }
}

fn named(reader: &mut Reader, catalog: &dyn Catalog) -> Result<Named> {
    let if_exists = reader.eat("IF EXISTS");
    let name = fold(&reader.name("a name")?);
    let table = reader.sees("ON").then(|| on_table(reader, catalog)).transpose()?;
    Ok(Named { name, table: table.map(|table| table.name), if_exists })
}
