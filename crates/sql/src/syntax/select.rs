//! The clauses of a `SELECT`, as written.

use pcube_model::{Direction, Result};
use sqlparser::{
    ast::{self, Expr, Ident},
    tokenizer::Token,
};

use super::{Reader, is_reserved};
use crate::errors::{unsupported, unsupported_but};

const JOINS: &[&str] = &["JOIN", "INNER", "LEFT", "RIGHT", "FULL", "CROSS", "NATURAL", "ASOF"];

pub(crate) struct Select {
    pub distinct: bool,
    pub items: Vec<Item>,
    pub from: Option<Source>,
    pub filter: Option<Expr>,
    pub group_by: Option<GroupBy>,
    pub having: Option<Expr>,
    pub order_by: Vec<(Expr, Direction)>,
    pub limit: Option<Expr>,
    pub offset: Option<Expr>,
}

pub(crate) enum Item {
    /// `*` or `table.*`.
    Wildcard(Option<Ident>),
    /// An expression and its alias.
    Expr(Box<Expr>, Option<Ident>),
}

/// A table, as a statement refers to it.
pub(crate) struct Source {
    pub name: Ident,
    pub alias: Option<Ident>,
}

pub(crate) enum GroupBy {
    All,
    Elements(Vec<Grouping>),
}

/// An element of `GROUP BY`. Each inner list is one expression, or several in parentheses.
pub(crate) enum Grouping {
    Keys(Vec<Expr>),
    Rollup(Vec<Vec<Expr>>),
    Cube(Vec<Vec<Expr>>),
    Sets(Vec<Grouping>),
}

/// Reads what follows the word `SELECT`.
pub(crate) fn select(reader: &mut Reader) -> Result<Select> {
    if reader.sees("DISTINCT ON (") {
        return Err(unsupported_but("DISTINCT ON", "use GROUP BY"));
    }
    if reader.sees("TOP") && matches!(reader.token(1), Token::Number(..)) {
        return Err(unsupported_but("TOP", "use LIMIT"));
    }
    let mut select = Select {
        distinct: !reader.eat("ALL") && reader.eat("DISTINCT"),
        items: reader.list(item)?,
        from: reader.eat("FROM").then(|| source(reader)).transpose()?,
        filter: reader.expr_after("WHERE")?,
        group_by: reader.eat("GROUP BY").then(|| group_by(reader)).transpose()?,
        having: reader.expr_after("HAVING")?,
        order_by: if reader.eat("ORDER BY") { reader.list(sort_key)? } else { Vec::new() },
        offset: offset(reader)?,
        limit: limit(reader)?,
    };
    if select.offset.is_none() {
        select.offset = offset(reader)?;
    }
    reader.end()?;
    Ok(select)
}

fn item(reader: &mut Reader) -> Result<Item> {
    let mut table = None;
    if (reader.token(1), reader.token(2)) == (&Token::Period, &Token::Mul) {
        table = Some(reader.name("a table's name")?);
        reader.next_token();
    }
    if !reader.eat_token(&Token::Mul) {
        return Ok(Item::Expr(Box::new(reader.expr()?), alias(reader)?));
    }
    match ["EXCLUDE", "REPLACE", "RENAME"].iter().find(|word| reader.sees(word)) {
        Some(word) => Err(unsupported_but(format!("* {word}"), "list the columns")),
        None => Ok(Item::Wildcard(table)),
    }
}

fn alias(reader: &mut Reader) -> Result<Option<Ident>> {
    let is_bare_alias = |reader: &Reader| {
        matches!(reader.token(0), Token::Word(word) if !is_reserved(word.keyword))
            && !JOINS.iter().chain(&["OFFSET", "FETCH", "SET"]).any(|word| reader.sees(word))
            && reader.foreign_clause().is_none()
    };
    (reader.eat("AS") || is_bare_alias(reader)).then(|| reader.name("a name")).transpose()
}

/// Reads one table and its alias, and refuses a second.
pub(crate) fn source(reader: &mut Reader) -> Result<Source> {
    let from_file = "load the file into a table with `pcube load`";
    if matches!(reader.token(0), Token::SingleQuotedString(_)) {
        return Err(unsupported_but("a file in FROM", from_file));
    }
    let name = reader.table_name()?;
    if reader.sees("(") {
        return Err(unsupported(format!("the table function {name}()")));
    }
    let alias = alias(reader)?;
    if *reader.token(0) == Token::Comma || JOINS.iter().any(|word| reader.sees(word)) {
        return Err(unsupported_but("JOIN", "a query reads one table, so join before loading"));
    }
    Ok(Source { name, alias })
}

fn group_by(reader: &mut Reader) -> Result<GroupBy> {
    if reader.eat("ALL") { Ok(GroupBy::All) } else { reader.list(grouping).map(GroupBy::Elements) }
}

fn grouping(reader: &mut Reader) -> Result<Grouping> {
    if reader.sees("ROLLUP (") && reader.eat("ROLLUP") {
        reader.parenthesized(keys).map(Grouping::Rollup)
    } else if reader.sees("CUBE (") && reader.eat("CUBE") {
        reader.parenthesized(keys).map(Grouping::Cube)
    } else if reader.eat("GROUPING SETS") {
        reader.parenthesized(grouping).map(Grouping::Sets)
    } else {
        keys(reader).map(Grouping::Keys)
    }
}

fn keys(reader: &mut Reader) -> Result<Vec<Expr>> {
    if *reader.token(1) == Token::RParen && reader.eat_token(&Token::LParen) {
        reader.next_token();
        return Ok(Vec::new());
    }
    Ok(match reader.expr()? {
        Expr::Tuple(keys) => keys,
        key => vec![key],
    })
}

fn sort_key(reader: &mut Reader) -> Result<(Expr, Direction)> {
    if reader.sees("ALL") {
        return Err(unsupported_but("ORDER BY ALL", "list the columns, or their positions"));
    }
    let key = reader.expr()?;
    let descending = !reader.eat("ASC") && reader.eat("DESC");
    let nulls_first = reader.eat("NULLS FIRST") || (!reader.eat("NULLS LAST") && descending);
    Ok((key, Direction { descending, nulls_first }))
}

fn offset(reader: &mut Reader) -> Result<Option<Expr>> {
    let rows = reader.expr_after("OFFSET")?;
    if rows.is_some() {
        reader.eat_any(&["ROW", "ROWS"]);
    }
    Ok(rows)
}

fn limit(reader: &mut Reader) -> Result<Option<Expr>> {
    if !reader.eat_any(&["FETCH FIRST", "FETCH NEXT"]) {
        return if reader.eat("LIMIT ALL") { Ok(None) } else { reader.expr_after("LIMIT") };
    }
    let rows = match reader.sees("ROW") || reader.sees("ROWS") {
        true => Expr::value(ast::Value::Number("1".into(), false)),
        false => reader.expr()?,
    };
    if !reader.eat("ROW") {
        reader.expect("ROWS")?;
    }
    reader.expect("ONLY")?;
    Ok(Some(rows))
}
