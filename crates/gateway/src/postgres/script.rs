//! Several statements in one message.
//!
//! PostgreSQL runs none of them if one has a syntax error, and undoes the uncommitted writes before
//! any other error. Nothing can be undone here, so a script that writes is planned before it runs.

use std::collections::BTreeMap;

use pcube_model::{Error, ErrorCode, Result, Schema};
use pcube_sql::{Catalog, Statement};

use super::{command::Command, transaction::Control};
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
    backend
        .call(|database| {
            let tables = database.tables()?.into_iter().map(|table| (table.name, table.schema));
            rehearse(steps, Tables(tables.collect()))
        })
        .await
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
        match step.as_ref().map_err(Error::clone).and_then(|command| tables.follow(command)) {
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

/// The tables as they will be after the statements so far.
#[derive(Default)]
pub(super) struct Tables(BTreeMap<String, Schema>);

impl Tables {
    fn follow(&mut self, command: &Command) -> Result<()> {
        let Command::Database(sql) = command else { return Ok(()) };
        match pcube_sql::describe(sql, self, &[])?.statement {
            Statement::CreateTable(create) => {
                _ = self.0.entry(create.table).or_insert(create.schema)
            }
            Statement::DropTable { table, .. } => _ = self.0.remove(&table),
            Statement::AddColumn { table, field, .. } => {
                if let Some(Schema { fields }) = self.0.get_mut(&table)
                    && fields.iter().all(|known| known.name != field.name)
                {
                    fields.push(field);
                }
            }
            _ => {}
        }
        Ok(())
    }
}

impl Catalog for Tables {
    fn schema(&self, table: &str) -> Option<&Schema> {
        self.0.get(table)
    }

    fn tables(&self) -> Vec<String> {
        self.0.keys().cloned().collect()
    }

    /// No foreseeable error depends on it.
    fn now(&self) -> i64 {
        0
    }
}
