//! The interactive shell.

use std::{env, path::PathBuf};

use pcube_model::{Error, ErrorCode};
use pcube_protocol::Database;
use pcube_sql::Splitter;
use rustyline::{
    Behavior, CompletionType, Config, Editor, error::ReadlineError, history::FileHistory,
};

use super::{complete::Completion, runner::Runner};
use crate::{exit::Exit, text::note};

const HELP: &str = "\
End a statement with ;  Tab completes names. Ctrl-C stops a query and keeps its bounds.

  SHOW TABLES;  DESCRIBE t;  EXPLAIN SELECT ...;
  SET within = '1%';      stop once every estimate is provably that close; 0 is exact
  SET deadline = '50ms';  stop then, with the bounds reached; 0 is none

  ~12 [10, 15]  an estimate, and an interval certain to hold the truth
  ?             before a row: it may not be in the exact answer

  \\d  list the tables    \\d t  describe one    \\q  leave (or Ctrl-D)";

pub fn run(runner: &mut Runner, database: &dyn Database) -> Result<(), Exit> {
    let (mut editor, history) = (editor(database).map_err(terminal_error)?, history_file());
    // History is a convenience: the shell works without a file that it can read or write.
    let _ = history.as_ref().map(|file| editor.load_history(file));
    note(format_args!("pcube {}. Type help for help.", env!("CARGO_PKG_VERSION")));
    loop {
        let entry = match read_entry(&mut editor) {
            Ok(entry) => entry,
            Err(ReadlineError::Interrupted) => continue,
            Err(ReadlineError::Eof) => return Ok(()),
            Err(error) => return Err(terminal_error(error).into()),
        };
        let _ = editor.add_history_entry(&entry);
        let _ = history.as_ref().map(|file| editor.append_history(file));
        match Entry::of(&entry) {
            Entry::Quit => return Ok(()),
            Entry::Help => note(HELP),
            Entry::Sql(sql) => run_entry(&sql, runner, &mut editor)?,
        }
    }
}

enum Entry {
    Quit,
    Help,
    Sql(String),
}

impl Entry {
    fn of(text: &str) -> Self {
        let command = text.trim().trim_end_matches(';');
        match (command.to_lowercase().as_str(), command.strip_prefix("\\d ")) {
            ("\\q" | "quit" | "exit", _) => Self::Quit,
            ("\\d" | "\\dt", _) => Self::Sql("SHOW TABLES;".into()),
            (_, Some(table)) => Self::Sql(format!("DESCRIBE {table};")),
            (word, _) if word == "help" || word.starts_with('\\') => Self::Help,
            _ => Self::Sql(text.into()),
        }
    }
}

/// Reads lines until they make a command or whole statements.
fn read_entry(editor: &mut Editor<Completion, FileHistory>) -> rustyline::Result<String> {
    let mut entry = editor.readline("pcube> ")?;
    while matches!(Entry::of(&entry), Entry::Sql(sql) if split(&sql).is_pending()) {
        entry = entry + "\n" + &editor.readline("  ...> ")?;
    }
    Ok(entry)
}

fn run_entry(
    sql: &str,
    runner: &mut Runner,
    editor: &mut Editor<Completion, FileHistory>,
) -> Result<(), Exit> {
    let run = |statement: pcube_model::Result<String>| {
        if let Some(sql) = statement.as_ref().ok().filter(|sql| pcube_sql::summarizes(sql)) {
            runner.run(Ok(format!("EXPLAIN {sql}")))?;
            let reply = editor.readline("This cannot be undone. Type yes to go on: ");
            if !reply.is_ok_and(|reply| reply.trim().eq_ignore_ascii_case("yes")) {
                note("Nothing was changed.");
                return Err(Exit::Reported);
            }
        }
        runner.run(statement)
    };
    match split(sql).try_for_each(run) {
        Err(Exit::Reported | Exit::Interrupted) => Ok(()),
        other => other,
    }
}

fn split(sql: &str) -> Splitter {
    let mut splitter = Splitter::default();
    splitter.push(sql.as_bytes());
    splitter.push(b"\n");
    splitter
}

fn editor(database: &dyn Database) -> rustyline::Result<Editor<Completion<'_>, FileHistory>> {
    let config = Config::builder()
        .behavior(Behavior::PreferTerm)
        .completion_type(CompletionType::List)
        .history_ignore_space(true)
        .max_history_size(2000)?;
    let mut editor = Editor::with_config(config.build())?;
    editor.set_helper(Some(Completion { database }));
    Ok(editor)
}

fn history_file() -> Option<PathBuf> {
    let chosen = env::var_os("PCUBE_HISTORY").map(PathBuf::from);
    chosen.or_else(|| Some(env::home_dir()?.join(".pcube_history")))
}

fn terminal_error(error: ReadlineError) -> Error {
    Error::new(ErrorCode::Io, format!("cannot use the terminal: {error}"))
}
