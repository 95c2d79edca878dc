//! A frame as aligned columns, above a line that says how far to trust it.

use console::{Alignment, measure_text_width, pad_str, style};
use pcube_bounds::{Cell, Stopped};
use pcube_model::Field;
use pcube_protocol::Frame;

use super::cell::{Shown, show};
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
        let Frame { columns, answer, .. } = frame;
        let rows = &answer.rows[..answer.rows.len().min(most_rows)];
        let mut lines = self.first_lines(columns, rows, &answer.uncertain_rows);
        lines.push(style(summary(frame)).dim().to_string());
        lines
    }

    /// The heading and the first rows, with a mark on those whose positions are in `uncertain`.
    pub fn first_lines(
        &mut self,
        columns: &[Field],
        rows: &[Vec<Cell>],
        uncertain: &[usize],
    ) -> Vec<String> {
        let heading: Vec<_> = (columns.iter())
            .map(|column| Shown { value: harmless(&column.name).into_owned(), interval: None })
            .collect();
        self.make_room(&heading);
        let body = self.more_lines(columns, rows, uncertain);
        let rules: Vec<_> =
            self.widths.iter().map(|width| "─".repeat(width.value + width.interval + 2)).collect();
        let heading = style(self.line(' ', &heading, columns)).bold().to_string();
        [heading, rules.join("┼")].into_iter().chain(body).collect()
    }

    /// Further rows. A column widens if they need it to.
    pub fn more_lines(
        &mut self,
        columns: &[Field],
        rows: &[Vec<Cell>],
        uncertain: &[usize],
    ) -> Vec<String> {
        let rows: Vec<Vec<_>> = (rows.iter())
            .map(|row| row.iter().zip(columns).map(|(c, f)| show(c, f.data_type)).collect())
            .collect();
        rows.iter().for_each(|row| self.make_room(row));
        let mut marks = vec![' '; rows.len()];
        uncertain.iter().filter(|&&row| row < rows.len()).for_each(|&row| marks[row] = '?');
        rows.iter().zip(marks).map(|(row, mark)| self.line(mark, row, columns)).collect()
    }

    fn make_room(&mut self, row: &[Shown]) {
        self.widths.resize(row.len(), Width::default());
        for (width, Shown { value, interval }) in self.widths.iter_mut().zip(row) {
            width.value = width.value.max(measure_text_width(value));
            let interval = interval.as_ref().map_or(0, |text| measure_text_width(text) + 1);
            width.interval = width.interval.max(interval);
        }
    }

    fn line(&self, mark: char, row: &[Shown], columns: &[Field]) -> String {
        let cells = row.iter().zip(&self.widths).zip(columns);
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
    summary_after(0, frame)
}

/// The summary of a result of which `printed` rows came before those of its last frame.
pub fn summary_after(printed: usize, frame: &Frame) -> String {
    let uncertain = &frame.answer.uncertain_rows;
    let mut parts = vec![counted((printed + frame.answer.rows.len()) as u64, "row")];
    if !uncertain.is_empty() {
        let are_marked = uncertain.iter().all(|&row| row >= printed);
        let mark = if are_marked { "(?)" } else { "(not marked)" };
        parts.push(format!("{} uncertain {mark}", uncertain.len()));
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
