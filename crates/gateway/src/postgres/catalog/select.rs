//! `SELECT` over the catalog: inner and left joins, `WHERE`, `DISTINCT`, `UNION`, `ORDER BY`,
//! `LIMIT`, and `count(*)` on its own.

use std::{cmp::Ordering, collections::HashSet, rc::Rc};

use pcube_model::{DataType, Direction, Error, Field, Result, Value};
use sqlparser::ast::{
    self, Distinct, Expr, GroupByExpr, JoinConstraint, JoinOperator, LimitClause, OrderByExpr,
    OrderByKind, OrderBySort, Query, Select, SelectItem, SetExpr, SetOperator, SetQuantifier,
    TableFactor,
};

use super::{
    expr::heading,
    relations::Relation,
    scope::{Row, Scope, Source},
    values::{coerce, refuse},
};
use crate::postgres::syntax;

/// Where a column of the result comes from.
enum Output<'a> {
    Expr(&'a Expr),
    Cell { source: usize, column: usize },
}

impl Output<'_> {
    fn is_aggregate(&self) -> bool {
        let Self::Expr(Expr::Function(call)) = self else { return false };
        matches!(&*syntax::qualified(&call.name).1, "count" | "sum" | "avg" | "min" | "max")
    }
}

/// The relations of a `FROM` so far, and the combinations of their rows.
struct Joined {
    sources: Vec<Source>,
    rows: Vec<Row>,
}

impl Scope<'_> {
    pub fn query(&self, query: &Query) -> Result<Relation> {
        if query.with.is_some() || query.fetch.is_some() {
            return Err(refuse("WITH or FETCH"));
        }
        let order = match query.order_by.as_ref().map(|order| &order.kind) {
            Some(OrderByKind::Expressions(terms)) => &terms[..],
            Some(OrderByKind::All(_)) => return Err(refuse("ORDER BY ALL")),
            None => &[],
        };
        let mut result = self.body(&query.body, order)?;
        if let Some(clause) = query.limit_clause.as_ref().filter(|_| self.wants_rows) {
            let LimitClause::LimitOffset { limit, offset, .. } = clause else {
                return Err(refuse(clause));
            };
            let offset = self.count(offset.as_ref().map(|offset| &offset.value))?.unwrap_or(0);
            let limit = self.count(limit.as_ref())?.unwrap_or(usize::MAX);
            result.rows = result.rows.into_iter().skip(offset).take(limit).collect();
        }
        Ok(result)
    }

    fn count(&self, expr: Option<&Expr>) -> Result<Option<usize>> {
        let value = expr.map_or(Ok(Value::Null), |expr| self.eval(expr))?;
        let count = coerce(value, DataType::BigInt)?.ordinal().map(usize::try_from).transpose();
        count.map_err(|_| Error::invalid("LIMIT and OFFSET cannot be negative"))
    }

    fn body(&self, body: &SetExpr, order: &[OrderByExpr]) -> Result<Relation> {
        let mut result = match body {
            SetExpr::Select(select) => return self.context.nested(|| self.select(select, order)),
            SetExpr::Query(query) => self.context.nested(|| self.query(query))?,
            SetExpr::SetOperation { left, op: SetOperator::Union, set_quantifier, right } => {
                self.context.nested(|| self.union(left, right, *set_quantifier))?
            }
            _ => return Err(refuse("this kind of query")),
        };
        let key = |term: &OrderByExpr| {
            output_position(&term.expr, &result.columns).ok_or_else(|| refuse(&term.expr))
        };
        let keys: Vec<usize> = order.iter().map(key).collect::<Result<_>>()?;
        sort(&mut result.rows, &keys, order);
        Ok(result)
    }

    fn union(
        &self,
        left: &SetExpr,
        right: &SetExpr,
        quantifier: SetQuantifier,
    ) -> Result<Relation> {
        let (mut result, right) = (self.body(left, &[])?, self.body(right, &[])?);
        if result.columns.len() != right.columns.len() {
            return Err(Error::invalid("the sides of a UNION differ in their number of columns"));
        }
        for row in right.rows {
            let values = row.into_iter().zip(&result.columns);
            let row = values.map(|(value, column)| coerce(value, column.data_type));
            result.rows.push(row.collect::<Result<_>>()?);
        }
        if quantifier != SetQuantifier::All {
            deduplicate(&mut result.rows);
        }
        Ok(result)
    }

    fn select(&self, select: &Select, order: &[OrderByExpr]) -> Result<Relation> {
        let is_grouped =
            !matches!(&select.group_by, GroupByExpr::Expressions(keys, _) if keys.is_empty());
        let Joined { sources, rows } = self.matching(select)?;
        // No rows make no groups, which is all that tools ask of indexes and constraints.
        let needs_groups = is_grouped || matches!(select.distinct, Some(Distinct::On(_)));
        if needs_groups && !rows.is_empty() || select.having.is_some() && !is_grouped {
            return Err(refuse("GROUP BY, HAVING or DISTINCT ON"));
        }
        let (mut outputs, columns) = self.inner(&sources, &[]).outputs(&select.projection)?;
        if !is_grouped && outputs.iter().any(Output::is_aggregate) {
            return count_rows(&outputs, columns, rows.len());
        }
        // A sort key that is not in the result is carried along as an extra column.
        let mut key = |expr| {
            output_position(expr, &columns).unwrap_or_else(|| {
                outputs.push(Output::Expr(expr));
                outputs.len() - 1
            })
        };
        let keys: Vec<usize> = order.iter().map(|term| key(&term.expr)).collect();
        let rows = rows.iter().map(|row| self.inner(&sources, row).project(&outputs, &columns));
        let mut rows = rows.collect::<Result<Vec<_>>>()?;
        sort(&mut rows, &keys, order);
        rows.iter_mut().for_each(|row| row.truncate(columns.len()));
        if select.distinct == Some(Distinct::Distinct) {
            deduplicate(&mut rows);
        }
        Ok(Relation { columns, rows, is_placeholder: false })
    }

    /// The rows that `FROM` and `WHERE` leave.
    fn matching(&self, select: &Select) -> Result<Joined> {
        let rows = if self.wants_rows { vec![Row::new()] } else { Vec::new() };
        let mut joined = Joined { sources: Vec::new(), rows };
        for table in &select.from {
            self.join(&mut joined, &table.relation, None, false)?;
            for join in &table.joins {
                let (condition, is_left) =
                    join_kind(&join.join_operator).ok_or_else(|| refuse(join))?;
                self.join(&mut joined, &join.relation, condition, is_left)?;
            }
        }
        for row in std::mem::take(&mut joined.rows) {
            if self.inner(&joined.sources, &row).holds(select.selection.as_ref())? {
                joined.rows.push(row);
            }
        }
        Ok(joined)
    }

    fn join(
        &self,
        joined: &mut Joined,
        factor: &TableFactor,
        condition: Option<&Expr>,
        is_left: bool,
    ) -> Result<()> {
        let source = self.source(factor)?;
        let count = source.relation.rows.len();
        joined.sources.push(source);
        for left in std::mem::take(&mut joined.rows) {
            let with = |right| [&left[..], &[right]].concat();
            let before = joined.rows.len();
            for row in (0..count).map(Some).map(with) {
                self.context.spend(row.len() + 1)?;
                if self.inner(&joined.sources, &row).holds(condition)? {
                    joined.rows.push(row);
                }
            }
            if is_left && joined.rows.len() == before {
                joined.rows.push(with(None));
            }
        }
        Ok(())
    }

    fn source(&self, factor: &TableFactor) -> Result<Source> {
        let (relation, name, alias) = match factor {
            TableFactor::Table { name, alias, args: None, .. } => {
                (self.context.relation(name)?, syntax::qualified(name).1, alias)
            }
            TableFactor::Derived { lateral: false, subquery, alias, .. } => {
                (Rc::new(self.query(subquery)?), String::new(), alias)
            }
            _ => return Err(refuse(factor)),
        };
        match alias {
            Some(alias) if !alias.columns.is_empty() => Err(refuse(alias)),
            Some(alias) => Ok(Source { name: syntax::name(&alias.name), relation }),
            None => Ok(Source { name, relation }),
        }
    }

    fn outputs<'q>(&self, items: &'q [SelectItem]) -> Result<(Vec<Output<'q>>, Vec<Field>)> {
        let computed =
            |expr, name| vec![(Output::Expr(expr), Field::new(name, self.type_of(expr)))];
        let mut outputs = Vec::new();
        for item in items {
            let more = match item {
                SelectItem::UnnamedExpr(expr) => computed(expr, heading(expr)),
                SelectItem::ExprWithAlias { expr, alias } => computed(expr, syntax::name(alias)),
                SelectItem::Wildcard(_) => self.all_columns(None),
                SelectItem::QualifiedWildcard(
                    ast::SelectItemQualifiedWildcardKind::ObjectName(name),
                    _,
                ) => self.all_columns(Some(&syntax::qualified(name).1)),
                _ => return Err(refuse(item)),
            };
            outputs.extend(more);
            if outputs.len() > pcube_model::MAX_COLUMNS {
                return Err(refuse("so many columns"));
            }
        }
        Ok(outputs.into_iter().unzip())
    }

    fn all_columns(&self, of: Option<&str>) -> Vec<(Output<'static>, Field)> {
        let sources = self.sources.iter().enumerate();
        let meant = sources.filter(|(_, source)| of.is_none_or(|name| name == source.name));
        meant
            .flat_map(|(source, Source { relation, .. })| {
                let fields = relation.columns.iter().cloned().enumerate();
                fields.map(move |(column, field)| (Output::Cell { source, column }, field))
            })
            .collect()
    }

    fn project(&self, outputs: &[Output], columns: &[Field]) -> Result<Vec<Value>> {
        self.context.spend(outputs.len())?;
        let value = |(position, output): (usize, &Output)| match (output, columns.get(position)) {
            (&Output::Cell { source, column }, _) => Ok(self.cell(source, column)),
            (Output::Expr(expr), Some(column)) => coerce(self.eval(expr)?, column.data_type),
            (Output::Expr(expr), None) => self.eval(expr),
        };
        outputs.iter().enumerate().map(value).collect()
    }
}

/// A join's condition, and whether it keeps the rows on its left that match nothing.
fn join_kind(operator: &JoinOperator) -> Option<(Option<&Expr>, bool)> {
    use {JoinConstraint::On, JoinOperator as J};
    match operator {
        J::Join(On(condition)) | J::Inner(On(condition)) => Some((Some(condition), false)),
        J::Left(On(condition)) | J::LeftOuter(On(condition)) => Some((Some(condition), true)),
        J::CrossJoin(JoinConstraint::None) => Some((None, false)),
        _ => None,
    }
}

/// The one aggregate that is known: `count(*)`, on its own.
fn count_rows(outputs: &[Output], mut columns: Vec<Field>, rows: usize) -> Result<Relation> {
    if !matches!(outputs, [Output::Expr(call)] if call.to_string().eq_ignore_ascii_case("count(*)"))
    {
        return Err(refuse("aggregates, but for a lone count(*)"));
    }
    columns[0].data_type = DataType::BigInt;
    Ok(Relation { columns, rows: vec![vec![Value::Int(rows as i128)]], is_placeholder: false })
}

/// The column of the result that a sort key names or numbers.
fn output_position(key: &Expr, columns: &[Field]) -> Option<usize> {
    match key {
        Expr::Identifier(name) => {
            columns.iter().position(|column| column.name == syntax::name(name))
        }
        Expr::Value(number) => number
            .to_string()
            .parse::<usize>()
            .ok()?
            .checked_sub(1)
            .filter(|&at| at < columns.len()),
        _ => None,
    }
}

fn sort(rows: &mut [Vec<Value>], keys: &[usize], order: &[OrderByExpr]) {
    rows.sort_by(|a, b| {
        let mut orderings = keys.iter().zip(order).map(|(&key, term)| {
            let descending = term.options.sort == Some(OrderBySort::Desc);
            let nulls_first = term.options.nulls_first.unwrap_or(descending);
            Direction { descending, nulls_first }.compare(&a[key], &b[key])
        });
        orderings.find(|ordering| ordering.is_ne()).unwrap_or(Ordering::Equal)
    });
}

fn deduplicate(rows: &mut Vec<Vec<Value>>) {
    let mut seen = HashSet::new();
    rows.retain(|row| seen.insert(row.clone()));
}
