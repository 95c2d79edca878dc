//! `pcube demo`: loads the bundled flights, and replays real frames slowly enough to watch.

mod chart;
mod serve;

use std::{
    io::{self, Write},
    thread,
    time::{Duration, Instant},
};

use console::style;
use pcube_model::{Error, Result};
use pcube_protocol::{Cancel, Database, Frame, Outcome, Request, Session};

use self::chart::Chart;
use crate::{
    exit::Exit,
    load,
    output::{Live, Table},
    target::{DEFAULT_DATA, Place, Target},
    text::{brief, counted, shell_word},
};

const FLIGHTS: &[u8] = include_bytes!("../../data/nycflights13.parquet");
const TABLE: &str = "flights";
const DIMENSIONS: [&str; 5] = ["departs_utc", "origin", "carrier", "distance", "dep_delay"];

/// The most frames shown of one query.
const FRAMES_SHOWN: usize = 7;
const FRAME_PAUSE: Duration = Duration::from_millis(450);

const LATE_IN_SUMMER: &str = "\
SELECT count(*) FROM flights
WHERE departs_utc BETWEEN '2013-06-21' AND '2013-09-22' AND dep_delay > 30 AND distance > 700";

const LATE_BY_AIRPORT: &str = "\
SELECT origin, count(*) FROM flights
WHERE dep_delay > 15 AND distance BETWEEN 500 AND 1500 AND departs_utc >= '2013-11-20'
GROUP BY origin ORDER BY origin";

const MILES_SINCE_MARCH: &str = "\
SELECT count(*) AS flights, sum(distance) AS miles FROM flights
WHERE dep_delay <= 60 AND departs_utc >= '2013-03-10'";

#[derive(clap::Args)]
pub struct Args {
    /// Open the console on the flights instead, and serve them until Ctrl-C
    #[arg(long, conflicts_with = "connect")]
    serve: bool,
    #[command(flatten)]
    addresses: serve::Args,
    #[command(flatten)]
    target: Target,
}

pub fn run(args: Args) -> Result<(), Exit> {
    if args.serve {
        return serve::run(args.addresses, &args.target);
    }
    args.target.with(|database| {
        let mut demo = Demo { database, live: Live::default() };
        demo.introduce()?;
        demo.show_one_answer_closing()?;
        demo.show_groups_closing()?;
        demo.show_stopping_early()
    })?;
    Ok(say(&next_steps(&args.target))?)
}

/// Loads the flights unless they are there, and says how many rows the table has.
fn ensure_loaded(database: &dyn Database) -> Result<u64> {
    let find = || Ok::<_, Error>(database.tables()?.into_iter().find(|table| table.name == TABLE));
    if find()?.is_none() {
        load::load_bytes(database, TABLE, "nycflights13.parquet", FLIGHTS.into(), &DIMENSIONS)?;
    }
    let is_ours = |names: Vec<&str>| DIMENSIONS.iter().all(|name| names.contains(name));
    let table = find()?.filter(|t| is_ours(t.schema.fields.iter().map(|f| &*f.name).collect()));
    table.map(|table| table.rows).ok_or_else(|| {
        Error::invalid("this database has a flights table of its own: use another --data folder")
    })
}

struct Demo<'a> {
    database: &'a dyn Database,
    live: Live,
}

impl Demo<'_> {
    /// The flights load while the first lines are being read.
    fn introduce(&self) -> Result<(), Exit> {
        say("pcube answers at once with an interval that is certain to hold the truth, then\n\
             tightens it. These are real frames with their real times, slowed down to watch.\n")?;
        let start = Instant::now();
        let rows = counted(ensure_loaded(self.database)?, "flight");
        let took = brief(start.elapsed());
        Ok(say(&format!(
            "{rows} out of New York in 2013, ready in {took} (nycflights13, by Hadley Wickham)."
        ))?)
    }

    fn show_one_answer_closing(&self) -> Result<(), Exit> {
        self.ask("How many long flights left over half an hour late that summer?", LATE_IN_SUMMER)?;
        let frames = self.frames(LATE_IN_SUMMER, None)?;
        let chart = Chart::holding(&frames);
        for frame in &frames {
            for row in &frame.answer.rows {
                say(&chart.line(&brief(frame.elapsed), &row[0]))?;
            }
            self.pause(1);
        }
        Ok(())
    }

    fn show_groups_closing(&mut self) -> Result<(), Exit> {
        self.ask("Which airport had most late departures in the holidays?", LATE_BY_AIRPORT)?;
        let frames = self.frames(LATE_BY_AIRPORT, None)?;
        let chart = Chart::holding(&frames);
        for (index, frame) in frames.iter().enumerate() {
            if self.live.is_possible() {
                let mut drawing = Vec::new();
                self.live.draw(&chart.groups(frame), &mut drawing);
                io::stdout().write_all(&drawing)?;
                self.pause(1);
            } else if index == frames.len() / 2 || index == frames.len() - 1 {
                say(&chart.groups(frame).join("\n"))?;
            }
        }
        Ok(())
    }

    fn show_stopping_early(&self) -> Result<(), Exit> {
        let sql = format!("SET within = '5%';\n{MILES_SINCE_MARCH}");
        self.ask(
            "Often close is enough: the miles flown at most an hour late, to within 5%",
            &sql,
        )?;
        for within in [Some(0.05), None] {
            let frames = self.frames(MILES_SINCE_MARCH, within)?;
            let Some(last) = frames.last() else { continue };
            let mut lines = Table::default().lines(last, usize::MAX);
            if let Some(summary) = lines.last_mut() {
                let read = format!(", {} read", counted(last.stats.rows_read, "row"));
                *summary += &style(read).dim().to_string();
            }
            say(&format!("  {}\n", lines.join("\n  ")))?;
            self.pause(3);
        }
        Ok(())
    }

    fn ask(&self, question: &str, sql: &str) -> io::Result<()> {
        self.pause(3);
        let sql = format!("  {};", sql.replace('\n', "\n  "));
        say(&format!("\n{}\n{}\n", style(question).bold(), style(sql).dim()))?;
        self.pause(3);
        Ok(())
    }

    /// Some of a query's frames, evenly spread from its first to its last.
    fn frames(&self, sql: &str, within: Option<f64>) -> Result<Vec<Frame>> {
        let (request, cancel) = (Request::new(sql), Cancel::default());
        let (mut session, mut frames) = (Session::default(), Vec::new());
        session.limits.within = within;
        let mut watcher = |frame| frames.push(frame);
        let outcome = self.database.execute(&request, &mut session, &cancel, Some(&mut watcher))?;
        if let Outcome::Rows(last) = outcome {
            frames.push(last);
        }
        frames.dedup_by(|later, earlier| later.stopped.is_none() && later.answer == earlier.answer);
        if frames.len() > FRAMES_SHOWN {
            let pick = |step: usize| frames[step * (frames.len() - 1) / (FRAMES_SHOWN - 1)].clone();
            frames = (0..FRAMES_SHOWN).map(pick).collect();
        }
        Ok(frames)
    }

    fn pause(&self, beats: u32) {
        if self.live.is_possible() {
            thread::sleep(FRAME_PAUSE * beats);
        }
    }
}

fn next_steps(target: &Target) -> String {
    let (pcube, place) = (invocation(), target.place());
    let flag = match &place {
        Place::Folder(folder) if folder.as_os_str() == DEFAULT_DATA => String::new(),
        Place::Folder(folder) => format!(" --data {}", shell_word(&folder.to_string_lossy())),
        Place::Servers(addresses) => format!(" --connect {}", shell_word(&addresses.join(","))),
    };
    let query = "\"SELECT carrier, avg(arr_delay) FROM flights GROUP BY 1 ORDER BY 2\"";
    let mut steps = vec![
        ("ask your own question", format!("sql{flag} {query}")),
        ("open a shell, and try DESCRIBE flights;", format!("sql{flag}")),
        ("load your own CSV or Parquet file", format!("load{flag} sales.csv")),
    ];
    if matches!(place, Place::Folder(_)) {
        steps.push(("explore the flights in a browser", format!("demo{flag} --serve")));
    }
    let line = |(purpose, rest): (&str, String)| {
        format!("\n  {}\n  {pcube} {rest}", style(format!("# {purpose}")).dim())
    };
    style("Now try").bold().to_string() + &steps.into_iter().map(line).collect::<String>()
}

/// How this user runs pcube.
fn invocation() -> String {
    let under_cargo = std::env::var("CARGO_PKG_NAME").is_ok_and(|name| name == "pcube");
    match under_cargo {
        true if cfg!(debug_assertions) => "cargo run --".into(),
        true => "cargo run --release --".into(),
        false => shell_word(&std::env::args_os().next().unwrap_or_default().to_string_lossy()),
    }
}

fn say(text: &str) -> io::Result<()> {
    writeln!(io::stdout(), "{text}")
}
