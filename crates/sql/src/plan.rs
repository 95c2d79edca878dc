//! Tells which statement a text is, and hands it to its module.

use std::cell::RefCell;

use pcube_model::{DataType, Error, Result};

use crate::{
    Catalog, Parameter, RegionStatement, Statement, Transaction,
    context::{Context, Parameters},
    cubes,
    errors::{self, syntax, unsupported, unsupported_but},
    insert,
    limits::{MAX_PARAMETERS, MAX_STATEMENT_BYTES, at_most, statement_too_long},
    names::{self, Table},
    regions, select, session,
    syntax::{self, Reader, lexer::skip_blank},
    tables, writes,
};

const VERBS: &[&str] = &[
    "SELECT", "INSERT", "UPDATE", "DELETE", "TRUNCATE", "CREATE", "DROP", "ALTER", "OPTIMIZE",
    "ADVISE", "DESCRIBE", "EXPLAIN", "SHOW", "SET", "RESET", "CANCEL", "BEGIN", "COMMIT",
    "ROLLBACK",
];

/// Statements of other databases, and what to do instead.
const FOREIGN_VERBS: &[(&[&str], &str)] = &[
    (&["COPY", "LOAD", "IMPORT", "EXPORT"], "use `pcube load` and `pcube export`"),
    (&["VACUUM", "ANALYZE", "REINDEX", "CLUSTER", "CHECKPOINT"], "use OPTIMIZE"),
    (&["MERGE", "UPSERT", "REPLACE"], "use DELETE and INSERT"),
    (&["GRANT", "REVOKE"], "access is by token"),
    (&["SAVEPOINT", "RELEASE", "LOCK"], "each statement commits by itself"),
    (&["PREPARE", "EXECUTE", "DEALLOCATE", "DECLARE", "FETCH"], "send parameters with a statement"),
    (&["WITH", "VALUES", "TABLE", "FROM", "PIVOT"], "a query starts with SELECT"),
    (&["CALL", "COMMENT", "DO", "LISTEN", "NOTIFY", "PRAGMA", "USE"], "see the SQL reference"),
];

/// What a statement takes and gives, found without running it.
#[derive(Clone, Debug)]
pub struct Description {
    /// The type of each parameter. It is `TEXT` where nothing calls for another.
    pub parameters: Vec<DataType>,
    /// The statement with stand-ins for its parameters: good for its kind and columns only.
    pub statement: Statement,
}

/// Checks one statement, which may end with `;`.
pub fn plan(sql: &str, catalog: &dyn Catalog, parameters: &[Parameter]) -> Result<Statement> {
    text(sql, &Context::new(catalog, Parameters::Given(parameters)))
}

/// Checks one statement without its parameters' values. `declared` gives the types that the client
/// has chosen; the others follow from where the parameters stand.
pub fn describe(
    sql: &str,
    catalog: &dyn Catalog,
    declared: &[Option<DataType>],
) -> Result<Description> {
    at_most(MAX_PARAMETERS, declared.len(), "parameters")?;
    let types = RefCell::new(declared.to_vec());
    let statement = text(sql, &Context::new(catalog, Parameters::Described(&types)))?;
    let parameters = types.take().into_iter().map(|known| known.unwrap_or(DataType::Text));
    Ok(Description { parameters: parameters.collect(), statement })
}

/// What a statement is called, such as `DROP TABLE`, going by its first words alone.
pub fn command(sql: &str) -> String {
    let (verb, rest) = first_word(sql);
    match &*verb {
        "ALTER" if regions::summarizes(sql) => "SUMMARIZE".into(),
        "CREATE" | "DROP" | "ALTER" => format!("{verb} {}", first_word(rest).0),
        _ => verb,
    }
}

/// In capitals, and what follows it.
fn first_word(text: &str) -> (String, &str) {
    let text = skip_blank(text);
    let end = text.find(|letter: char| !letter.is_ascii_alphabetic()).unwrap_or(text.len());
    (text[..end].to_ascii_uppercase(), &text[end..])
}

fn text(sql: &str, context: &Context) -> Result<Statement> {
    if sql.len() > MAX_STATEMENT_BYTES {
        return Err(statement_too_long());
    }
    match insert::split(sql) {
        Some((head, rows)) => insert::insert(head, rows, context),
        None => syntax::read(sql, |reader| statement(reader, context)),
    }
    .map_err(errors::shorten)
}

fn statement(reader: &mut Reader, context: &Context) -> Result<Statement> {
    if reader.at_end() {
        return Ok(Statement::Empty);
    }
    let key = writes::key(reader, context)?;
    let verb = reader.word().ok_or_else(|| reader.unexpected("a statement"))?.to_ascii_uppercase();
    reader.next_token();
    let catalog = context.catalog;
    if key.is_none()
        && let Some(statement) = cubes::statement(&verb, reader, catalog)?
    {
        return Ok(Statement::Cube(statement));
    }
    if key.is_none()
        && let Some(statement) = regions::statement(&verb, reader, context)?
    {
        return Ok(statement);
    }
    match (verb.as_str(), key) {
        ("INSERT", _) => Err(insert::without_values(reader, context)),
        ("UPDATE", key) => writes::update(reader, context, key),
        ("DELETE", key) => writes::delete(reader, context, key),
        ("TRUNCATE", key) => writes::truncate(reader, context, key),
        (_, Some(_)) => Err(syntax("WITH KEY goes before INSERT, UPDATE, DELETE or TRUNCATE")),
        ("SELECT", _) => select::select(reader, context),
        ("EXPLAIN", _) => explain(reader, context),
        ("CREATE", _) if reader.eat("TABLE") => tables::create(reader, catalog),
        ("DROP", _) if reader.eat("TABLE") => tables::drop(reader, catalog),
        ("ALTER", _) if reader.eat("TABLE") => alter_table(reader, context),
        ("CREATE" | "DROP" | "ALTER", _) => Err(unknown_object(&verb, reader)),
        ("OPTIMIZE", _) => table(reader, catalog).map(|table| Statement::Optimize { table }),
        ("DESCRIBE" | "DESC", _) => {
            table(reader, catalog).map(|table| Statement::Describe { table })
        }
        ("SHOW", _) => session::show(reader, catalog),
        ("SET", _) => session::set(reader),
        ("RESET", _) => session::reset(reader),
        ("CANCEL", _) => session::cancel(reader),
        ("BEGIN" | "START", _) => session::transaction(reader, Transaction::Begin),
        ("COMMIT" | "END", _) => session::transaction(reader, Transaction::Commit),
        ("ROLLBACK" | "ABORT", _) => session::transaction(reader, Transaction::Rollback),
        _ => Err(unknown_verb(&verb)),
    }
}

fn table(reader: &mut Reader, catalog: &dyn Catalog) -> Result<String> {
    reader.eat("TABLE");
    Ok(Table::get(catalog, &reader.table_name()?)?.name)
}

fn explain(reader: &mut Reader, context: &Context) -> Result<Statement> {
    let analyze = select::explain_options(reader)?;
    if !reader.eat("SELECT") {
        return Err(match reader.word() {
            Some(word) => unsupported(format!("EXPLAIN {word}")),
            None => reader.unexpected("SELECT"),
        });
    }
    match select::select(reader, context)? {
        Statement::Select(plan) => Ok(Statement::Explain { analyze, plan }),
        _ => Err(unsupported_but("EXPLAIN without FROM", "such a query has no plan")),
    }
}

fn alter_table(reader: &mut Reader, context: &Context) -> Result<Statement> {
    let table = Table::get(context.catalog, &reader.table_name()?)?;
    if reader.eat("ADD") {
        return tables::add_column(reader, table);
    }
    if reader.eat("SUMMARIZE") {
        return Ok(Statement::Region(RegionStatement::Summarize(regions::once(
            reader, context, table,
        )?)));
    }
    Err(match reader.word() {
        Some(word) => {
            unsupported_but(format!("ALTER TABLE ... {word}"), "only ADD COLUMN and SUMMARIZE are")
        }
        None => reader.unexpected("ADD COLUMN or SUMMARIZE"),
    })
}

fn unknown_object(verb: &str, reader: &Reader) -> Error {
    let Some(word) = reader.word() else { return reader.unexpected("TABLE") };
    let hint = match (
        word.to_ascii_uppercase().as_str(),
        names::nearest(word, ["TABLE", "CUBE", "HIERARCHY"].into_iter()),
    ) {
        ("INDEX", _) => "a table is indexed by its dimensions".into(),
        ("OR", _) => "use DROP TABLE IF EXISTS first".into(),
        (_, Some(nearest)) => format!("did you mean {verb} {nearest}?"),
        _ => return unsupported(format!("{verb} {word}")),
    };
    unsupported_but(format!("{verb} {word}"), hint)
}

fn unknown_verb(verb: &str) -> Error {
    if let Some((_, cure)) = FOREIGN_VERBS.iter().find(|(verbs, _)| verbs.contains(&verb)) {
        return unsupported_but(format!("a statement that starts with {verb}"), cure);
    }
    let hint = names::suggestion(verb, "statements", VERBS.iter().copied());
    syntax(format!("no statement starts with {verb}{hint}"))
}
