//! `SET`, `RESET`, `SHOW` and the transaction statements.

use pcube_model::{Error, Result};
use sqlparser::tokenizer::Token;

use crate::{
    Catalog, CubeStatement, SettingName, Show, Statement, Transaction,
    errors::unsupported_but,
    limits::{MAX_NAME_BYTES, at_most},
    names::{Table, suggestion},
    syntax::{Options, Reader},
};

/// The options that PostgreSQL drivers set as they connect, each with the values under which it
/// asks for nothing but what pcube does anyway. An empty list allows any value.
const DRIVER_VARIABLES: &[(&str, &[&str])] = &[
    ("application_name", &[]),
    ("bytea_output", &[]),
    ("client_encoding", &["UTF8", "UTF-8", "UNICODE"]),
    ("client_min_messages", &[]),
    ("datestyle", &["ISO", "ISO, MDY", "ISO, YMD", "ISO, DMY"]),
    ("extra_float_digits", &["1", "2", "3"]),
    ("intervalstyle", &[]),
    ("search_path", &["public", "$user, public", "public, pg_catalog", "pg_catalog, public"]),
    ("standard_conforming_strings", &["on"]),
    ("statement_timeout", &["0"]),
    ("timezone", &["UTC", "Etc/UTC", "GMT", "+00:00", "0"]),
];

const LISTS: [&str; 10] = [
    "tables",
    "shards",
    "nodes",
    "queries",
    "cubes",
    "hierarchies",
    "regions",
    "policies",
    "outliers",
    "models",
];

/// The error for a `SHOW` of something that is neither a list, an option nor a variable.
pub fn unknown_option(name: &str) -> Error {
    let known = SettingName::ALL.map(SettingName::name).into_iter().chain(LISTS);
    Error::invalid(format!("there is no {name:?} to show{}", suggestion(name, "choices", known)))
}

pub(crate) fn set(reader: &mut Reader) -> Result<Statement> {
    if let Some(scope) = ["LOCAL", "TRANSACTION"].iter().find(|scope| reader.sees(scope)) {
        return Err(unsupported_but(format!("SET {scope}"), "each statement commits by itself"));
    }
    reader.eat("SESSION");
    let is_phrase = reader.sees("TIME ZONE") || reader.sees("NAMES");
    let name = option_name(reader)?;
    if !reader.eat("TO") && !reader.eat_token(&Token::Eq) && !is_phrase {
        return Err(reader.unexpected("= or TO"));
    }
    let value = (!reader.eat("DEFAULT")).then(|| reader.list(Options::value)).transpose()?;
    assign(name, value.map(|parts| parts.join(", ")))
}

pub(crate) fn reset(reader: &mut Reader) -> Result<Statement> {
    match reader.eat("ALL") {
        true => Ok(Statement::Set(SettingName::ALL.map(SettingName::off).into())),
        false => assign(option_name(reader)?, None),
    }
}

fn option_name(reader: &mut Reader) -> Result<String> {
    let phrases = [
        ("TIME ZONE", "timezone"),
        ("NAMES", "client_encoding"),
        ("TRANSACTION ISOLATION LEVEL", "transaction_isolation"),
    ];
    match phrases.iter().find(|(phrase, _)| reader.eat(phrase)) {
        Some(&(_, name)) => Ok(name.into()),
        None => Ok(reader.name("an option's name")?.value.to_lowercase()),
    }
}

fn setting_named(name: &str) -> Option<SettingName> {
    SettingName::ALL.into_iter().find(|setting| setting.name() == name)
}

/// What `SET name = value` asks for. The name is in lower case, and no value means the default.
pub fn assign(name: String, value: Option<String>) -> Result<Statement> {
    if let Some(setting) = setting_named(&name) {
        let setting = value.map_or(Ok(setting.off()), |text| setting.parse(&text))?;
        return Ok(Statement::Set(vec![setting]));
    }
    let Some((_, allowed)) = DRIVER_VARIABLES.iter().find(|(known, _)| *known == name) else {
        let hint =
            suggestion(&name, "options", SettingName::ALL.map(SettingName::name).into_iter());
        return Err(Error::invalid(format!("there is no option {name:?}{hint}")));
    };
    if let Some(value) = &value {
        at_most(MAX_NAME_BYTES, value.len(), "bytes in an option's value")?;
        if !allowed.is_empty() && !allowed.iter().any(|text| text.eq_ignore_ascii_case(value)) {
            let cure = match name.as_str() {
                "statement_timeout" => "SET deadline stops a query with the bounds reached".into(),
                _ => format!("it is always {}", allowed[0]),
            };
            return Err(unsupported_but(format!("{name} = {value:?}"), cure));
        }
    }
    Ok(Statement::SetVariable { name, value })
}

pub(crate) fn show(reader: &mut Reader, catalog: &dyn Catalog) -> Result<Statement> {
    let name = option_name(reader)?;
    let mut table = || -> Result<Option<String>> {
        let named = reader.eat_any(&["FROM", "ON", "IN", "FOR"]);
        named.then(|| Ok(Table::get(catalog, &reader.table_name()?)?.name)).transpose()
    };
    Ok(match name.as_str() {
        "tables" => Statement::Show(Show::Tables),
        "shards" => Statement::Show(Show::Shards(table()?)),
        "nodes" => Statement::Show(Show::Nodes),
        "queries" => Statement::Show(Show::Queries),
        "cubes" => Statement::Cube(CubeStatement::Show(table()?)),
        "hierarchies" => Statement::Cube(CubeStatement::ShowHierarchies(table()?)),

        "columns" => match table()? {
            Some(table) => Statement::Describe { table },
            None => return Err(reader.unexpected("FROM")),
        },
        "all" => Statement::ShowSettings(SettingName::ALL.into()),
        _ => match setting_named(&name) {
            Some(setting) => Statement::ShowSettings(vec![setting]),
            None => Statement::ShowVariable(name),
        },
    })
}

pub(crate) fn cancel(reader: &mut Reader) -> Result<Statement> {
    reader.expect("QUERY")?;
    let id = Options::value(reader)?;
    id.parse()
        .map(Statement::Cancel)
        .map_err(|_| Error::invalid(format!("{id:?} is not a query's id; SHOW QUERIES lists them")))
}

pub(crate) fn transaction(reader: &mut Reader, kind: Transaction) -> Result<Statement> {
    reader.eat_any(&["WORK", "TRANSACTION"]);
    // These ask for no more than every statement gets.
    let modes =
        ["READ WRITE", "ISOLATION LEVEL READ COMMITTED", "ISOLATION LEVEL READ UNCOMMITTED"];
    while kind == Transaction::Begin && reader.eat_any(&modes) {
        reader.eat_token(&Token::Comma);
    }
    match reader.at_end() {
        true => Ok(Statement::Transaction(kind)),
        false => Err(unsupported_but(
            format!("{} in a transaction statement", reader.token(0)),
            "each statement commits by itself",
        )),
    }
}
