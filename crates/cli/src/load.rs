//! `pcube load`: files into a table, as one atomic write.

mod args;
mod destination;
mod follow;
mod report;

use std::{
    sync::mpsc::{self, RecvTimeoutError},
    thread,
    time::{Duration, Instant},
};

pub use args::Args;
use bytes::Bytes;
use destination::Destination;
pub use destination::find_table;
use pcube_ingest::{Input, Loaded, Options, Progress, Source};
use pcube_model::{Batch, Error, ErrorCode, Result};
use pcube_protocol::{Cancel, Changed, Database, Load};
pub use report::rows_bar;

use crate::text::note;

pub fn run(args: Args, database: &dyn Database, cancel: &Cancel) -> Result<()> {
    let started = Instant::now();
    let options = args.options()?;
    let destination = Destination::find(database, &args.table()?, &args.dimensions, args.shards)?;
    if args.follow {
        return follow::run(&args, &options, destination, database, cancel);
    }
    let source = survey(args.inputs(), &options, &destination, cancel)?;
    let mut load = destination.load(source.schema(), || source.dimensions())?;
    load.key = args.key.clone();
    if args.dry_run {
        return dry_run(&source, &load, cancel);
    }
    report::notes(source.notes());
    let new_table = report::new_table(&load);
    let (changed, loaded) = write(&source, load, database, cancel)?;
    if let Some(new_table) = new_table.filter(|_| !changed.repeated) {
        note(format_args!("Created {new_table}"));
    }
    report::outcome(&destination.name, &changed, started.elapsed());
    report::rejected(loaded.rejected, &options);
    Ok(())
}

/// Loads a file that is part of the program, with nothing to report but progress.
pub fn load_bytes(
    database: &dyn Database,
    table: &str,
    name: &str,
    bytes: Bytes,
    dimensions: &[&str],
) -> Result<()> {
    let dimensions: Vec<String> = dimensions.iter().map(|&name| name.to_owned()).collect();
    let (destination, cancel) =
        (Destination::find(database, table, &dimensions, None)?, Cancel::default());
    let input = Input::Bytes { name: name.to_owned(), bytes };
    let source = survey(vec![input], &Options::default(), &destination, &cancel)?;
    let load = destination.load(source.schema(), || source.dimensions())?;
    write(&source, load, database, &cancel).map(|_| ())
}

/// The survey has a thread of its own, which is left behind if Ctrl-C finds it waiting on a pipe.
fn survey(
    inputs: Vec<Input>,
    options: &Options,
    destination: &Destination,
    cancel: &Cancel,
) -> Result<Source> {
    let (progress, (sender, receiver)) = (Progress::default(), mpsc::channel());
    let (options, table, shared) =
        (options.clone(), destination.schema().cloned(), progress.clone());
    thread::spawn(move || {
        sender.send(Source::open(inputs, &options, table.as_ref(), &shared)).ok()
    });
    let bar = report::survey_bar();
    loop {
        match receiver.recv_timeout(Duration::from_millis(100)) {
            Ok(source) => return source,
            Err(RecvTimeoutError::Disconnected) => return Err(Error::internal("the survey died")),
            Err(RecvTimeoutError::Timeout) => check(cancel).inspect_err(|_| progress.stop())?,
        }
        let (done, total) = progress.bytes();
        bar.set_length(total.max(1));
        bar.set_position(done);
    }
}

fn write(
    source: &Source,
    mut load: Load,
    database: &dyn Database,
    cancel: &Cancel,
) -> Result<(Changed, Loaded)> {
    let fingerprint = if load.key.is_some() { source.fingerprint()? } else { 0 };
    load.expected_rows = Some(source.rows());
    load.sample = Some(source.sample().clone()).filter(|sample| sample.rows() > 0);
    let mut loader = database.load(load)?;
    let bar = report::rows_bar("Loading", source.rows());
    let loaded = read_ahead(source, |batch| {
        check(cancel)?;
        bar.inc(batch.rows() as u64);
        loader.write(batch)
    })?;
    check(cancel)?;
    bar.set_prefix("Committing");
    Ok((loader.commit(fingerprint)?, loaded))
}

/// Converts every row as a load would, so that a bad one shows now.
fn dry_run(source: &Source, load: &Load, cancel: &Cancel) -> Result<()> {
    report::preview(source, load)?;
    let bar = report::rows_bar("Checking", source.rows());
    let loaded = source.read(&mut |batch| {
        bar.inc(batch.rows() as u64);
        check(cancel)
    })?;
    drop(bar);
    report::dry_outcome(&load.table, loaded)
}

/// Decodes on another thread, a few batches ahead of `consume`.
fn read_ahead(source: &Source, consume: impl FnMut(Batch) -> Result<()>) -> Result<Loaded> {
    let (sender, receiver) = mpsc::sync_channel(2);
    thread::scope(|scope| {
        let reader = scope
            .spawn(move || source.read(&mut |batch| sender.send(batch).map_err(|_| cancelled())));
        receiver.into_iter().try_for_each(consume)?;
        reader.join().unwrap_or_else(|_| Err(Error::internal("the reader died")))
    })
}

fn check(cancel: &Cancel) -> Result<()> {
    if cancel.is_cancelled() { Err(cancelled()) } else { Ok(()) }
}

fn cancelled() -> Error {
    Error::new(ErrorCode::Cancelled, "the load was stopped, and changed nothing")
}
