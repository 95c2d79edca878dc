//! `pcube sql`: statements from the command line, a pipe or a shell.

mod complete;
mod runner;
mod shell;

use std::io::{self, IsTerminal, Read};

use pcube_model::Error;
use pcube_protocol::Database;
use pcube_sql::Splitter;

use self::runner::Runner;
use crate::{exit::Exit, output::Format};

#[derive(clap::Args)]
pub struct Args {
    /// What to run. Without it, statements come from standard input: on a terminal, a shell
    statement: Option<String>,
    /// How to print results
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    /// Stop once every estimate is provably this close, such as 1%
    #[arg(long, value_name = "SHARE")]
    within: Option<String>,
    /// Stop after this long, such as 50ms, with the bounds reached
    #[arg(long, value_name = "TIME")]
    deadline: Option<String>,
    /// Stop after this many refinement steps on each shard
    #[arg(long, value_name = "STEPS")]
    budget: Option<u64>,
    /// Make the writes take effect once, however often the same statements are run
    #[arg(long)]
    key: Option<String>,
    /// Go on after a statement fails
    #[arg(long)]
    keep_going: bool,
}

pub fn run(args: Args, database: &dyn Database) -> Result<(), Exit> {
    let mut runner = Runner::new(database, args.format, args.key)?;
    let budget = args.budget.map(|steps| steps.to_string());
    for (name, value) in [("within", args.within), ("deadline", args.deadline), ("budget", budget)]
    {
        if let Some(value) = value {
            runner.set(name, &value)?;
        }
    }
    match args.statement {
        Some(statement) => script(statement.as_bytes(), &mut runner, args.keep_going),
        None if io::stdin().is_terminal() => shell::run(&mut runner, database),
        None => script(io::stdin().lock(), &mut runner, args.keep_going),
    }
}

/// Runs each statement as soon as its `;` has arrived.
fn script(mut input: impl Read, runner: &mut Runner, keep_going: bool) -> Result<(), Exit> {
    let (mut splitter, mut chunk) = (Splitter::default(), vec![0; 64 << 10]);
    let mut result = Ok(());
    loop {
        let length = (input.read(&mut chunk))
            .map_err(|error| Error::io("read", "standard input".as_ref(), &error))?;
        match length {
            0 => splitter.finish(),
            _ => splitter.push(&chunk[..length]),
        }
        for statement in &mut splitter {
            match runner.run(statement) {
                Err(Exit::Reported) if keep_going => result = Err(Exit::Reported),
                other => other?,
            }
        }
        if length == 0 {
            return result;
        }
    }
}
