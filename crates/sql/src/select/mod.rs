//! A `SELECT` as written to a [`Plan`].

mod grouping;
mod outputs;

use pcube_model::{
    Batch, Error, Expr, Field, Listing, Output, Plan, Query, Result, Scan, SortKey, Value,
};
use sqlparser::ast;

use self::grouping::Groups;
use crate::{
    Statement,
    bind::{Binder, unnested},
    context::Context,
    errors::{syntax, unsupported_but},
    limits::{MAX_ITEMS, at_most},
    names::Table,
    syntax::{Reader, select as written},
};

/// Reads what follows the word `SELECT`.
pub(crate) fn select(reader: &mut Reader, context: &Context) -> Result<Statement> {
    let select = written::select(reader)?;
    let from = select.from.as_ref();
    let table = from.map(|from| Table::get(context.catalog, &from.name)).transpose()?;
    let binder = Binder::new(context, table.as_ref(), from.and_then(|from| from.alias.as_ref()));
    let query = query(binder, &select)?;
    match table {
        Some(table) => Ok(Statement::Select(Plan::new(table.name, query))),
        None => evaluate(&query),
    }
}

fn query(mut binder: Binder, select: &written::Select) -> Result<Query> {
    let limit = row_count(&mut binder, select.limit.as_ref(), "LIMIT")?;
    let offset = row_count(&mut binder, select.offset.as_ref(), "OFFSET")?.unwrap_or(0);
    let filter = binder.filter(select.filter.as_ref(), "WHERE")?;
    binder.has_subtotals = select.group_by.as_ref().is_some_and(grouping::has_subtotals);
    outputs::bind(&mut binder, &select.items)?;
    let groups = select.group_by.as_ref().map(|by| Groups::bind(&mut binder, by)).transpose()?;
    let having = select.having.as_ref().map(|test| binder.condition(test, "HAVING")).transpose()?;
    let order = order(&mut binder, select)?;
    let query = Query {
        scan: Scan { filter, keys: Vec::new(), aggregates: Vec::new(), listing: None },
        grouping_sets: vec![0],
        having,
        outputs: std::mem::take(&mut binder.outputs),
        order,
        offset,
        limit,
    };
    let is_aggregate = groups.is_some() || query.having.is_some() || !binder.derived.is_empty();
    match (is_aggregate, &select.from) {
        (true, None) => Err(unsupported_but("grouping without FROM", "name a table")),
        (true, Some(_)) => {
            let query = groups.unwrap_or_default().apply(query, binder)?;
            if select.distinct { check_distinct(query) } else { Ok(query) }
        }
        (false, Some(_)) if select.distinct => Groups::distinct(&query)?.apply(query, binder),
        (false, _) => Ok(listing(query)),
    }
}

fn row_count(
    binder: &mut Binder,
    written: Option<&ast::Expr>,
    clause: &'static str,
) -> Result<Option<u64>> {
    let count = written.map(|count| binder.whole_number(count, clause)).transpose()?.flatten();
    let negative = |_| Error::invalid(format!("{clause} cannot be negative"));
    count.map(u64::try_from).transpose().map_err(negative)
}

fn order(binder: &mut Binder, select: &written::Select) -> Result<Vec<SortKey>> {
    at_most(MAX_ITEMS, select.order_by.len(), "sort keys")?;
    let mut order = Vec::new();
    for (written, direction) in &select.order_by {
        let output = match unnested(written) {
            ast::Expr::Identifier(name) => binder.output_named(name)?,
            _ => outputs::by_position(binder, written, "ORDER BY")?,
        };
        let expr = output.map_or_else(|| binder.expr(written), Ok)?;
        order.push(SortKey { expr, direction: *direction });
    }
    Ok(order)
}

/// Makes a query of plain rows: its scan lists whatever its outputs and its order read.
fn listing(mut query: Query) -> Query {
    let mut keys = Vec::new();
    let mut list = |expr: &mut Expr| {
        let key = intern(&mut keys, expr.clone());
        *expr = Expr::column(key, expr.data_type);
        key
    };
    for output in &mut query.outputs {
        list(&mut output.expr);
    }
    let order = query.order.iter_mut().map(|sort| (list(&mut sort.expr), sort.direction)).collect();
    let rows = query.limit.map(|limit| limit.saturating_add(query.offset));
    query.scan = Scan { keys, listing: Some(Listing { order, rows }), ..query.scan };
    query
}

/// `DISTINCT` over groups is honoured where it can change nothing: when the result shows every key.
fn check_distinct(query: Query) -> Result<Query> {
    let shows = |key| query.outputs.iter().any(|output| output.expr.as_column() == Some(key));
    match query.grouping_sets.len() == 1 && (0..query.scan.keys.len()).all(shows) {
        true => Ok(query),
        false => Err(unsupported_but(
            "DISTINCT over groups whose keys are not all in the result",
            "use either DISTINCT or GROUP BY",
        )),
    }
}

/// Answers a listing that reads no table.
fn evaluate(query: &Query) -> Result<Statement> {
    let field = |output: &Output| Field::new(&output.name, output.expr.data_type);
    let columns: Vec<_> = query.outputs.iter().map(field).collect();
    let types: Vec<_> = columns.iter().map(|column| column.data_type).collect();
    let is_kept = query.scan.filter.is_none() && query.offset == 0 && query.limit != Some(0);
    let keys =
        query.scan.keys.iter().map(|key| key.eval_row(&[])).collect::<Result<Vec<Value>>>()?;
    let row = query.outputs.iter().map(|output| output.expr.eval_row(&keys));
    let rows = if is_kept { vec![row.collect::<Result<_>>()?] } else { Vec::new() };
    Ok(Statement::Constant { columns, rows: Batch::from_rows(&types, &rows) })
}

/// Reads what follows the word `EXPLAIN`, up to the statement to explain.
pub(crate) fn explain_options(reader: &mut Reader) -> Result<bool> {
    if !reader.sees("(") {
        return Ok(reader.eat_any(&["ANALYZE", "ANALYSE"]));
    }
    let options = reader.parenthesized(|reader| match reader.eat_any(&["ANALYZE", "ANALYSE"]) {
        true => Ok(reader.eat_any(&["TRUE", "ON"]) || !reader.eat_any(&["FALSE", "OFF"])),
        false => {
            Err(syntax(format!("the only option of EXPLAIN is ANALYZE, not {}", reader.token(0))))
        }
    })?;
    Ok(options.last() == Some(&true))
}

/// The position of `expr` in `list`, to which it is added if need be.
fn intern(list: &mut Vec<Expr>, expr: Expr) -> usize {
    list.iter().position(|known| *known == expr).unwrap_or_else(|| {
        list.push(expr);
        list.len() - 1
    })
}
