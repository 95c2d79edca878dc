//! Summaries, intervals, and how each aggregate merges and is bounded.

mod answer;

pub use answer::{Answer, Cell, Stats, Stopped};
