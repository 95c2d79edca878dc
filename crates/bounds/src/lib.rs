//! Summaries, intervals, and how each aggregate merges and is bounded.

mod answer;
mod span;

pub use answer::{Answer, Cell, Stats, Stopped};
pub use span::Span;
