//! The command line, with a server's TOML file behind it.
//!
//! A key of the file only changes the default of the flag of that name. So flags, variables and
//! the file cannot disagree on what exists or how it is read, and they win in that order.

use std::{
    env, fs,
    path::{Path, PathBuf},
};

use clap::{Command, Parser};
use pcube_model::{Error, Result};

/// Parses the process's arguments. Exits if they are wrong, or ask for help.
pub fn parse<Args: Parser>() -> Result<Args> {
    let mut command = Args::command();
    if let Some((name, file)) = config_file(&command)
        && let Some(subcommand) = command.find_subcommand_mut(name)
    {
        let text = fs::read_to_string(&file).map_err(|error| Error::io("read", &file, &error))?;
        *subcommand = with_defaults(subcommand.clone(), &file, &text)?;
    }
    Ok(Args::from_arg_matches(&command.get_matches()).unwrap_or_else(|error| error.exit()))
}

/// The subcommand's name and its `--config`, if it takes one and has one.
fn config_file(command: &Command) -> Option<(String, PathBuf)> {
    let subcommand = command.find_subcommand(env::args_os().nth(1)?)?;
    subcommand.get_arguments().find(|arg| arg.get_id() == "config")?;
    let lenient = subcommand.clone().ignore_errors(true);
    let matches = lenient.try_get_matches_from(env::args_os().skip(1)).ok()?;
    Some((subcommand.get_name().into(), matches.get_one::<PathBuf>("config")?.clone()))
}

fn with_defaults(mut command: Command, file: &Path, text: &str) -> Result<Command> {
    let invalid = |problem: String| Error::invalid(format!("{}: {problem}", file.display()));
    // The parser's own message would quote the line, which may hold a secret.
    let table: toml::Table = text.parse().map_err(|error: toml::de::Error| {
        let before = text.bytes().take(error.span().map_or(0, |span| span.start));
        let line = 1 + before.filter(|&byte| byte == b'\n').count();
        invalid(format!("line {line}: {}", error.message()))
    })?;
    for (key, value) in table {
        let settable = || command.get_arguments().filter(|arg| arg.get_id() != "config");
        let Some(arg) = settable().find(|arg| arg.get_long() == Some(&key)) else {
            let known: Vec<_> = settable().filter_map(clap::Arg::get_long).collect();
            return Err(invalid(format!("no setting {key:?}; there are {}", known.join(", "))));
        };
        let values = match value {
            toml::Value::Array(list) if arg.get_value_delimiter().is_some() => list,
            one => vec![one],
        };
        let words: Option<Vec<_>> = values.into_iter().map(word).collect();
        let words = words.ok_or_else(|| invalid(format!("{key} takes what --{key} does")))?;
        let (id, required) = (arg.get_id().clone(), arg.is_required_set() && words.is_empty());
        command = command.mut_arg(id, |arg| arg.default_values(words).required(required));
    }
    Ok(command)
}

fn word(value: toml::Value) -> Option<String> {
    match value {
        toml::Value::String(text) => Some(text),
        toml::Value::Integer(number) => Some(number.to_string()),
        toml::Value::Boolean(truth) => Some(truth.to_string()),
        _ => None,
    }
}
