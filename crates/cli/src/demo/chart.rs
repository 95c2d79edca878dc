//! Counts and their intervals, drawn as bands on one scale.

use console::style;
use pcube_bounds::Cell;
use pcube_model::{DataType, Value};
use pcube_protocol::Frame;

use crate::{
    output::{show, summary},
    text::thousands,
};

const WIDTH: usize = 40;

/// A scale that starts at zero.
pub struct Chart {
    top: i128,
}

impl Chart {
    /// A chart that holds the last column of every frame.
    pub fn holding(frames: &[Frame]) -> Self {
        let cells = frames.iter().flat_map(|frame| &frame.answer.rows).filter_map(|row| row.last());
        Self { top: cells.map(|cell| ends(cell).1).max().unwrap_or(0).max(1) }
    }

    /// A line for each group of a frame with one key and one count, then its summary.
    pub fn groups(&self, frame: &Frame) -> Vec<String> {
        let group = |row: &Vec<Cell>| self.line(&show(&row[0], DataType::Text).value, &row[1]);
        let summary = format!("  {}", style(summary(frame)).dim());
        frame.answer.rows.iter().map(group).chain([summary]).collect()
    }

    /// A bar that is solid as far as the count certainly goes, and shaded as far as it may.
    pub fn line(&self, label: &str, cell: &Cell) -> String {
        let (lo, hi) = ends(cell);
        let column = |count: i128| ((count * WIDTH as i128 + self.top / 2) / self.top) as usize;
        let solid = column(lo).min(WIDTH - usize::from(lo < hi));
        let shaded = (column(hi) - solid).max(usize::from(lo < hi));
        let text = match lo < hi {
            true => format!("{} to {}", thousands(lo), thousands(hi)),
            false => style(format!("{} exactly", thousands(lo))).green().bold().to_string(),
        };
        let bar = style("█".repeat(solid) + &"░".repeat(shaded)).cyan();
        format!("  {label:>8}  {bar}{}  {text}", " ".repeat(WIDTH - solid - shaded))
    }
}

/// A count always has both ends.
fn ends(cell: &Cell) -> (i128, i128) {
    let count = |value: Option<&Value>| value.and_then(Value::ordinal).unwrap_or(0);
    match cell {
        Cell::Known(value) => (count(Some(value)), count(Some(value))),
        Cell::Bounded { lo, hi, .. } => (count(lo.as_ref()), count(hi.as_ref())),
    }
}
