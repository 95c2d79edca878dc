//! Why a query over summarized regions is not exact, and the nearest one that is.
//!
//! This goes by the form of the query alone. What it leaves in is certain to be exact; what it takes
//! out may by luck have been so too.

use std::collections::BTreeSet;

use pcube_bounds::Span;
use pcube_model::{
    Aggregate, AggregateFunction, CompareOp, DataType, Expr, ExprKind, Field, Function, Grain,
    Recipe, Scan, Value,
    calendar::{DatePart, TimeUnit},
};

use super::Region;

const COARSENING_ROUNDS: usize = 2;

/// A query that can be cut down to what some regions know.
#[derive(Clone)]
pub struct Advice<'a> {
    fields: &'a [Field],
    terms: Vec<Expr>,
    keys: Vec<Expr>,
    aggregates: Vec<Aggregate>,
    lists_rows: bool,
}

impl<'a> Advice<'a> {
    pub fn new(scan: &Scan, fields: &'a [Field]) -> Self {
        let terms = match scan.filter.clone() {
            Some(Expr { kind: ExprKind::And(terms), .. }) => terms,
            filter => Vec::from_iter(filter),
        };
        let (keys, aggregates) = (scan.keys.clone(), scan.aggregates.clone());
        Self { fields, terms, keys, aggregates, lists_rows: scan.listing.is_some() }
    }

    /// What the query needs of a region that the region does not have.
    pub fn lacks(&self, region: &Region) -> Vec<String> {
        if self.lists_rows && self.meets(region) {
            return vec!["the rows themselves".to_owned()];
        }
        let (mut lacks, mut seen) = (self.clone().fit(region, false), BTreeSet::new());
        lacks.retain(|lack| seen.insert(lack.clone()));
        lacks
    }

    /// The nearest query that all of the regions can answer, as SQL.
    ///
    /// A stored expression's SQL may be planned as another expression, which its cells do not
    /// answer. So the query is read back with `plan`, and cut down further if need be.
    pub fn nearest_sql(
        self,
        regions: &[Region],
        write: impl Fn(&Self) -> String,
        plan: impl Fn(&str) -> Option<Scan>,
    ) -> String {
        const READINGS: usize = 3;
        let fields = self.fields;
        let mut nearest = self.nearest(regions, COARSENING_ROUNDS);
        for _ in 0..READINGS {
            let sql = write(&nearest);
            let Some(scan) = plan(&sql) else { break };
            let read = Self::new(&scan, fields);
            if regions.iter().all(|region| read.lacks(region).is_empty()) {
                return sql;
            }
            nearest = read.nearest(regions, 0);
        }
        write(&Self { terms: Vec::new(), keys: Vec::new(), aggregates: Vec::new(), ..nearest })
    }

    /// The nearest query that all of the regions can answer.
    ///
    /// What suits one region may not suit the next, as with weeks and months. So after some rounds
    /// of coarsening, whatever is still in the way is dropped.
    fn nearest(mut self, regions: &[Region], rounds: usize) -> Self {
        for round in 0.. {
            let lacks: usize =
                regions.iter().map(|region| self.fit(region, round < rounds).len()).sum();
            if lacks == 0 {
                break;
            }
        }
        self
    }

    /// The query as SQL. `call` writes an aggregate.
    pub fn sql(&self, table: &str, call: impl Fn(&Aggregate) -> String) -> String {
        let mut outputs: Vec<String> =
            self.keys.iter().map(|key| key.display(self.fields).to_string()).collect();
        outputs.extend(self.aggregates.iter().map(call));
        outputs.extend(self.aggregates.is_empty().then(|| "count(*)".to_owned()));
        let named = [Field::new(table, DataType::Text)];
        let mut sql = format!(
            "SELECT {} FROM {}",
            outputs.join(", "),
            Expr::column(0, DataType::Text).display(&named)
        );
        if let Some(filter) = self.filter().filter(|_| !self.terms.is_empty()) {
            sql += &format!(" WHERE {}", filter.display(self.fields));
        }
        if !self.keys.is_empty() {
            sql += &format!(
                " GROUP BY {}",
                Vec::from_iter((1..=self.keys.len()).map(|place| place.to_string())).join(", ")
            );
        }
        sql
    }

    fn filter(&self) -> Option<Expr> {
        Expr::and(self.terms.clone()).ok()
    }

    fn meets(&self, region: &Region) -> bool {
        self.filter()
            .is_none_or(|filter| Span::of(&filter, &|column| region.span(column)).may_be_true())
    }

    /// Coarsens or drops what the region cannot answer, and says what it lacked.
    fn fit(&mut self, region: &Region, may_coarsen: bool) -> Vec<String> {
        if !self.meets(region) {
            return Vec::new();
        }
        let (fields, mut lacks) = (self.fields, Vec::new());
        let mut fit = |all: &[Expr], coarsen: fn(&Expr, &Recipe) -> Option<Expr>| {
            let mut fitted = Vec::new();
            for expr in all {
                let missing = missing(expr, region, fields);
                let kept = if missing.is_empty() {
                    Some(expr.clone())
                } else {
                    coarsen(expr, &region.recipe).filter(|_| may_coarsen)
                };
                fitted.extend(kept.filter(|kept| !fitted.contains(kept)));
                lacks.extend(missing);
            }
            fitted
        };
        (self.terms, self.keys) = (fit(&self.terms, whole_cells), fit(&self.keys, key_instead));
        self.aggregates.retain(|aggregate| {
            let missing = missing_for(aggregate, region, fields);
            lacks.extend_from_slice(&missing);
            missing.is_empty()
        });
        lacks
    }
}

/// What the region would need for the expression to have one value in each cell.
fn missing(expr: &Expr, region: &Region, fields: &[Field]) -> Vec<String> {
    let recipe = &region.recipe;
    let is_coarser = time_needed(expr).is_some_and(|(column, unit)| {
        time_kept(recipe, column).is_some_and(|kept| kept.refines(Grain::Time(unit)))
    });
    let is_constant = || Span::of(expr, &|column| region.span(column)).as_point().is_some();
    if recipe.keys.iter().any(|key| expr.is_answered_by(key))
        || is_coarser
        || whole_cells(expr, recipe).as_ref() == Some(expr)
        || is_constant()
    {
        return Vec::new();
    }
    if expr.as_column().is_none() {
        return expr
            .operands()
            .into_iter()
            .flat_map(|operand| missing(operand, region, fields))
            .collect();
    }
    let column = expr.display(fields);
    vec![match key_instead(expr, recipe) {
        Some(key) => format!("{column} finer than {}", key.display(fields)),
        None if recipe.keep.contains(expr) => format!("the single values of {column}"),
        None => column.to_string(),
    }]
}

fn missing_for(aggregate: &Aggregate, region: &Region, fields: &[Field]) -> Vec<String> {
    use AggregateFunction as F;
    let mut lacks: Vec<String> =
        aggregate.filter.iter().flat_map(|filter| missing(filter, region, fields)).collect();
    let (argument, of_argument) =
        (aggregate.argument.display(fields), missing(&aggregate.argument, region, fields));
    let kept = region
        .recipe
        .keep
        .iter()
        .position(|kept| aggregate.argument.is_answered_by(kept))
        .filter(|_| !of_argument.is_empty());
    match (aggregate.function, kept.map(|measure| region.error(measure))) {
        (F::Count, Some(_)) | (F::Sum | F::Avg, Some(None | Some(0.0))) => {}
        (F::Sum | F::Avg, Some(Some(error))) => {
            lacks.push(format!("exact sums of {argument} (each cell's is within {})", error as f32))
        }
        (F::Min | F::Max | F::Variance { .. } | F::StdDev { .. }, Some(error)) => {
            lacks.extend(error.map(|_| format!("the extremes and spread of {argument}")));
        }
        (F::Count, None) if !Span::of(&aggregate.argument, &|column| region.span(column)).null => {}
        _ => lacks.extend(of_argument),
    }
    lacks
}

/// A key of the recipe that reads a column which `expr` does.
fn key_instead(expr: &Expr, recipe: &Recipe) -> Option<Expr> {
    let columns = expr.columns();
    recipe
        .keys
        .iter()
        .find(|key| key.columns().iter().any(|column| columns.contains(column)))
        .cloned()
}

/// A comparison of a time with a constant, widened so that it cuts no cell.
fn whole_cells(term: &Expr, recipe: &Recipe) -> Option<Expr> {
    use CompareOp::{Eq, Ge, Gt, Le, Lt, Ne};
    let ExprKind::Compare(op, time, constant) = &term.kind else { return None };
    let (at, grain) = (constant.as_literal()?.ordinal()?, time_kept(recipe, time.as_column()?)?);
    let (first, last) = grain.bin(at, time.data_type);
    let compare = |op, end| {
        Expr::compare(op, (**time).clone(), Expr::literal(Value::Int(end), time.data_type)).ok()
    };
    match op {
        Ge | Lt if at == first => Some(term.clone()),
        Gt | Le if at == last => Some(term.clone()),
        Ge | Gt => compare(Ge, first),
        Le | Lt => compare(Lt, last + 1),
        Eq => Expr::and(vec![compare(Ge, first)?, compare(Lt, last + 1)?]).ok(),
        Ne => None,
    }
}

/// The unit to which the recipe keeps a date or timestamp.
fn time_kept(recipe: &Recipe, column: usize) -> Option<Grain> {
    let rising = recipe.key_rising_with(column)?;
    // These can be worked out from a unit, but do not keep it.
    let is_coarser = matches!(
        rising.kind,
        ExprKind::Call(Function::Extract(DatePart::IsoYear | DatePart::Century), _)
    );
    time_needed(rising).filter(|_| !is_coarser).map(|(_, unit)| Grain::Time(unit))
}

/// The column that the expression reads, if it needs it only to some unit of time.
fn time_needed(expr: &Expr) -> Option<(usize, TimeUnit)> {
    let (operand, unit) = match &expr.kind {
        ExprKind::Cast(time)
            if expr.data_type == DataType::Date && time.data_type.is_temporal() =>
        {
            let (column, unit) =
                time_needed(time).or_else(|| Some((time.as_column()?, TimeUnit::Day)))?;
            return Some((column, std::cmp::max_by_key(unit, TimeUnit::Day, |&unit| unit as u8)));
        }
        ExprKind::Call(Function::DateTrunc(unit), all) => (all.first()?, *unit),
        ExprKind::Call(Function::Extract(part), all) => (
            all.first()?,
            match part {
                DatePart::Unit(TimeUnit::Second | TimeUnit::Millisecond) | DatePart::Epoch => {
                    return None;
                }
                DatePart::Unit(unit) => *unit,
                DatePart::IsoYear => TimeUnit::Week,
                DatePart::Century => TimeUnit::Year,
                DatePart::DayOfWeek | DatePart::IsoDayOfWeek | DatePart::DayOfYear => TimeUnit::Day,
            },
        ),
        _ => return None,
    };
    match &operand.kind {
        ExprKind::Cast(date) if date.data_type == DataType::Date => Some((date.as_column()?, unit)),
        _ => Some((operand.as_column()?, unit)),
    }
}
