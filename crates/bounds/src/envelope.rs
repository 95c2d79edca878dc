//! A few kilobytes that bound any query over a shard, even when the shard is out of reach.

use pcube_format::stored;
use pcube_model::{AggregateFunction, Expr, Value};
use serde::{Deserialize, Serialize};

use crate::{
    AggregateState, CompiledScan, GroupBounds, Histogram, Moments, NumericStats, Predicate, Region,
    Share, Span, Summary, Test, Verdict, Weight, histogram::shorten, summarized::Summarized,
};

/// A box, summaries and marginals of a set of rows.
///
/// Removing rows keeps the counts and sums exact, and leaves the rest loose but true.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Envelope {
    rows: u64,
    /// Columns past the end are NULL in every row.
    columns: Vec<Summary>,
    histograms: Vec<Histogram>,
    /// Whether the extremes and moments may describe more than these rows.
    loose: bool,
    /// The rows that were summarized into cells. The other fields describe the rows that are still
    /// stored.
    summarized: Summarized,
}

stored!(struct Envelope { rows, columns, histograms, loose, summarized });

impl Envelope {
    /// The envelope of `rows` rows with these summaries. A histogram may also count rows that
    /// have since been deleted.
    pub fn new(rows: u64, mut columns: Vec<Summary>, histograms: Vec<Histogram>) -> Self {
        let mut loose = false;
        columns
            .iter_mut()
            .for_each(|summary| loose |= shorten(&mut summary.least, &mut summary.most));
        Self { rows, columns, histograms, loose, summarized: Summarized::default() }
    }

    /// The envelope of `rows` summarized rows, given each column's span over them.
    pub fn summarized(rows: u64, columns: Vec<Span>) -> Self {
        Self { summarized: Summarized::new(rows, columns), ..Self::default() }
    }

    /// How many of its rows were summarized.
    pub fn summarized_rows(&self) -> u64 {
        self.summarized.rows
    }

    /// How many rows it covers.
    pub fn rows(&self) -> u64 {
        self.rows + self.summarized.rows
    }

    /// A column's span over its rows.
    pub fn span(&self, column: usize) -> Span {
        self.whole_span(column).union(&self.summarized.span(column))
    }

    fn whole_span(&self, column: usize) -> Span {
        match self.columns.get(column) {
            Some(summary) => summary.span(self.rows),
            None => Span { null: self.rows > 0, ..Span::EMPTY },
        }
    }

    /// Covers more rows.
    pub fn add(&mut self, other: &Self) {
        self.summarized.add(&other.summarized);
        if self.rows == 0 {
            return *self =
                Self { summarized: std::mem::take(&mut self.summarized), ..other.clone() };
        }
        if other.rows == 0 {
            return;
        }
        self.rows += other.rows;
        self.loose |= other.loose;
        self.columns.iter_mut().zip(&other.columns).for_each(|(ours, more)| ours.merge(more));
        self.columns.extend(other.columns.iter().skip(self.columns.len()).cloned());
        self.histograms.retain_mut(|ours| {
            other.histogram(ours.column()).map(|more| ours.merge(more)).is_some()
        });
    }

    /// Stops covering some of its rows.
    pub fn remove(&mut self, other: &Self) {
        self.summarized.remove(&other.summarized);
        self.rows = self.rows.saturating_sub(other.rows);
        self.loose |= other.rows > 0;
        for (ours, less) in self.columns.iter_mut().zip(&other.columns) {
            ours.present = ours.present.saturating_sub(less.present);
            if let (Some(sums), Some(less)) = (&mut ours.sums, &less.sums) {
                sums.total.remove(&less.total);
            }
        }
    }

    /// Whether `filter` may be true of some row.
    pub fn may_match(&self, filter: &Expr) -> bool {
        let mut tests = Vec::new();
        let predicate = Predicate::compile(Some(filter), &mut tests);
        self.rows > 0 && predicate.judge(&Tested { envelope: self, tests: &tests }) != Verdict::None
            || self.summarized.rows > 0
                && predicate.judge(&self.summarized.tested(&tests)) != Verdict::None
    }

    /// Settles its rows if its summaries allow, as [`CompiledScan::settle`] does, and gives bounds
    /// on those that it cannot settle.
    pub fn bound(
        &self,
        compiled: &CompiledScan,
        merge: impl FnOnce(&[Value], &[AggregateState]),
    ) -> Vec<GroupBounds> {
        let region = Tested { envelope: self, tests: &compiled.tests };
        let whole =
            compiled.settle(&region, merge).map(|residual| compiled.bound(&region, &residual));
        whole
            .filter(|bounds| bounds.rows.hi > 0)
            .into_iter()
            .chain(self.summarized.bound(compiled))
            .collect()
    }

    fn histogram(&self, column: usize) -> Option<&Histogram> {
        self.histograms.iter().find(|histogram| histogram.column() == column)
    }
}

struct Tested<'a> {
    envelope: &'a Envelope,
    tests: &'a [Test],
}

impl Region for Tested<'_> {
    fn rows(&self) -> u64 {
        self.envelope.rows
    }

    fn present(&self, column: usize) -> u64 {
        self.envelope.columns.get(column).map_or(0, |summary| summary.present)
    }

    fn span(&self, column: usize) -> Span {
        self.envelope.whole_span(column)
    }

    fn judge(&self, test: usize) -> Verdict {
        self.tests[test].judge(&|column| self.span(column))
    }

    fn share(&self, test: usize, weight: Weight) -> Share {
        match (&self.tests[test], weight) {
            (Test::Member(column, set), Weight::Rows) => {
                let histogram = self.envelope.histogram(*column);
                histogram.map_or(Share::UNKNOWN, |histogram| histogram.share(set, self.rows()))
            }
            _ => Share::UNKNOWN,
        }
    }

    fn numeric_stats(&self, column: usize) -> Option<NumericStats> {
        let stats = self.envelope.columns.get(column)?.numeric_stats()?;
        // Removing rows leaves both signed sums too large; their difference must still be the sum.
        let positive = stats.positive.min(stats.sum + stats.negative).max(0.0);
        Some(match self.envelope.loose {
            true => NumericStats { positive, negative: (positive - stats.sum).max(0.0), ..stats },
            false => stats,
        })
    }

    fn moments(&self, column: usize) -> Option<Moments> {
        Some(self.envelope.columns.get(column)?.sums.as_ref()?.moments.clone())
    }

    fn state(&self, function: AggregateFunction, column: usize) -> Option<AggregateState> {
        use AggregateFunction as F;
        let known = !self.envelope.loose || matches!(function, F::Count | F::Sum | F::Avg);
        self.envelope.columns.get(column).filter(|_| known)?.state(function)
    }
}
