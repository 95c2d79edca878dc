//! The statements that create, alter and drop tables.

use pcube_model::{Error, ErrorCode, Field, Layout, MAX_COLUMNS, MAX_DIMENSIONS, Result, Schema};
use sqlparser::{ast::Ident, tokenizer::Token};

use crate::{
    Catalog, CreateTable, Statement,
    column_list::column_list,
    errors::{unsupported, unsupported_but},
    limits::at_most,
    names::{Table, fold, new_name},
    syntax::{Options, Reader, types},
};

const MAX_SHARDS: u32 = 1024;
const MAX_REPLICAS: u32 = 7;

const TABLE_CONSTRAINTS: &[&str] =
    &["CONSTRAINT", "PRIMARY KEY", "FOREIGN KEY", "UNIQUE (", "CHECK ("];
const COLUMN_CONSTRAINTS: &[&str] = &[
    "NOT NULL",
    "DEFAULT",
    "PRIMARY KEY",
    "UNIQUE",
    "REFERENCES",
    "CHECK",
    "CONSTRAINT",
    "GENERATED",
    "COLLATE",
];

pub(crate) fn create(reader: &mut Reader, catalog: &dyn Catalog) -> Result<Statement> {
    let if_not_exists = reader.eat("IF NOT EXISTS");
    let name = reader.table_name()?;
    let table = match Table::find(catalog, &name)? {
        Some(table) if if_not_exists => table.name,
        Some(table) => return Err(taken(format!("table {} already exists", table.name))),
        None => new_name(&name)?,
    };
    if reader.sees("AS") {
        return Err(unsupported_but("CREATE TABLE AS", "export the rows and load them"));
    }
    let schema = schema(reader)?;
    let options = Options::read(reader, &["dimensions", "shards", "replicas", "leaf_rows"])?;
    let new_table = Table { name: table.clone(), schema: &schema };
    Ok(Statement::CreateTable(CreateTable {
        dimensions: options
            .get("dimensions")
            .map(|list| column_list(&new_table, list, MAX_DIMENSIONS, "dimensions"))
            .transpose()?,
        shards: options.whole("shards", 1..=MAX_SHARDS)?,
        replicas: options.whole("replicas", 1..=MAX_REPLICAS)?,
        leaf_rows: options.whole("leaf_rows", 1..=Layout::MAX_LEAF_ROWS)?,
        table,
        if_not_exists,
        schema,
    }))
}

fn schema(reader: &mut Reader) -> Result<Schema> {
    let fields = reader.parenthesized(|reader| {
        if TABLE_CONSTRAINTS.iter().any(|words| reader.sees(words)) {
            return Err(unsupported_but(
                "a constraint",
                "a table may hold any rows, equal ones too",
            ));
        }
        field(&reader.name("a column's name")?, reader)
    })?;
    at_most(MAX_COLUMNS, fields.len(), "columns")?;
    for (index, field) in fields.iter().enumerate() {
        if fields[..index].iter().any(|earlier| earlier.name == field.name) {
            return Err(taken(format!("column {:?} is given twice", field.name)));
        }
    }
    Ok(Schema { fields })
}

fn field(name: &Ident, reader: &mut Reader) -> Result<Field> {
    let data_type = types::resolve(&reader.data_type()?)?.ok_or_else(|| {
        Error::invalid(format!("column {name} needs a precision and scale, such as DECIMAL(18,2)"))
    })?;
    reader.eat("NULL");
    match COLUMN_CONSTRAINTS.iter().find(|words| reader.sees(words)) {
        Some(words) => Err(unsupported_but(
            format!("{words} on column {name}"),
            "a column has only a type, and is NULL unless given a value",
        )),
        None => Ok(Field::new(new_name(name)?, data_type)),
    }
}

pub(crate) fn drop(reader: &mut Reader, catalog: &dyn Catalog) -> Result<Statement> {
    let if_exists = reader.eat("IF EXISTS");
    let name = reader.table_name()?;
    if *reader.token(0) == Token::Comma {
        return Err(unsupported("dropping several tables in one statement"));
    }
    // Nothing outside a table depends on it, so these two mean the same.
    reader.eat_any(&["CASCADE", "RESTRICT"]);
    let table = match if_exists {
        true => Table::find(catalog, &name)?.map_or_else(|| fold(&name), |table| table.name),
        false => Table::get(catalog, &name)?.name,
    };
    Ok(Statement::DropTable { table, if_exists })
}

/// Reads what follows `ALTER TABLE name ADD`.
pub(crate) fn add_column(reader: &mut Reader, table: Table) -> Result<Statement> {
    if TABLE_CONSTRAINTS.iter().any(|words| reader.sees(words)) {
        return Err(unsupported("a constraint"));
    }
    reader.eat("COLUMN");
    let if_not_exists = reader.eat("IF NOT EXISTS");
    let name = reader.name("a column's name")?;
    let mut field = field(&name, reader)?;
    match table.find_column(&name)? {
        Some(column) if if_not_exists => field.name.clone_from(&table.field(column).name),
        Some(_) => return Err(taken(format!("table {} already has a column {name}", table.name))),
        None => at_most(MAX_COLUMNS, table.schema.fields.len() + 1, "columns")?,
    }
    Ok(Statement::AddColumn { table: table.name, field, if_not_exists })
}

fn taken(message: String) -> Error {
    Error::new(ErrorCode::AlreadyExists, message)
}
