//! Syntax trees to typed expressions.
//!
//! The binder resolves names and leaves the typing rules to [`Expr`]'s constructors. An aggregate
//! is bound as one more column after the table's own, so that an expression over aggregates is an
//! expression like any other until the query's grouping is known.

mod aggregates;
mod call;
mod calls;
mod division;
mod literals;
mod operators;

use pcube_model::{Aggregate, DataType, Error, ErrorCode, Expr, Field, Output, Result, Value};
use sqlparser::ast::{self, Ident};

pub(crate) use self::{call::Call, division::Division};
use crate::{
    context::Context,
    errors::{syntax, unsupported, unsupported_but},
    limits::{self, MAX_DEPTH},
    names::{self, Table},
};

/// A column that only a group of rows has.
#[derive(PartialEq)]
pub(crate) enum Derived {
    Aggregate(Aggregate),
    /// `GROUPING(...)` of these keys.
    Grouping(Vec<Expr>),
}

/// Binds the expressions of one statement.
pub(crate) struct Binder<'a> {
    context: &'a Context<'a>,
    table: Option<&'a Table<'a>>,
    table_alias: Option<&'a Ident>,
    /// The columns after the table's own.
    pub derived: Vec<Derived>,
    /// The result's columns, whose names stand for them where the table has no such column.
    pub outputs: Vec<Output>,
    /// How each of the result's columns divides.
    pub output_divisions: Vec<Division>,
    /// Whether the query has subtotals, in which a key may be NULL while what it reads is not.
    pub has_subtotals: bool,
    /// How many of the derived columns the statement did not ask for: the parts of its means.
    unasked: usize,
    /// Whether a constant has ruled out the branch being bound.
    is_unreachable: bool,
    /// The clause being bound, if it is one that sees single rows.
    row_clause: Option<&'static str>,
    depth: usize,
}

impl<'a> Binder<'a> {
    pub(crate) fn new(
        context: &'a Context<'a>,
        table: Option<&'a Table<'a>>,
        table_alias: Option<&'a Ident>,
    ) -> Self {
        Self {
            context,
            table,
            table_alias,
            derived: Vec::new(),
            outputs: Vec::new(),
            output_divisions: Vec::new(),
            has_subtotals: false,
            unasked: 0,
            is_unreachable: false,
            row_clause: None,
            depth: 0,
        }
    }

    /// The table's columns.
    pub(crate) fn fields(&self) -> &'a [Field] {
        self.table.map_or(&[], |table| &table.schema.fields)
    }

    /// An expression over single rows, in `clause`.
    pub(crate) fn row_expr(&mut self, written: &ast::Expr, clause: &'static str) -> Result<Expr> {
        let outer = self.row_clause.replace(clause);
        let expr = self.expr(written);
        self.row_clause = outer;
        self.check_reads_rows(expr?, clause)
    }

    /// Refuses an expression that reaches an aggregate through an output's name or position.
    pub(crate) fn check_reads_rows(&self, expr: Expr, clause: &str) -> Result<Expr> {
        if self.reads_groups(&expr) { Err(misplaced_aggregate(clause)) } else { Ok(expr) }
    }

    /// Whether the expression holds an aggregate.
    pub(crate) fn reads_groups(&self, expr: &Expr) -> bool {
        !self.derived.is_empty()
            && expr.columns().last().is_some_and(|&last| last >= self.fields().len())
    }

    /// The condition of `clause`, over single rows. `None` if every row meets it.
    pub(crate) fn filter(
        &mut self,
        written: Option<&ast::Expr>,
        clause: &'static str,
    ) -> Result<Option<Expr>> {
        let Some(written) = written else { return Ok(None) };
        let filter = self.row_expr(written, clause)?.condition(clause)?.into_filter();
        self.context.infer(written, DataType::Boolean);
        Ok(Some(filter).filter(|filter| *filter != Expr::boolean(true)))
    }

    /// A new value for a column.
    pub(crate) fn assigned(
        &mut self,
        written: &ast::Expr,
        field: &Field,
        clause: &'static str,
    ) -> Result<Expr> {
        let value = match written {
            ast::Expr::Identifier(word) if is_word(word, "DEFAULT") => Expr::null(),
            _ => self.row_expr(written, clause)?,
        };
        self.context.infer(written, field.data_type);
        value.assign(field.data_type)
    }

    /// The value of an expression that may read no column.
    pub(crate) fn constant(
        &mut self,
        written: &ast::Expr,
        data_type: DataType,
        clause: &'static str,
    ) -> Result<Value> {
        let expr = self.row_expr(written, clause)?;
        self.context.infer(written, data_type);
        let wrong = |what| Error::invalid(format!("{clause} takes {what}, not {written}"));
        if !expr.is_constant() {
            return Err(wrong("a constant".into()));
        }
        expr.assign(data_type).map_err(|_| wrong(format!("a {data_type}")))?.eval_row(&[])
    }

    /// Any expression. It may hold aggregates, unless it is inside one over single rows.
    pub(crate) fn expr(&mut self, written: &ast::Expr) -> Result<Expr> {
        self.deeper(|binder| binder.node(written))
    }

    /// Binds a branch, which is never evaluated if it `is_ruled_out`.
    fn branch<T>(&mut self, is_ruled_out: bool, bind: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.is_unreachable;
        self.is_unreachable |= is_ruled_out;
        let bound = bind(self);
        self.is_unreachable = outer;
        bound
    }

    /// Builds a node, which folds its constants. An unreachable node needs only a type, so if its
    /// numbers fail, as in `1 / 0`, it is built of NULLs.
    fn build(&self, operands: Vec<Expr>, node: impl Fn(Vec<Expr>) -> Result<Expr>) -> Result<Expr> {
        if !self.is_unreachable {
            return node(operands);
        }
        let blank = |operand: &Expr| match operand.is_constant() && operand.data_type.is_numeric() {
            true if operand.as_fraction().is_some() => {
                Expr::null().cast(DataType::Integer)?.into_fraction()
            }
            true => Expr::null().cast(operand.data_type),
            false => Ok(operand.clone()),
        };
        let blanks = operands.iter().map(blank).collect::<Result<_>>()?;
        node(operands).or_else(|error| node(blanks).map_err(|_| error))
    }

    fn deeper<T>(&mut self, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.depth == MAX_DEPTH {
            return Err(limits::too_deep());
        }
        self.depth += 1;
        // Frames are large in a build without optimization.
        let bound = stacker::maybe_grow(128 << 10, 2 << 20, || bind(self));
        self.depth -= 1;
        bound
    }

    fn node(&mut self, written: &ast::Expr) -> Result<Expr> {
        use ast::Expr as W;
        match written {
            W::Identifier(name) => self.identifier(name),
            W::CompoundIdentifier(path) => self.qualified(path),
            W::Nested(inner) => self.expr(inner),
            W::Value(value) => self.literal(&value.value),
            W::TypedString(typed) => self.typed_literal(typed),
            W::Cast { kind, expr, data_type, format: None } => self.cast(kind, expr, data_type),
            W::UnaryOp { op, expr } => self.unary(*op, expr),
            W::BinaryOp {
                op: op @ (ast::BinaryOperator::And | ast::BinaryOperator::Or), ..
            } => self.chain(op, written),
            W::BinaryOp { left, op, right } => self.binary(left, op, right),
            W::Function(function) => self.call(&Call::new(function)?),
            W::Case { operand, conditions, else_result, .. } => {
                self.case(operand.as_deref(), conditions, else_result.as_deref())
            }
            W::AtTimeZone { timestamp, time_zone } => self.at_time_zone(timestamp, time_zone),
            W::Extract { .. } | W::Substring { .. } | W::Trim { .. } | W::Position { .. } => {
                self.special_call(written)
            }
            _ => self.test(written),
        }
    }

    fn identifier(&self, name: &Ident) -> Result<Expr> {
        if let Some(column) = self.table.map(|table| table.find_column(name)).transpose()?.flatten()
        {
            return Ok(self.column(column));
        }
        if let Some(output) = self.output_named(name)? {
            return Ok(output);
        }
        if is_word(name, "CURRENT_TIMESTAMP") || is_word(name, "LOCALTIMESTAMP") {
            return Ok(self.context.now());
        }
        if is_word(name, "CURRENT_DATE") {
            return self.context.now().cast(DataType::Date);
        }
        self.named_column(name)
    }

    fn named_column(&self, name: &Ident) -> Result<Expr> {
        let Some(table) = self.table else {
            let message = format!("no table is read here, so there is no column {name}");
            let hint = "text goes in 'single quotes'";
            return Err(Error::new(ErrorCode::UnknownColumn, format!("{message} ({hint})")));
        };
        Ok(self.column(table.column(name)?))
    }

    pub(crate) fn column(&self, column: usize) -> Expr {
        Expr::column(column, self.fields()[column].data_type)
    }

    /// The expression of the result's column with that name.
    pub(crate) fn output_named(&self, name: &Ident) -> Result<Option<Expr>> {
        let names = self.outputs.iter().map(|output| output.name.as_str());
        let Some(index) = names::position(name, names)? else { return Ok(None) };
        let found = &self.outputs[index];
        if self.outputs.iter().any(|other| other.name == found.name && other.expr != found.expr) {
            return Err(Error::invalid(format!(
                "several columns of the result are named {name}; rename them with AS"
            )));
        }
        self.output(index).map(Some)
    }

    /// A copy of the expression of the result's column at `index`.
    pub(crate) fn output(&self, index: usize) -> Result<Expr> {
        let expr = &self.outputs[index].expr;
        self.context.charge(expr, 1).map(|()| expr.clone())
    }

    fn qualified(&self, path: &[Ident]) -> Result<Expr> {
        match path {
            [table, column] => self.check_qualifier(table).and_then(|()| self.named_column(column)),
            [schema, rest @ ..] if rest.len() == 2 && names::matches(schema, "public") => {
                self.qualified(rest)
            }
            _ => Err(unsupported("a field inside a column")),
        }
    }

    /// Checks that the `t` of `t.column` or `t.*` is the statement's table.
    pub(crate) fn check_qualifier(&self, qualifier: &Ident) -> Result<()> {
        let name = self.table_alias.map(names::fold).or_else(|| Some(self.table?.name.clone()));
        match name {
            Some(name) if names::matches(qualifier, &name) => Ok(()),
            _ => Err(Error::new(
                ErrorCode::UnknownTable,
                format!(
                    "the statement reads no table called {qualifier}{}",
                    name.map_or_else(String::new, |name| format!("; did you mean {name:?}?"))
                ),
            )),
        }
    }
}

/// The expression without the parentheses around it.
pub(crate) fn unnested(mut written: &ast::Expr) -> &ast::Expr {
    while let ast::Expr::Nested(inner) = written {
        written = inner;
    }
    written
}

fn is_word(name: &Ident, word: &str) -> bool {
    name.quote_style.is_none() && name.value.eq_ignore_ascii_case(word)
}

fn misplaced_aggregate(clause: &str) -> Error {
    let cure = if clause == "WHERE" { "; to test groups, use HAVING" } else { "" };
    syntax(format!("an aggregate cannot stand in {clause}{cure}"))
}

fn unsupported_expression(written: &ast::Expr) -> Error {
    use ast::Expr as W;
    match written {
        W::Interval(_) => unsupported_but("an INTERVAL by itself", "add it to a date or timestamp"),
        W::Tuple(_) => unsupported_but("a row of values", "test each value by itself"),
        W::AnyOp { .. } | W::AllOp { .. } => unsupported_but("ANY or ALL", "use IN"),
        W::SimilarTo { .. } | W::RLike { .. } => {
            unsupported_but("a regular expression", "use LIKE")
        }
        W::Collate { .. } => unsupported_but("COLLATE", "text compares by code point"),
        _ => unsupported(format!("the expression {written}")),
    }
}
