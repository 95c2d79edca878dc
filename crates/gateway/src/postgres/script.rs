//! Several statements in one message.
//!
//! PostgreSQL runs none of them if one has a syntax error, and undoes the uncommitted writes before
//! any other error. Nothing can be undone here, so a script that writes is planned before it runs.

use pcube_model::{ErrorCode, Result};

use super::{command::Command, tables::Tables, transaction::Control};
use crate::backend::Backend;

/// The first words of statements that certainly change nothing.
const READING: [&str; 7] = ["SELECT", "EXPLAIN", "SHOW", "DESCRIBE", "DESC", "SET", "RESET"];

/// The errors that do not depend on any value.
const FORESEEABLE: [ErrorCode; 4] = [
    ErrorCode::Unsupported,
    ErrorCode::UnknownTable,
    ErrorCode::UnknownColumn,
    ErrorCode::TypeMismatch,
];

/// What to run in turn, up to the first error.
pub(super) type Steps = Vec<Result<Command>>;

/// The steps of `script`, less the writes that a foreseeable error would follow.
pub(super) async fn steps(backend: &Backend, script: &str) -> Result<Steps> {
    let steps: Steps = pcube_sql::split(script)?.into_iter().map(Command::parse).collect();
    if !steps.iter().rev().skip(1).flatten().any(may_write) {
        return Ok(steps);
    }
    backend.call(|database| rehearse(steps, Tables::new(database.tables()?))).await
}

fn may_write(command: &Command) -> bool {
    match command {
        Command::Database(sql) => !READING.contains(&pcube_sql::command(sql).as_str()),
        Command::Copy(_) => true,
        _ => false,
    }
}

fn rehearse(mut steps: Steps, mut tables: Tables) -> Result<Steps> {
    let mut first_uncommitted = None;
    let mut failure = None;
    for (position, step) in steps.iter().enumerate() {
        let planned = match step {
            Ok(Command::Database(sql)) => tables.follow(sql),
            Ok(_) => Ok(()),
            Err(error) => Err(error.clone()),
        };
        match planned {
            Err(error) if error.code == ErrorCode::Syntax => return Err(error),
            Err(error) => _ = failure.get_or_insert((first_uncommitted, error)),
            Ok(()) => {}
        }
        match step {
            Ok(Command::Transaction(Control::Commit)) => first_uncommitted = None,
            Ok(command) if may_write(command) => _ = first_uncommitted.get_or_insert(position),
            _ => {}
        }
    }
    if let Some((Some(position), error)) = failure
        && FORESEEABLE.contains(&error.code)
    {
        steps.truncate(position);
        steps.push(Err(error));
    }
    Ok(steps)
}
