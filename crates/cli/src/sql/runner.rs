//! Runs the statements of one session and prints what they give.

use pcube_model::Result;
use pcube_protocol::{Cancel, Database, Frame, Request, Session};

use crate::{
    exit::Exit,
    interrupt::Interrupt,
    output::{Format, Output},
};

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
        let (watched, mut shown) = (output.watches(), Ok(()));
        let (outcome, interrupted) = interrupt.cancelling(|cancel| {
            let mut watcher = |frame: Frame| {
                if let Err(error) = output.frame(&frame) {
                    shown = Err(error);
                    cancel.cancel();
                }
            };
            let outcome = statement.and_then(|sql| {
                let request = Request { key, ..Request::new(sql) };
                database.execute(&request, session, cancel, watched.then_some(&mut watcher))
            });
            (outcome, cancel.is_cancelled())
        });
        shown?;
        match &outcome {
            Ok(outcome) => output.outcome(outcome)?,
            Err(error) => output.error(error)?,
        }
        match outcome {
            _ if interrupted => Err(Exit::Interrupted),
            Ok(_) => Ok(()),
            Err(_) => Err(Exit::Reported),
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
