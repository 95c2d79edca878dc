//! Runs each script in `tests/sql` against a fresh embedded database.
//!
//! A cell that is not yet known is printed as its estimate and its interval: `5[0..9]`.

use std::{future::ready, path::Path};

use pcube_bounds::Cell;
use pcube_coordinator::{Config, Node};
use pcube_model::{DataType, Error, Value};
use pcube_protocol::{Cancel, Database, Outcome, Request, Session};
use sqllogictest::{DB, DBOutput, DefaultColumnType, Runner, strict_column_validator};

struct Connection {
    node: Node,
    session: Session,
}

impl DB for Connection {
    type Error = Error;
    type ColumnType = DefaultColumnType;

    fn run(&mut self, sql: &str) -> Result<DBOutput<DefaultColumnType>, Error> {
        let request = Request::new(sql);
        let frame =
            match self.node.execute(&request, &mut self.session, &Cancel::default(), None)? {
                Outcome::Changed(changed) => return Ok(DBOutput::StatementComplete(changed.rows)),
                Outcome::Rows(frame) => frame,
            };
        let types = || frame.columns.iter().map(|column| column.data_type);
        let print_row = |row: &Vec<Cell>| row.iter().zip(types()).map(print).collect();
        let rows = frame.answer.rows.iter().map(print_row).collect();
        Ok(DBOutput::Rows { types: types().map(letter).collect(), rows })
    }
}

fn letter(data_type: DataType) -> DefaultColumnType {
    match data_type {
        _ if data_type.is_integer() => DefaultColumnType::Integer,
        _ if data_type.is_numeric() => DefaultColumnType::FloatingPoint,
        _ => DefaultColumnType::Text,
    }
}

fn print((cell, data_type): (&Cell, DataType)) -> String {
    let end = |end: &Option<Value>| {
        end.as_ref().map_or(String::new(), |end| end.display(data_type).to_string())
    };
    match cell {
        Cell::Known(Value::Null) => "NULL".into(),
        Cell::Known(Value::Text(text)) if text.is_empty() => "(empty)".into(),
        Cell::Known(value) => value.display(data_type).to_string(),
        Cell::Bounded { lo, est, hi, .. } => format!("{}[{}..{}]", end(est), end(lo), end(hi)),
    }
}

fn run(script: &Path) -> Result<(), String> {
    let folder = tempfile::tempdir().map_err(|error| error.to_string())?;
    let mut runner = Runner::new(|| {
        let node = Node::open(Config::standalone(folder.path()), None);
        ready(node.map(|node| Connection { node, session: Session::default() }))
    });
    runner.with_column_validator(strict_column_validator);
    let records = sqllogictest::parse_file(script).map_err(|error| error.to_string())?;
    let failures: Vec<_> =
        records.into_iter().filter_map(|record| runner.run(record).err()).collect();
    let failures: Vec<_> =
        failures.iter().map(|failure| failure.display(false).to_string()).collect();
    if failures.is_empty() { Ok(()) } else { Err(failures.join("\n")) }
}

#[test]
fn every_script_gives_its_results() {
    let scripts = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/sql").read_dir().unwrap();
    let outcomes: Vec<_> = scripts.map(|script| run(&script.unwrap().path())).collect();
    assert!(!outcomes.is_empty());
    let failures: Vec<_> = outcomes.into_iter().filter_map(Result::err).collect();
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}
