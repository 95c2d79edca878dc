//! Results on standard output, in one of four formats.

mod cell;
mod csv;
mod live;
mod table;

use std::{
    io::{self, IsTerminal, Write},
    time::{Duration, Instant},
};

use pcube_model::Error;
use pcube_protocol::{Changed, Frame, Outcome, json};

pub use self::{
    cell::{Shown, show},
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

/// Prints one statement's results after another's, flushing each frame.
pub struct Output {
    format: Format,
    terminal: bool,
    buffer: Vec<u8>,
    table: Table,
    live: Live,
    drawn_at: Instant,
}

impl Output {
    pub fn new(format: Format) -> Self {
        Self {
            format,
            terminal: io::stdout().is_terminal(),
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

    /// Shows how a statement ended.
    pub fn outcome(&mut self, outcome: &Outcome) -> io::Result<()> {
        self.live.erase(&mut self.buffer);
        match (self.format, outcome) {
            (Format::Json | Format::Frames, _) => outcome.write_json(&mut self.buffer),
            (Format::Table, Outcome::Changed(changed)) => self.print(&[effect(changed)])?,
            (Format::Table, Outcome::Rows(frame)) => {
                self.print(&Table::default().lines(frame, usize::MAX))?;
            }
            (Format::Csv, Outcome::Changed(changed)) => note(effect(changed)),
            (Format::Csv, Outcome::Rows(frame)) => {
                csv::write(frame, self.terminal, &mut self.buffer);
                if !frame.answer.is_exact() {
                    note(summary(frame));
                }
            }
        }
        self.table = Table::default();
        self.flush()
    }

    /// Shows why a statement failed.
    pub fn error(&mut self, error: &Error) -> io::Result<()> {
        self.live.erase(&mut self.buffer);
        self.table = Table::default();
        if matches!(self.format, Format::Json | Format::Frames) {
            json::write_error(error, &mut self.buffer);
        }
        let flushed = self.flush();
        note(format_args!("error: {error}"));
        flushed
    }

    fn print(&mut self, lines: &[String]) -> io::Result<()> {
        lines.iter().try_for_each(|line| writeln!(self.buffer, "{line}"))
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
