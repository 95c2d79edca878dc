//! The settings that a client asks for as it connects. Each is honoured, or the client is refused.

use std::{collections::BTreeMap, time::Duration};

use pcube_ingest::DateOrder;
use pcube_model::{Error, Result, parse};
use pcube_protocol::Session;
use pcube_sql::{Setting, SettingName, Statement};

use super::{syntax::unsupported, tables::Tables};

/// The settings that clients are told at the start. They choose what to send by the version.
pub(super) const REPORTED: [(&str, &str); 10] = [
    ("server_version", concat!("15.0 (pcube ", env!("CARGO_PKG_VERSION"), ")")),
    ("server_encoding", "UTF8"),
    ("client_encoding", "UTF8"),
    ("DateStyle", "ISO, MDY"),
    ("IntervalStyle", "postgres"),
    ("TimeZone", "UTC"),
    ("integer_datetimes", "on"),
    ("standard_conforming_strings", "on"),
    ("default_transaction_read_only", "off"),
    ("in_hot_standby", "off"),
];

/// The settings that clients ask for with `SHOW`.
const SHOWN: [(&str, &str); 7] = [
    ("application_name", ""),
    ("server_version_num", "150000"),
    ("search_path", "public"),
    ("max_identifier_length", "255"),
    ("statement_timeout", "0"),
    ("transaction_isolation", "read committed"),
    ("default_transaction_isolation", "read committed"),
];

/// How the names of PostgreSQL's settings start that change no result here: those of its planner,
/// memory, logs, locks and idle sessions.
const INERT: &[&str] = &[
    "application_name",
    "check_function_bodies",
    "cpu_",
    "cursor_tuple_fraction",
    "deadlock_timeout",
    "default_statistics_target",
    "default_transaction_deferrable",
    "effective_",
    "enable_",
    "escape_string_warning",
    "from_collapse_limit",
    "geqo",
    "idle_",
    "jit",
    "join_collapse_limit",
    "lc_messages",
    "lc_monetary",
    "lock_timeout",
    "log_",
    "maintenance_work_mem",
    "max_parallel_",
    "plan_cache_mode",
    "random_page_cost",
    "row_security",
    "seq_page_cost",
    "synchronize_seqscans",
    "synchronous_commit",
    "tcp_",
    "temp_",
    "work_mem",
];

/// The session that a start-up message asks for. Its `options` come last, so that a user can
/// overrule what a driver sends unasked.
pub(super) fn session(parameters: &BTreeMap<String, String>) -> Result<Session> {
    let given = |name| parameters.get(name).map_or("", String::as_str);
    let variables =
        REPORTED.into_iter().chain(SHOWN).chain([("session_authorization", given("user"))]);
    let variables = variables.map(|(name, value)| (name.to_lowercase(), value.into())).collect();
    let mut session = Session { variables, ..Session::default() };
    for (name, value) in parameters {
        if !["user", "database", "options"].contains(&name.as_str()) && !name.starts_with("_pq_.") {
            set(&mut session, name, value)?;
        }
    }
    let mut words = words(given("options")).into_iter();
    while let Some(word) = words.next() {
        let switch = match word.strip_prefix("-c").or(word.strip_prefix("--")) {
            Some("") => words.next().unwrap_or_default(),
            rest => rest.unwrap_or(&word).into(),
        };
        let (name, value) = switch.split_once('=').ok_or_else(|| {
            Error::invalid(format!("options takes -c name=value, not {switch:?}"))
        })?;
        set(&mut session, &name.replace('-', "_"), value)?;
    }
    Ok(session)
}

/// Splits at the spaces that no backslash protects.
fn words(options: &str) -> Vec<String> {
    let mut words = Vec::new();
    let mut word = String::new();
    let mut chars = options.chars();
    while let Some(char) = chars.next() {
        match char {
            '\\' => word.extend(chars.next()),
            _ if char.is_whitespace() => words.push(std::mem::take(&mut word)),
            _ => word.push(char),
        }
    }
    words.into_iter().chain([word]).filter(|word| !word.is_empty()).collect()
}

fn set(session: &mut Session, name: &str, value: &str) -> Result<()> {
    let name = name.to_lowercase();
    let lower = value.to_lowercase();
    let items: Vec<_> = lower.split(',').map(|item| item.trim_matches([' ', '"', '\''])).collect();
    let refuse = |rule| Err(unsupported(format!("{name} = {value:?} is not supported: {rule}")));
    let kept = match (name.as_str(), &items[..]) {
        ("timezone", _) => value,
        ("statement_timeout", _) if duration(value).is_some() => value,
        ("statement_timeout", _) => return refuse("give a time such as 30s"),
        ("default_transaction_read_only", _) => match parse::boolean(value) {
            Some(true) => "on",
            Some(false) => "off",
            None => return refuse("it is on or off"),
        },
        // SQL_ASCII asks for the server's bytes as they are.
        ("client_encoding", ["utf8" | "utf-8" | "utf_8" | "unicode" | "sql_ascii"]) => "UTF8",
        ("datestyle", _) => {
            match items.iter().filter(|&&item| item != "iso").collect::<Vec<_>>()[..] {
                [] | [&("mdy" | "us")] => "ISO, MDY",
                [&("dmy" | "euro" | "european")] => "ISO, DMY",
                [&"ymd"] => "ISO, YMD",
                _ => return refuse("dates are always written in the ISO style"),
            }
        }
        ("search_path", _) if items.contains(&"public") => value,
        ("default_transaction_isolation", ["read committed" | "read uncommitted"]) => value,
        ("default_transaction_isolation", _) => return refuse("it is always read committed"),
        ("replication" | "transform_null_equals", _) => match parse::boolean(value) {
            Some(false) => "off",
            _ => return refuse("it is always off"),
        },
        // A name with a dot is the application's own.
        _ if name.contains('.') || INERT.iter().any(|start| name.starts_with(start)) => value,
        _ => {
            if let Statement::Set(settings) = pcube_sql::assign(name.clone(), Some(value.into()))? {
                settings.into_iter().for_each(|setting| setting.apply(&mut session.limits));
                return Ok(());
            }
            value
        }
    };
    session.variables.insert(name, kept.into());
    Ok(())
}

/// If `sql` resets variables, gives them the values that the connection began with.
pub(super) fn reset(sql: &str, session: &mut Session, first: &Session) {
    match pcube_sql::plan(sql, &Tables::default(), &[]) {
        Ok(Statement::SetVariable { name, value: None }) => {
            session.variables.remove(&name);
            session
                .variables
                .extend(first.variables.get(&name).cloned().map(|value| (name, value)));
        }
        Ok(Statement::Set(settings)) if settings.len() == SettingName::ALL.len() => {
            session.variables.clone_from(&first.variables);
        }
        _ => {}
    }
}

/// The value of a variable, whose name is in lower case.
pub(super) fn get<'a>(session: &'a Session, name: &str) -> &'a str {
    session.variables.get(name).map_or("", String::as_str)
}

pub(super) fn is_read_only(session: &Session) -> bool {
    get(session, "default_transaction_read_only") == "on"
}

pub(super) fn statement_timeout(session: &Session) -> Option<Duration> {
    duration(get(session, "statement_timeout")).filter(|time| !time.is_zero())
}

pub(super) fn date_order(session: &Session) -> DateOrder {
    let order = get(session, "datestyle").rsplit(' ').next().and_then(|order| order.parse().ok());
    order.unwrap_or(DateOrder::MonthFirst)
}

fn duration(text: &str) -> Option<Duration> {
    match SettingName::Deadline.parse(text) {
        Ok(Setting::Deadline(time)) => Some(time.unwrap_or_default()),
        _ => None,
    }
}
