//! What a load says: its progress, what it chose, and how it ended.

use std::{
    io::{self, Write},
    time::Duration,
};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use pcube_ingest::{Loaded, Options, Source};
use pcube_model::{Error, Field, Result};
use pcube_protocol::{Changed, Load};

use super::destination::names;
use crate::text::{brief, counted, harmless, note};

/// A load of many files or columns could otherwise fill the screen. `--dry-run` shows them all.
const MOST_LINES: usize = 30;

pub fn survey_bar() -> ProgressBar {
    bar("Reading", 1, "{bytes}/{total_bytes}")
}

pub fn rows_bar(verb: &'static str, rows: u64) -> ProgressBar {
    bar(verb, rows, "{human_pos}/{human_len} rows")
}

/// Shown only on a terminal, and cleared when dropped.
fn bar(verb: &'static str, len: u64, count: &str) -> ProgressBar {
    let template = format!("{{prefix:>10}} [{{wide_bar}}] {count}, {{elapsed}}");
    let style =
        ProgressStyle::with_template(&template).unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = ProgressBar::new(len).with_style(style.progress_chars("=> ")).with_prefix(verb);
    bar.with_finish(ProgressFinish::AndClear)
}

pub fn notes(notes: &[String]) {
    notes.iter().take(MOST_LINES).for_each(note);
    if notes.len() > MOST_LINES {
        note(format_args!("... and {} more; --dry-run shows all", notes.len() - MOST_LINES));
    }
}

/// The table that `load` creates, if it does.
pub fn new_table(load: &Load) -> Option<String> {
    let dimensions = names(&load.schema, &load.create.as_ref()?.dimensions);
    let fields = &load.schema.fields;
    let mut columns: Vec<_> = fields
        .iter()
        .take(MOST_LINES)
        .map(|field| format!("{} {}", field.name, field.data_type))
        .collect();
    if fields.len() > MOST_LINES {
        columns.push(format!("and {} more", fields.len() - MOST_LINES));
    }
    Some(format!("table {} ({})\n  with dimensions {dimensions}", load.table, columns.join(", ")))
}

pub fn outcome(table: &str, changed: &Changed, elapsed: Duration) {
    let (rows, version) = (counted(changed.rows, "row"), changed.version);
    match changed.repeated {
        true => note(format_args!(
            "Nothing to do: this key already loaded {rows} into {table} (version {version})"
        )),
        false => note(format_args!(
            "Loaded {rows} into {table} in {} (version {version})",
            brief(elapsed)
        )),
    }
}

pub fn rejected(rows: u64, options: &Options) {
    if let Some(path) = options.rejects.as_ref().filter(|_| rows > 0) {
        note(format_args!("Left out {}: see {}", counted(rows, "bad row"), path.display()));
    }
}

/// The result of `--dry-run`: the notes, and each column with its type and a few values.
pub fn preview(source: &Source, load: &Load) -> Result<()> {
    source.notes().iter().try_for_each(|note| print(note))?;
    let fields = &load.schema.fields;
    let width = fields.iter().map(|field| field.name.chars().count().min(40)).max().unwrap_or(0);
    for (Field { name, data_type }, column) in fields.iter().zip(&source.sample().columns) {
        let values =
            (0..column.len()).map(|row| column.value(row)).filter(|value| !value.is_null());
        let shown = values.take(3).map(|value| {
            value.display(*data_type).to_string().chars().take(26).collect::<String>()
        });
        let shown = shown.collect::<Vec<_>>().join(" | ");
        print(&format!("  {name:width$}  {:14}  {shown}", data_type.to_string()))?;
    }
    load.create.as_ref().map_or(Ok(()), |new| {
        print(&format!(
            "Would create table {} with dimensions {}",
            load.table,
            names(&load.schema, &new.dimensions)
        ))
    })
}

pub fn dry_outcome(table: &str, Loaded { rows, rejected }: Loaded) -> Result<()> {
    let rest = if rejected > 0 {
        format!(", and leave out {}", counted(rejected, "bad row"))
    } else {
        String::new()
    };
    print(&format!("Would load {} into {table}{rest}", counted(rows, "row")))
}

fn print(line: &str) -> Result<()> {
    writeln!(io::stdout(), "{}", harmless(line.trim_end()))
        .map_err(|cause| Error::io("write to", "standard output".as_ref(), &cause))
}
