//! How a shard's rows spread along one dimension.

use pcube_format::stored;
use pcube_model::Value;
use serde::{Deserialize, Serialize};

use crate::{Share, ValueSet, Verdict, value_set::text_above};

/// About how many buckets a histogram has; it may grow to twice that between tidyings.
const BUCKETS: usize = 64;

/// Longer text is cut short, to keep envelopes small.
const MAX_TEXT_BYTES: usize = 64;

/// A number of rows whose values lie in a range.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Bucket {
    /// No value is less.
    pub least: Value,
    /// No value is greater.
    pub most: Value,
    /// How many rows there are.
    pub rows: u64,
}

stored!(struct Bucket { least, most, rows });

/// Row counts by range of one column. Buckets may overlap, so that histograms of any two sets of
/// rows can be added without seeing the rows.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Histogram {
    column: usize,
    nulls: u64,
    buckets: Vec<Bucket>,
}

stored!(struct Histogram { column, nulls, buckets });

/// Widens a range of text until both ends are short, and says whether it had to.
pub(crate) fn shorten(least: &mut Value, most: &mut Value) -> bool {
    let mut changed = false;
    if let Value::Text(text) = least
        && text.len() > MAX_TEXT_BYTES
    {
        *least = text[..text.floor_char_boundary(MAX_TEXT_BYTES)].into();
        changed = true;
    }
    if let Value::Text(text) = most
        && text.len() > MAX_TEXT_BYTES
        && let Some(above) = text_above(&text[..text.floor_char_boundary(MAX_TEXT_BYTES)])
    {
        *most = above.as_str().into();
        changed = true;
    }
    changed
}

impl Histogram {
    /// A histogram of `column`, made coarser if there are many buckets.
    pub fn new(column: usize, nulls: u64, buckets: Vec<Bucket>) -> Self {
        let mut histogram = Self { column, nulls, buckets };
        if histogram.buckets.len() > BUCKETS {
            histogram.tidy();
        }
        for bucket in &mut histogram.buckets {
            shorten(&mut bucket.least, &mut bucket.most);
        }
        histogram
    }

    pub(crate) fn column(&self) -> usize {
        self.column
    }

    fn rows(&self) -> u64 {
        self.nulls + self.buckets.iter().map(|bucket| bucket.rows).sum::<u64>()
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        self.nulls += other.nulls;
        self.buckets.extend_from_slice(&other.buckets);
        if self.buckets.len() > 2 * BUCKETS {
            self.tidy();
        }
    }

    /// Joins neighbours, allowing ever heavier buckets until few enough are left.
    fn tidy(&mut self) {
        self.buckets.sort_by(|a, b| (&a.least, &a.most).cmp(&(&b.least, &b.most)));
        let mut heaviest = 0;
        while self.buckets.len() > BUCKETS + BUCKETS / 2 || heaviest == 0 {
            let fair = if self.buckets.len() > BUCKETS { heaviest } else { 0 };
            self.buckets.dedup_by(|next, kept| {
                let same = kept.least == next.least && kept.most == next.most;
                let join = same || kept.rows + next.rows <= fair;
                if join {
                    kept.most = (&kept.most).max(&next.most).clone();
                    kept.rows += next.rows;
                }
                join
            });
            heaviest = (heaviest + heaviest / 2).max(self.rows() / BUCKETS as u64) + 1;
        }
    }

    /// The share that is in `set` of the `rows` rows that have not been deleted.
    pub(crate) fn share(&self, set: &ValueSet, rows: u64) -> Share {
        let (mut certain, mut possible) = (if set.null { self.nulls } else { 0 }, 0);
        for bucket in &self.buckets {
            match set.judge_range(Some(&bucket.least), Some(&bucket.most)) {
                Verdict::All => certain += bucket.rows,
                Verdict::Some => possible += bucket.rows,
                Verdict::None => {}
            }
        }
        let counted = self.rows();
        let (lo, doubt) = (certain as f64 / counted as f64, possible as f64 / counted as f64);
        let share = Share { lo, est: lo + doubt / 2.0, hi: lo + doubt };
        if counted == rows { share } else { share.after_deleting(rows as f64 / counted as f64) }
    }
}
