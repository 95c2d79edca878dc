//! `pcube load - --follow`: a commit for whatever has arrived, every so often.

use std::{
    hash::{BuildHasher, RandomState},
    io, thread,
    time::{Duration, Instant},
};

use pcube_ingest::{Follow, Options};
use pcube_model::{Batch, Error, ErrorCode, Result};
use pcube_protocol::{Cancel, Changed, Database, Load};

use super::{Args, args::STANDARD_INPUT, destination::Destination, report};
use crate::text::{counted, note};

/// How long a commit is retried while the database is out of reach, as in a change of leader.
const PATIENCE: Duration = Duration::from_secs(60);

pub fn run(
    args: &Args,
    options: &Options,
    destination: Destination,
    database: &dyn Database,
    cancel: &Cancel,
) -> Result<()> {
    if args.files.len() != 1 || args.files[0].as_os_str() != "-" {
        return Err(Error::invalid(
            "--follow reads standard input: tail -n +1 -F FILE | pcube load - --follow --table T",
        ));
    }
    let started = Instant::now();
    let mut input =
        Follow::new(STANDARD_INPUT, Box::new(io::stdin()), options, destination.schema())?;
    let mut feed = Feed {
        database,
        cancel,
        destination,
        run: RandomState::new().hash_one(0),
        total: Changed::default(),
    };
    let ending = feed.drain(&mut input, args.interval);
    report::rejected(input.rejected()?, options);
    match ending {
        Ok(()) if feed.total.rows == 0 => note("No rows arrived"),
        Ok(()) => report::outcome(&feed.destination.name, &feed.total, started.elapsed()),
        Err(_) => note(format_args!("Loaded {}, then stopped", counted(feed.total.rows, "row"))),
    }
    ending
}

struct Feed<'a> {
    database: &'a dyn Database,
    cancel: &'a Cancel,
    destination: Destination,
    /// Makes this process's keys its own.
    run: u64,
    total: Changed,
}

impl Feed<'_> {
    fn drain(&mut self, input: &mut Follow, interval: Duration) -> Result<()> {
        let mut load = None;
        while !input.is_ended() && !self.cancel.is_cancelled() {
            let (Some(batch), Some(schema)) = (input.next(interval)?, input.schema()) else {
                continue;
            };
            let load = match &mut load {
                Some(load) => load,
                none => {
                    report::notes(input.notes());
                    none.insert(self.destination.load(schema, || input.dimensions(&batch))?)
                }
            };
            load.key = Some(format!("follow-{:016x}-{}", self.run, self.total.rows));
            let changed = self.commit(load, &batch)?;
            self.total =
                Changed { rows: self.total.rows + changed.rows, repeated: false, ..changed };
            if let Some(new_table) = report::new_table(load) {
                note(format_args!("Created {new_table}"));
            }
            load.create = None;
        }
        Ok(())
    }

    /// The key makes it safe to repeat a commit whose outcome is not known.
    fn commit(&self, load: &Load, batch: &Batch) -> Result<Changed> {
        let attempt = || {
            let mut loader = self.database.load(load.clone())?;
            loader.write(batch.clone())?;
            loader.commit(0)
        };
        let started = Instant::now();
        loop {
            match attempt() {
                Err(Error {
                    code: ErrorCode::Unavailable | ErrorCode::Conflict | ErrorCode::OutcomeUnknown,
                    ..
                }) if started.elapsed() < PATIENCE && !self.cancel.is_cancelled() => {
                    thread::sleep(Duration::from_millis(250));
                }
                outcome => return outcome,
            }
        }
    }
}
