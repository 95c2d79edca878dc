//! Summaries, intervals, and how each aggregate merges and is bounded.
