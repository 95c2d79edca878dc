//! `UPDATE`, `DELETE` and `TRUNCATE`, and the key that any write may have.

use pcube_model::{DataType, Error, Result, Value};
use sqlparser::tokenizer::Token;

use crate::{
    Change, Statement, Write,
    bind::Binder,
    context::Context,
    errors::{syntax, unsupported, unsupported_but, within},
    limits::{MAX_NAME_BYTES, at_most},
    names::Table,
    syntax::{Reader, select::source},
};

/// Reads `WITH KEY 'key'`, if it comes next.
pub(crate) fn key(reader: &mut Reader, context: &Context) -> Result<Option<String>> {
    if !reader.eat("WITH KEY") {
        return Ok(None);
    }
    let written = reader.expr()?;
    let key = Binder::new(context, None, None).constant(&written, DataType::Text, "WITH KEY")?;
    match key {
        Value::Text(key) if !key.is_empty() => {
            at_most(MAX_NAME_BYTES, key.len(), "bytes in a key").map(|()| Some(key.to_string()))
        }
        _ if context.stand_in(&written).is_some() => Ok(Some(String::new())),
        _ => Err(Error::invalid("a key cannot be empty or NULL")),
    }
}

pub(crate) fn update(
    reader: &mut Reader,
    context: &Context,
    key: Option<String>,
) -> Result<Statement> {
    let source = source(reader)?;
    let table = Table::get(context.catalog, &source.name)?;
    reader.expect("SET")?;
    if reader.sees("(") {
        return Err(unsupported_but("SET (a, b) = ...", "write SET a = ..., b = ..."));
    }
    let written = reader.list(|reader| {
        let name = reader.name("a column's name")?;
        reader.expect_token(&Token::Eq)?;
        Ok((name, reader.expr()?))
    })?;
    if reader.sees("FROM") {
        return Err(unsupported("UPDATE ... FROM, a join,"));
    }
    let mut binder = Binder::new(context, Some(&table), source.alias.as_ref());
    let columns = table.distinct_columns(written.iter().map(|(name, _)| name))?;
    let assignments = columns.into_iter().zip(&written).map(|(column, (name, value))| {
        let value = binder.assigned(value, table.field(column), "SET");
        Ok((column, value.map_err(|error| within(format!("column {name}"), error))?))
    });
    let assignments = assignments.collect::<Result<_>>()?;
    let filter = binder.filter(reader.expr_after("WHERE")?.as_ref(), "WHERE")?;
    let change = Change::Update { assignments, filter };
    Ok(Statement::Write(Write { table: table.name, key, change }))
}

pub(crate) fn delete(
    reader: &mut Reader,
    context: &Context,
    key: Option<String>,
) -> Result<Statement> {
    reader.expect("FROM")?;
    let source = source(reader)?;
    let table = Table::get(context.catalog, &source.name)?;
    // A slip such as `DELETE FROM t expired` must not empty the table.
    if let Some(alias) = source.alias.as_ref().filter(|_| reader.at_end()) {
        return Err(syntax(format!("expected WHERE, found {alias}")));
    }
    let mut binder = Binder::new(context, Some(&table), source.alias.as_ref());
    let filter = binder.filter(reader.expr_after("WHERE")?.as_ref(), "WHERE")?;
    Ok(Statement::Write(Write { table: table.name, key, change: Change::Delete { filter } }))
}

pub(crate) fn truncate(
    reader: &mut Reader,
    context: &Context,
    key: Option<String>,
) -> Result<Statement> {
    reader.eat("TABLE");
    let table = Table::get(context.catalog, &reader.table_name()?)?.name;
    if *reader.token(0) == Token::Comma {
        return Err(unsupported("truncating several tables in one statement"));
    }
    Ok(Statement::Write(Write { table, key, change: Change::Truncate }))
}
