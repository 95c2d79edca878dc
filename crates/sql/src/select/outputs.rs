//! The columns of a result, and their names.

use pcube_model::{Error, Expr, Output, Result};
use sqlparser::ast::{self, Ident};

use crate::{
    bind::{Binder, Call, Division, unnested},
    errors::syntax,
    limits::{MAX_ITEMS, at_most},
    names,
    syntax::select::Item,
};

/// Binds the result's columns, and leaves them with the binder.
pub(super) fn bind(binder: &mut Binder, items: &[Item]) -> Result<()> {
    let mut outputs = Vec::with_capacity(items.len());
    let mut divisions = Vec::with_capacity(items.len());
    for item in items {
        match item {
            Item::Expr(written, alias) => {
                outputs.push(output(binder, written, alias.as_ref())?);
                divisions.push(binder.division(written));
            }
            Item::Wildcard(_) if binder.fields().is_empty() => {
                return Err(syntax("* needs a FROM"));
            }
            Item::Wildcard(table) => {
                table.iter().try_for_each(|table| binder.check_qualifier(table))?;
                outputs.extend(binder.fields().iter().enumerate().map(|(column, field)| Output {
                    name: field.name.clone(),
                    expr: binder.column(column),
                    end: None,
                }));
                divisions.resize(outputs.len(), Division::Truncating);
            }
        }
        at_most(MAX_ITEMS, outputs.len(), "columns in a result")?;
    }
    binder.outputs = outputs;
    binder.output_divisions = divisions;
    Ok(())
}

fn output(binder: &mut Binder, written: &ast::Expr, alias: Option<&Ident>) -> Result<Output> {
    let end = match written {
        ast::Expr::Function(function) if is_end(function) => Call::new(function)?.as_end()?,
        _ => None,
    };
    let expr = binder.expr(end.map_or(written, |(_, operand)| operand))?;
    let name = alias.map_or_else(|| Ok(heading(binder, written)), names::new_name)?;
    Ok(Output { name, expr, end: end.map(|(end, _)| end) })
}

fn is_end(function: &ast::Function) -> bool {
    last_name(function).is_some_and(|name| {
        ["lower_bound", "upper_bound"].iter().any(|end| name.value.eq_ignore_ascii_case(end))
    })
}

fn last_name(function: &ast::Function) -> Option<&Ident> {
    function.name.0.last()?.as_ident()
}

/// The name that PostgreSQL gives a column without an alias.
fn heading(binder: &Binder, written: &ast::Expr) -> String {
    use ast::Expr as W;
    let as_declared = |name: &Ident| {
        let columns = binder.fields().iter().map(|field| field.name.as_str());
        let column = names::position(name, columns).ok().flatten();
        column.map_or_else(|| names::fold(name), |column| binder.fields()[column].name.clone())
    };
    match written {
        W::Identifier(name) => as_declared(name),
        W::CompoundIdentifier(path) => path.last().map(as_declared).unwrap_or_default(),
        W::Nested(inner) | W::Cast { expr: inner, .. } => heading(binder, inner),
        W::Function(function) => last_name(function).map(names::fold).unwrap_or_default(),
        W::Case { .. } => "case".into(),
        W::Extract { .. } => "extract".into(),
        W::Substring { .. } => "substring".into(),
        W::Position { .. } => "position".into(),
        W::Trim { .. } => "trim".into(),
        _ => "?column?".into(),
    }
}

/// The result's column that a constant in `clause` stands for. `None` if it is no constant.
pub(super) fn by_position(
    binder: &Binder,
    written: &ast::Expr,
    clause: &str,
) -> Result<Option<Expr>> {
    let ast::Expr::Value(ast::ValueWithSpan { value, .. }) = unnested(written) else {
        return Ok(None);
    };
    let columns = binder.outputs.len();
    let problem = match value {
        ast::Value::Number(digits, _) => match digits.parse::<usize>() {
            Ok(position) if (1..=columns).contains(&position) => {
                return binder.output(position - 1).map(Some);
            }
            _ => format!("names no column of the result; positions run from 1 to {columns}"),
        },
        ast::Value::SingleQuotedString(_) => {
            "is a constant; a column's name goes in \"double quotes\"".into()
        }
        _ => return Ok(None),
    };
    Err(Error::invalid(format!("{clause} {value} {problem}")))
}
