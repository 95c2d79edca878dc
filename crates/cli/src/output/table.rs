//! A frame as aligned columns, above a line that says how far to trust it.

use console::{Alignment, measure_text_width, pad_str, style};
use pcube_bounds::Stopped;
use pcube_protocol::Frame;

use super::{Shown, show};
use crate::text::{brief, counted, harmless};

/// Lays out the frames of one query. Columns never narrow, so they hold still as bounds close.
#[derive(Default)]
pub struct Table {
    widths: Vec<Width>,
}

#[derive(Clone, Copy, Default)]
struct Width {
    value: usize,
    /// Includes the space before it.
    interval: usize,
}

impl Table {
    /// The lines that are not rows.
    pub const MARGIN: usize = 3;

    /// The frame's first `most_rows` rows, with their heading and summary.
    pub fn lines(&mut self, frame: &Frame, most_rows: usize) -> Vec<String> {
        let heading: Vec<_> = (frame.columns.iter())
            .map(|column| Shown { value: harmless(&column.name).into_owned(), interval: None })
            .collect();
        let rows: Vec<Vec<_>> = (frame.answer.rows.iter().take(most_rows))
            .map(|row| row.iter().zip(&frame.columns).map(|(c, f)| show(c, f.data_type)).collect())
            .collect();
        rows.iter().chain([&heading]).for_each(|row| self.make_room(row));

        let mut marks = vec![' '; frame.answer.rows.len()];
        frame.answer.uncertain_rows.iter().for_each(|&row| marks[row] = '?');
        let rules: Vec<_> =
            self.widths.iter().map(|width| "─".repeat(width.value + width.interval + 2)).collect();
        let mut lines = vec![style(self.line(' ', &heading, frame)).bold().to_string()];
        lines.push(rules.join("┼"));
        lines.extend(rows.iter().zip(marks).map(|(row, mark)| self.line(mark, row, frame)));
        lines.push(style(summary(frame)).dim().to_string());
        lines
    }

    fn make_room(&mut self, row: &[Shown]) {
        self.widths.resize(row.len(), Width::default());
        for (width, Shown { value, interval }) in self.widths.iter_mut().zip(row) {
            width.value = width.value.max(measure_text_width(value));
            let interval = interval.as_ref().map_or(0, |text| measure_text_width(text) + 1);
            width.interval = width.interval.max(interval);
        }
    }

    fn line(&self, mark: char, row: &[Shown], frame: &Frame) -> String {
        let cells = row.iter().zip(&self.widths).zip(&frame.columns);
        let cells: Vec<_> = (cells.map(|((shown, width), column)| {
            let side =
                if column.data_type.is_numeric() { Alignment::Right } else { Alignment::Left };
            let interval = shown.interval.as_ref().map(|text| format!(" {}", style(text).cyan()));
            pad_str(&shown.value, width.value, side, None).into_owned()
                + &pad_str(&interval.unwrap_or_default(), width.interval, Alignment::Left, None)
        }))
        .collect();
        format!("{mark}{}", cells.join(" │ ").trim_end())
    }
}

/// How many rows a frame has, how sure they are, and why the query stopped.
pub fn summary(frame: &Frame) -> String {
    let mut parts = vec![counted(frame.answer.rows.len() as u64, "row")];
    if !frame.answer.uncertain_rows.is_empty() {
        parts.push(format!("{} uncertain (?)", frame.answer.uncertain_rows.len()));
    }
    if frame.answer.more_rows {
        parts.push("perhaps more".into());
    }
    parts.push(String::from(match frame.stopped {
        None => "still tightening",
        Some(Stopped::Exact) => "exact",
        Some(Stopped::Within) => "as close as was asked",
        Some(Stopped::Deadline) => "stopped at the deadline",
        Some(Stopped::Budget) => "stopped when the budget ran out",
        Some(Stopped::Unavailable) => "bounded while shards are down",
        Some(Stopped::Summarized) => "bounded because the detail was summarized",
        Some(Stopped::Cancelled) => "cancelled",
    }));
    if !frame.unavailable_shards.is_empty() {
        parts.push(format!("shards {:?} out of reach", frame.unavailable_shards));
    }
    format!("{}; {}", parts.join(", "), brief(frame.elapsed))
}
