//! Runs the statements of one session and prints what they give.

use std::{cell::RefCell, io};

use pcube_model::{Batch, Error, ErrorCode, Field, Result};
use pcube_protocol::{Cancel, Database, Frame, Outcome, Request, Session};

use crate::{
    exit::Exit,
    interrupt::Interrupt,
    output::{Format, Output},
};

/// How many rows are printed at a time, which bounds their text and the wait after Ctrl-C.
const ROWS_AT_ONCE: usize = 256;

pub struct Runner<'a> {
    database: &'a dyn Database,
    session: Session,
    output: Output,
    interrupt: Interrupt,
    key: Option<String>,
    statements_run: u64,
}

impl<'a> Runner<'a> {
    pub fn new(database: &'a dyn Database, format: Format, key: Option<String>) -> Result<Self> {
        let (output, interrupt) = (Output::new(format), Interrupt::install()?);
        Ok(Self {
            database,
            session: Session::default(),
            output,
            interrupt,
            key,
            statements_run: 0,
        })
    }

    /// Runs `SET`, silently, so that a flag takes just what the statement does.
    pub fn set(&mut self, name: &str, value: &str) -> Result<()> {
        let request = Request::new(format!("SET {name} = '{}'", value.replace('\'', "''")));
        self.database.execute(&request, &mut self.session, &Cancel::default(), None).map(drop)
    }

    /// Runs a statement, or reports why it could not be read.
    pub fn run(&mut self, statement: Result<String>) -> Result<(), Exit> {
        let key = self.next_key();
        let Self { database, session, output, interrupt, .. } = self;
        let request = statement.map(|sql| Request { key, ..Request::new(sql) });
        let (outcome, interrupted) = interrupt.cancelling(|cancel| {
            let outcome = match request {
                Ok(request) => run_printing(*database, &request, session, cancel, output),
                Err(error) => Ok(Err(error)),
            };
            (outcome, cancel.is_cancelled())
        });
        let outcome = outcome?;
        let failed = outcome.is_err();
        match outcome {
            Ok(outcome) => output.outcome(outcome)?,
            Err(error) => output.error(&error)?,
        }
        match (interrupted, failed) {
            (true, _) => Err(Exit::Interrupted),
            (false, true) => Err(Exit::Reported),
            (false, false) => Ok(()),
        }
    }

    /// Each statement of a script has a key of its own, so a rerun resumes where it broke off.
    fn next_key(&mut self) -> Option<String> {
        self.statements_run += 1;
        self.key.as_ref().map(|key| match self.statements_run {
            1 => key.clone(),
            position => format!("{key}#{position}"),
        })
    }
}

/// Runs a statement, printing its frames and rows as they come. The outer error is the output's.
fn run_printing(
    database: &dyn Database,
    request: &Request,
    session: &mut Session,
    cancel: &Cancel,
    output: &mut Output,
) -> io::Result<Result<Outcome>> {
    let watches = output.watches();
    let streams = output.streams(&session.limits);
    let output = RefCell::new(output);
    let printed = RefCell::new(Ok(()));
    let cancel_on_failure = |result: io::Result<()>| {
        if result.is_err() {
            cancel.cancel();
            *printed.borrow_mut() = result;
        }
    };
    let mut watcher = |frame: Frame| cancel_on_failure(output.borrow_mut().frame(&frame));
    let mut sink = |columns: &[Field], batch: Batch| {
        let mut output = output.borrow_mut();
        for start in (0..batch.rows()).step_by(ROWS_AT_ONCE) {
            // A cancelled query still hands over all the rows that it has found.
            if cancel.is_cancelled() && output.has_begun() {
                return Err(Error::new(ErrorCode::Cancelled, "the query was cancelled"));
            }
            let rows = batch.slice(start..batch.rows().min(start + ROWS_AT_ONCE));
            cancel_on_failure(output.rows(columns, &rows));
        }
        Ok(())
    };
    let watcher = watches.then_some(&mut watcher as _);
    let outcome = match streams {
        true => database.stream(request, session, cancel, watcher, &mut sink),
        false => database.execute(request, session, cancel, watcher),
    };
    printed.into_inner().map(|()| outcome)
}
