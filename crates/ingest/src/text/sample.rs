//! Rows drawn evenly from a stream of unknown length.

use xxhash_rust::xxh3::xxh3_64;

use super::Record;
use crate::limits::{BATCH_BYTES, SAMPLE_ROWS};

/// Keeps each row whose number hashes low enough, and lowers the bar whenever it has too many. So
/// the draw is repeatable, and follows no period in the data.
pub struct Sample {
    drawn: Vec<(u64, Record)>,
    offered: u64,
    bytes: usize,
    bar: u64,
    /// Its share of the room for a whole load's sample.
    share: f64,
}

impl Sample {
    pub fn new(share: f64) -> Self {
        Self { drawn: Vec::new(), offered: 0, bytes: 0, bar: u64::MAX, share }
    }

    pub fn offer(&mut self, record: &Record) {
        self.offered += 1;
        let lot = xxh3_64(&self.offered.to_le_bytes());
        if lot > self.bar {
            return;
        }
        self.bytes += record.heap_bytes();
        self.drawn.push((lot, record.clone()));
        let is_over = |used: usize, room: usize| used as f64 > room as f64 * self.share;
        if self.drawn.len() > 1
            && (is_over(self.drawn.len(), SAMPLE_ROWS) || is_over(self.bytes, BATCH_BYTES))
        {
            self.bar = self.bar / 4 * 3;
            self.drawn.retain(|&(lot, _)| lot <= self.bar);
            self.bytes = self.drawn.iter().map(|(_, record)| record.heap_bytes()).sum();
        }
    }

    /// How many rows there were to draw from.
    pub fn offered(&self) -> u64 {
        self.offered
    }

    /// Hands over the rows.
    pub fn take(&mut self) -> impl Iterator<Item = Record> + use<> {
        std::mem::take(&mut self.drawn).into_iter().map(|(_, record)| record)
    }
}
