//! Aggregate calls and `GROUPING`.

use pcube_model::{Aggregate, AggregateFunction as F, DataType, Error, Expr, Result, Value};
use sqlparser::ast::{self, OrderByExpr, OrderByOptions, OrderBySort};

use super::{Binder, Call, Derived, misplaced_aggregate};
use crate::{
    errors::{mismatch, syntax, unsupported, unsupported_but},
    limits::{MAX_ITEMS, at_most},
};

/// An `INTEGER` has a bit for each argument of `GROUPING`.
const MAX_GROUPING_ARGUMENTS: usize = 31;

const ARGUMENT: &str = "another aggregate";

/// How a call gives its arguments.
#[derive(Clone, Copy)]
enum Form {
    /// `f(value)`
    Plain(F),
    /// `f(condition)`, as this function of the booleans.
    Logical(F),
    /// `count_if(condition)`
    CountIf,
    /// `f(share) WITHIN GROUP (ORDER BY value)`
    Percentile(fn(f64) -> F),
    /// `f(value, share)`
    Quantile(fn(f64) -> F),
}

const AGGREGATES: &[(&[&str], Form)] = &[
    (&["count"], Form::Plain(F::Count)),
    (&["sum"], Form::Plain(F::Sum)),
    (&["avg"], Form::Plain(F::Avg)),
    (&["min"], Form::Plain(F::Min)),
    (&["max"], Form::Plain(F::Max)),
    (&["var_pop"], Form::Plain(F::Variance { sample: false })),
    (&["var_samp", "variance"], Form::Plain(F::Variance { sample: true })),
    (&["stddev_pop"], Form::Plain(F::StdDev { sample: false })),
    (&["stddev_samp", "stddev"], Form::Plain(F::StdDev { sample: true })),
    (&["median"], Form::Plain(F::PercentileCont(0.5))),
    (&["mode"], Form::Plain(F::Mode)),
    (&["bool_and", "every"], Form::Logical(F::Min)),
    (&["bool_or"], Form::Logical(F::Max)),
    (&["count_if"], Form::CountIf),
    (&["percentile_disc"], Form::Percentile(F::PercentileDisc)),
    (&["percentile_cont"], Form::Percentile(F::PercentileCont)),
    (&["quantile_disc"], Form::Quantile(F::PercentileDisc)),
    (&["quantile_cont"], Form::Quantile(F::PercentileCont)),
];

pub(super) fn names() -> impl Iterator<Item = &'static str> {
    AGGREGATES.iter().flat_map(|(names, _)| names.iter().copied())
}

impl Binder<'_> {
    /// The column that holds the call's result, if it is an aggregate.
    pub(super) fn aggregate(&mut self, call: &Call) -> Result<Option<Expr>> {
        let found = AGGREGATES.iter().find(|(names, _)| names.contains(&call.name.as_str()));
        let Some(&(_, form)) = found else { return Ok(None) };
        self.check_sees_groups()?;
        let mut filter = self.filter(call.filter, "FILTER")?;
        let (mut function, mut argument) = self.function_and_argument(form, call)?;
        if call.distinct {
            function = match (form, function) {
                (Form::Plain(_), F::Count) if !call.star => F::CountDistinct,
                (_, F::Min | F::Max) => function,
                _ => {
                    return Err(unsupported_but(
                        format!("{}(DISTINCT ...)", call.name),
                        "only count(DISTINCT value) is",
                    ));
                }
            };
        }
        if let Form::CountIf = form {
            filter = Some(Expr::and(filter.into_iter().chain([argument.into_filter()]).collect())?);
            argument = Expr::boolean(true);
        }
        let aggregate =
            Aggregate { argument: checked(function, argument, &call.name)?, function, filter };
        self.result_of(aggregate).map(Some)
    }

    /// The aggregate's value, as a fraction where PostgreSQL has a `NUMERIC` and the column a double.
    fn result_of(&mut self, aggregate: Aggregate) -> Result<Expr> {
        let column = self.derive(Derived::Aggregate(aggregate.clone()), aggregate.data_type())?;
        let Aggregate { function, argument, .. } = &aggregate;
        if column.data_type != DataType::Double || !argument.is_exact() {
            return Ok(column);
        }
        match (function, argument.denominator()) {
            (F::PercentileCont(_), _) => Ok(column),
            (F::Sum, Some(denominator)) => column.nearest_fraction(denominator),
            (F::Avg, denominator) if denominator.is_some() || argument.as_fraction().is_none() => {
                let sum = self.part_of_mean(F::Sum, &aggregate)?;
                Expr::mean(column, sum, self.part_of_mean(F::Count, &aggregate)?)
            }
            _ => column.into_fraction(),
        }
    }

    /// The sum or count behind a mean. A query computes it only if it needs the mean exactly.
    fn part_of_mean(&mut self, function: F, mean: &Aggregate) -> Result<Expr> {
        let known = self.derived.len();
        self.unasked += 1;
        let part = self.result_of(Aggregate { function, ..mean.clone() })?;
        self.unasked -= usize::from(self.derived.len() == known);
        Ok(part)
    }

    fn function_and_argument(&mut self, form: Form, call: &Call) -> Result<(F, Expr)> {
        let (function, written) = match (form, call.within_group) {
            (Form::Plain(F::Count), []) if call.star => return Ok((F::Count, Expr::boolean(true))),
            (Form::Plain(F::Mode), [order]) => {
                let [] = call.exactly()?;
                (ordered(F::Mode, order)?, &order.expr)
            }
            (Form::Plain(function) | Form::Logical(function), []) => {
                (function, call.exactly::<1>()?[0])
            }
            (Form::CountIf, []) => (F::Count, call.exactly::<1>()?[0]),
            (Form::Percentile(function), [order]) => {
                let [share] = call.exactly()?;
                (ordered(function(self.share(share)?), order)?, &order.expr)
            }
            (Form::Quantile(function), []) => {
                let [value, share] = call.exactly()?;
                (function(self.share(share)?), value)
            }
            (Form::Percentile(_), _) => {
                return Err(syntax(format!(
                    "write {}(0.5) WITHIN GROUP (ORDER BY column)",
                    call.name
                )));
            }
            _ => return Err(syntax(format!("{} takes no such WITHIN GROUP", call.name))),
        };
        let argument = self.row_expr(written, ARGUMENT)?;
        match form {
            Form::Logical(_) | Form::CountIf => Ok((function, argument.condition(&call.name)?)),
            _ => Ok((function, argument)),
        }
    }

    fn share(&mut self, written: &ast::Expr) -> Result<f64> {
        match self.constant(written, DataType::Double, "a percentile")? {
            Value::Float(share) if (0.0..=1.0).contains(&share) => Ok(share),
            _ if self.context.stand_in(written).is_some() => Ok(0.5),
            _ => Err(Error::invalid(format!("a percentile is a share from 0 to 1, not {written}"))),
        }
    }

    pub(super) fn grouping(&mut self, call: &Call) -> Result<Expr> {
        self.check_sees_groups()?;
        at_most(MAX_GROUPING_ARGUMENTS, call.arguments.len(), "arguments of GROUPING")?;
        if call.arguments.is_empty() {
            return Err(mismatch("GROUPING takes one or more of the expressions in GROUP BY"));
        }
        let keys = call.arguments.iter().map(|key| self.row_expr(key, "GROUPING"));
        let keys = keys.collect::<Result<_>>()?;
        self.derive(Derived::Grouping(keys), DataType::Integer)
    }

    fn check_sees_groups(&self) -> Result<()> {
        match (self.row_clause, self.table) {
            (Some(clause), _) => Err(misplaced_aggregate(clause)),
            (None, None) => Err(unsupported_but("an aggregate without FROM", "name a table")),
            (None, Some(_)) => Ok(()),
        }
    }

    fn derive(&mut self, column: Derived, data_type: DataType) -> Result<Expr> {
        let index = self.derived.iter().position(|known| *known == column).unwrap_or_else(|| {
            self.derived.push(column);
            self.derived.len() - 1
        });
        at_most(MAX_ITEMS, self.derived.len().saturating_sub(self.unasked), "aggregates")?;
        Ok(Expr::column(self.fields().len() + index, data_type))
    }
}

/// The function as `WITHIN GROUP` orders its values. NULLs are left out wherever they would sort.
fn ordered(function: F, order: &OrderByExpr) -> Result<F> {
    let OrderByExpr { options: OrderByOptions { sort, .. }, with_fill: None, .. } = order else {
        return Err(unsupported("WITH FILL"));
    };
    match (sort, function) {
        (None | Some(OrderBySort::Asc), _) => Ok(function),
        (Some(OrderBySort::Desc), F::PercentileDisc(share)) => Ok(F::PercentileDiscDesc(share)),
        (Some(OrderBySort::Desc), F::PercentileCont(share)) => Ok(F::PercentileCont(1.0 - share)),
        _ => Err(unsupported_but(
            format!("ORDER BY {order} in this aggregate"),
            "use ascending order",
        )),
    }
}

/// The argument, if the function can take it.
fn checked(function: F, argument: Expr, name: &str) -> Result<Expr> {
    let is_constant = argument.as_literal().is_some_and(|value| !value.is_null());
    match function {
        F::Count if is_constant => Ok(Expr::boolean(true)),
        F::Sum | F::Avg | F::Variance { .. } | F::StdDev { .. } | F::PercentileCont(_) => {
            let cure = match (function, argument.data_type) {
                (_, data_type) if data_type.is_numeric() => return Ok(argument),
                _ if argument == Expr::null() => return argument.cast(DataType::Integer),
                (F::PercentileCont(_), _) => "percentile_disc takes any type",
                (F::Sum, DataType::Boolean) => "count_if counts where a condition is true",
                (_, DataType::Date | DataType::Timestamp) => "EXTRACT(epoch FROM ...) is one",
                _ => "cast it to a number",
            };
            Err(mismatch(format!("{name} needs a number, not {}; {cure}", argument.data_type)))
        }
        _ => Ok(argument),
    }
}
