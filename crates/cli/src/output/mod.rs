//! Results on standard output, in one of four formats.

mod cell;
mod csv;
mod listing;
mod live;
mod table;

use std::{
    io::{self, IsTerminal, Write},
    mem,
    time::{Duration, Instant},
};

use pcube_model::{Batch, Error, Field, Limits};
use pcube_protocol::{Changed, Frame, Outcome, json::ResultWriter};

use self::listing::{Layout, Listing, print};
pub use self::{
    cell::show,
    live::Live,
    table::{Table, summary},
};
use crate::text::{counted, note};

/// The least time between redraws. A query that ends sooner is drawn once.
const REDRAW_EVERY: Duration = Duration::from_millis(40);

/// How to print results.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// Aligned columns, which on a terminal tighten in place
    #[default]
    Table,
    /// The last frame as CSV, with a header
    Csv,
    /// The last frame as one line of JSON
    Json,
    /// Every frame as one line of JSON
    Frames,
}

/// What writes one statement's result.
enum Writer {
    Json(ResultWriter),
    Text(Listing),
}

impl Writer {
    fn new(format: Format) -> Self {
        Self::Text(Listing::new(match format {
            Format::Json | Format::Frames => return Self::Json(ResultWriter::default()),
            Format::Table => Layout::Table(Table::default()),
            Format::Csv => Layout::Csv { terminal: io::stdout().is_terminal() },
        }))
    }
}

/// Prints one statement's results after another's, flushing each frame.
pub struct Output {
    format: Format,
    writer: Writer,
    buffer: Vec<u8>,
    table: Table,
    live: Live,
    drawn_at: Instant,
}

impl Output {
    pub fn new(format: Format) -> Self {
        Self {
            format,
            writer: Writer::new(format),
            buffer: Vec::new(),
            table: Table::default(),
            live: Live::default(),
            drawn_at: Instant::now(),
        }
    }

    /// Whether frames before the last would be shown.
    pub fn watches(&self) -> bool {
        self.format == Format::Frames || (self.format == Format::Table && self.live.is_possible())
    }

    /// Whether rows can be printed before the query ends. The header of CSV depends on which
    /// cells and rows end in doubt.
    pub fn streams(&self, limits: &Limits) -> bool {
        self.format != Format::Csv || !limits.allow_bounds()
    }

    /// Whether some of this statement's last frame has been printed.
    pub fn has_begun(&self) -> bool {
        match &self.writer {
            Writer::Json(writer) => writer.has_begun(),
            Writer::Text(listing) => listing.has_begun(),
        }
    }

    /// Shows a frame that is not the last.
    pub fn frame(&mut self, frame: &Frame) -> io::Result<()> {
        if self.format == Format::Frames {
            frame.write_json(&mut self.buffer);
        } else if frame.elapsed.min(self.drawn_at.elapsed()) >= REDRAW_EVERY {
            let rows = self.live.height().saturating_sub(Table::MARGIN);
            self.live.draw(&self.table.lines(frame, rows), &mut self.buffer);
            self.drawn_at = Instant::now();
        }
        self.flush()
    }

    /// Shows the next rows of the last frame.
    pub fn rows(&mut self, columns: &[Field], batch: &Batch) -> io::Result<()> {
        self.live.erase(&mut self.buffer);
        match &mut self.writer {
            Writer::Json(writer) => writer.write_batch(columns, batch, &mut self.buffer),
            Writer::Text(listing) => listing.write_batch(columns, batch, &mut self.buffer),
        }
        self.flush()
    }

    /// Shows how a statement ended.
    pub fn outcome(&mut self, outcome: Outcome) -> io::Result<()> {
        match (self.end_statement(), outcome) {
            (Writer::Json(writer), outcome) => writer.finish(&outcome, &mut self.buffer),
            (Writer::Text(listing), Outcome::Rows(frame)) => {
                if let Some(caveat) = listing.finish(frame, &mut self.buffer) {
                    note(caveat);
                }
            }
            (_, Outcome::Changed(changed)) if self.format == Format::Csv => note(effect(&changed)),
            (_, Outcome::Changed(changed)) => print([effect(&changed)], &mut self.buffer),
        }
        self.flush()
    }

    /// Shows why a statement failed.
    pub fn error(&mut self, error: &Error) -> io::Result<()> {
        let has_begun = self.has_begun();
        if let Writer::Json(writer) = self.end_statement() {
            writer.fail(error, &mut self.buffer);
        }
        let flushed = self.flush();
        note(format_args!("error: {error}"));
        if has_begun {
            note("The rows that were printed are not the whole result.");
        }
        flushed
    }

    /// Gets ready for the next statement, and gives the writer of this one.
    fn end_statement(&mut self) -> Writer {
        self.live.erase(&mut self.buffer);
        self.table = Table::default();
        mem::replace(&mut self.writer, Writer::new(self.format))
    }

    fn flush(&mut self) -> io::Result<()> {
        let mut stdout = io::stdout().lock();
        let written = stdout.write_all(&self.buffer).and_then(|()| stdout.flush());
        self.buffer.clear();
        written
    }
}

fn effect(changed: &Changed) -> String {
    let Changed { command, rows, repeated, .. } = changed;
    let mut line = command.clone();
    if *rows > 0 || matches!(command.as_str(), "INSERT" | "UPDATE" | "DELETE") {
        line += &format!(": {}", counted(*rows, "row"));
    }
    if *repeated {
        line += " (already done under this key)";
    }
    line
}
