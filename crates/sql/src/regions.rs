//! The statements about summarized regions.

use std::sync::Arc;

use pcube_model::{
    Age, DataType, Error, Expr, Field, Interval, MAX_CELL_KEYS, Model, Policy, Recipe, Result,
    Summarize,
};

use crate::{
    Statement,
    bind::Binder,
    context::Context,
    cubes::{MAX_MEASURES, max_error},
    errors::mismatch,
    limits::at_most,
    names::{Table, fold, new_name},
    syntax::{self, Options, Reader},
};

/// The most rows that `SHOW OUTLIERS` and `SHOW MODELS` give.
const MAX_LIMIT: usize = 100_000;

/// A statement about summarized regions.
#[derive(Clone, Debug)]
pub enum RegionStatement {
    /// `ALTER TABLE ... SUMMARIZE`, `CREATE POLICY` or `CREATE SIEVE`.
    Summarize(Summarizing),
    /// `EXPLAIN` of one of those.
    Explain(Summarizing),
    /// `DROP POLICY` or `DROP SIEVE`.
    DropPolicy {
        /// Its table.
        table: String,
        /// Its name.
        name: String,
        /// Whether it is no error if there is none.
        if_exists: bool,
    },
    /// `SHOW REGIONS [FROM table]`.
    Show(Option<String>),
    /// `SHOW POLICIES [FROM table]`.
    ShowPolicies(Option<String>),
    /// `SHOW OUTLIERS FROM table`, and the most rows to give.
    ShowOutliers(String, usize),
    /// `SHOW MODELS FROM table`, and the most rows to give.
    ShowModels(String, usize),
}

/// What is to be summarized, and in which table.
#[derive(Clone, Debug)]
pub enum Summarizing {
    /// Now.
    Once(String, Summarize),
    /// Now and from now on.
    Standing(String, Policy),
}

impl RegionStatement {
    pub(crate) fn writes(&self) -> bool {
        matches!(self, Self::Summarize(_) | Self::DropPolicy { .. })
    }
}

/// Whether the statement replaces rows by cells, which cannot be undone. `EXPLAIN` previews it.
pub fn summarizes(sql: &str) -> bool {
    let mut found = false;
    // Only the start is read, so the rest is of no account.
    drop(syntax::read(sql, |reader| {
        found = reader.eat_any(&["CREATE POLICY", "CREATE SIEVE"])
            || reader.eat("ALTER TABLE") && reader.table_name().is_ok() && reader.sees("SUMMARIZE");
        Ok(())
    }));
    found
}

/// Reads the statement that starts with `verb`, if it is about regions and is no `ALTER TABLE`.
pub(crate) fn statement(
    verb: &str,
    reader: &mut Reader,
    context: &Context,
) -> Result<Option<Statement>> {
    use RegionStatement as R;
    Ok(Some(Statement::Region(match verb {
        "CREATE" if reader.eat("POLICY") => R::Summarize(policy(reader, context, true)?),
        "CREATE" if reader.eat("SIEVE") => R::Summarize(policy(reader, context, false)?),
        "EXPLAIN" if reader.eat("CREATE POLICY") => R::Explain(policy(reader, context, true)?),
        "EXPLAIN" if reader.eat("CREATE SIEVE") => R::Explain(policy(reader, context, false)?),
        "EXPLAIN" if reader.eat("ALTER TABLE") => {
            let table = table(reader, context)?;
            reader.expect("SUMMARIZE")?;
            R::Explain(once(reader, context, table)?)
        }
        "DROP" if reader.eat_any(&["POLICY", "SIEVE"]) => {
            let (if_exists, name) = (reader.eat("IF EXISTS"), fold(&reader.name("its name")?));
            reader.expect("ON")?;
            R::DropPolicy { table: table(reader, context)?.name, name, if_exists }
        }
        "SHOW" if reader.eat("REGIONS") => R::Show(from(reader, context)?),
        "SHOW" if reader.eat_any(&["POLICIES", "SIEVES"]) => {
            R::ShowPolicies(from(reader, context)?)
        }
        "SHOW" if reader.eat("OUTLIERS") => listing(reader, context, R::ShowOutliers, 20)?,
        "SHOW" if reader.eat("MODELS") => listing(reader, context, R::ShowModels, 1000)?,
        _ => return Ok(None),
    })))
}

/// Reads what follows `ALTER TABLE table SUMMARIZE`.
pub(crate) fn once(reader: &mut Reader, context: &Context, table: Table) -> Result<Summarizing> {
    let summarize = summarize(reader, context, &table)?;
    Ok(Summarizing::Once(table.name, summarize))
}

fn table<'a>(reader: &mut Reader, context: &Context<'a>) -> Result<Table<'a>> {
    Table::get(context.catalog, &reader.table_name()?)
}

fn from(reader: &mut Reader, context: &Context) -> Result<Option<String>> {
    reader
        .eat_any(&["FROM", "ON", "IN", "FOR"])
        .then(|| Ok(table(reader, context)?.name))
        .transpose()
}

fn listing(
    reader: &mut Reader,
    context: &Context,
    show: fn(String, usize) -> RegionStatement,
    usual: usize,
) -> Result<RegionStatement> {
    let table = from(reader, context)?.ok_or_else(|| reader.unexpected("FROM"))?;
    let limit =
        if reader.eat("LIMIT") { Options::value(reader)?.parse().ok() } else { Some(usual) };
    let invalid = || Error::invalid(format!("LIMIT must be a whole number up to {MAX_LIMIT}"));
    Ok(show(table, limit.filter(|&limit| limit <= MAX_LIMIT).ok_or_else(invalid)?))
}

fn policy(reader: &mut Reader, context: &Context, by_age: bool) -> Result<Summarizing> {
    let name = new_name(&reader.name("its name")?)?;
    reader.expect("ON")?;
    let table = table(reader, context)?;
    let age = by_age.then(|| age(reader, &table)).transpose()?;
    let policy = Policy { name, age, summarize: summarize(reader, context, &table)? };
    match age {
        Some(age) if policy.summarize.recipe.key_rising_with(age.column).is_none() => {
            let column = &table.field(age.column).name;
            Err(Error::invalid(format!(
                "a policy's cells must have an age too; add a key such as date_trunc('day', {column})"
            )))
        }
        None if policy.summarize.recipe.max_error.is_some() => Err(Error::invalid(
            "a sieve's cells are exact, since every write may add to them; to model them once they \
             are old, add a policy with max_error",
        )),
        _ => Ok(Summarizing::Standing(table.name, policy)),
    }
}

fn age(reader: &mut Reader, table: &Table) -> Result<Age> {
    reader.expect("WHEN")?;
    let column = table.column(&reader.name("a column's name")?)?;
    let Field { name, data_type } = table.field(column);
    if !data_type.is_temporal() {
        return Err(mismatch(format!(
            "an age needs a DATE or TIMESTAMP, and {name} is {data_type}"
        )));
    }
    reader.expect("OLDER THAN")?;
    reader.eat("INTERVAL");
    let interval = Interval::parse(&reader.string("an interval, such as '90 days'")?)?;
    if interval.months < 0 || interval.micros < 0 {
        return Err(Error::invalid(format!("an age cannot be negative, as '{interval}' is")));
    }
    Ok(Age { column, interval })
}

fn summarize(reader: &mut Reader, context: &Context, table: &Table) -> Result<Summarize> {
    let mut binder = Binder::new(context, Some(table), None);
    let filter = binder.filter(reader.expr_after("WHERE")?.as_ref(), "WHERE")?;
    reader.expect("BY")?;
    let keys = expressions(reader, &mut binder, "BY", MAX_CELL_KEYS)?;
    let keep = reader.eat("KEEP").then(|| expressions(reader, &mut binder, "KEEP", MAX_MEASURES));
    let keep = keep.transpose()?.unwrap_or_default();
    if let Some(text) = keep.iter().find(|measure| measure.data_type == DataType::Text) {
        let text = text.display(binder.fields());
        return Err(mismatch(format!(
            "KEEP takes numbers and times, and {text} is TEXT; put it in BY"
        )));
    }
    let recipe = with_options(reader, Recipe { keys, keep, max_error: None, models: Vec::new() })?;
    Ok(Summarize { filter, recipe: Arc::new(recipe) })
}

fn expressions(
    reader: &mut Reader,
    binder: &mut Binder,
    clause: &'static str,
    most: usize,
) -> Result<Vec<Expr>> {
    let all = reader.parenthesized(|reader| binder.row_expr(&reader.expr()?, clause))?;
    at_most(most, all.len(), &format!("expressions in {clause}"))?;
    for (at, expr) in all.iter().enumerate() {
        let shown = expr.display(binder.fields());
        if all[..at].contains(expr) {
            return Err(Error::invalid(format!("{clause} lists {shown} twice")));
        }
        if expr.columns().is_empty() {
            return Err(Error::invalid(format!(
                "{clause} takes columns and expressions of them, not {shown}"
            )));
        }
    }
    Ok(all)
}

fn with_options(reader: &mut Reader, recipe: Recipe) -> Result<Recipe> {
    let options = Options::read(reader, &["max_error", "model"])?;
    let an_error = "a positive amount, or a share of the mean cell, such as '3%'";
    let max_error = options.parsed("max_error", an_error, max_error)?;
    let a_model = format!("auto, exact or one of {}", Model::ALL.map(Model::name).join(", "));
    let models = options.parsed("model", &a_model, |name| match name.to_lowercase().as_str() {
        "auto" => Some(Model::ALL.to_vec()),
        "exact" => Some(Vec::new()),
        name => Model::ALL.into_iter().find(|model| model.name() == name).map(|model| vec![model]),
    })?;
    match (max_error, models.unwrap_or(Model::ALL.to_vec())) {
        (None, models) if models.len() == 1 => {
            Err(Error::invalid("a model needs a max_error to keep to"))
        }
        (None, _) => Ok(recipe),
        (Some(_), models) if models.is_empty() => Ok(recipe),
        (Some(_), _) if !recipe.keep.iter().any(|measure| measure.data_type.is_numeric()) => {
            Err(Error::invalid(
                "max_error applies to sums, and KEEP lists no number; counts are always exact",
            ))
        }
        (max_error, models) => Ok(Recipe { max_error, models, ..recipe }),
    }
}
