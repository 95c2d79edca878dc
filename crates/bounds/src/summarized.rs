//! The part of an envelope for rows that were summarized: a count and a box.
//!
//! Cells keep nothing of most columns, so unlike whole rows they cannot give a summary of each.

use pcube_format::stored;
use pcube_model::{AggregateFunction, Value};
use serde::{Deserialize, Serialize};

use crate::{
    AggregateState, CompiledScan, GroupBounds, Moments, NumericStats, Region, Share, Span, Test,
    Verdict, Weight,
};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Summarized {
    pub rows: u64,
    /// Columns past the end are NULL in every row.
    columns: Vec<Span>,
}

stored!(struct Summarized { rows, columns });

impl Summarized {
    pub fn new(rows: u64, columns: Vec<Span>) -> Self {
        Self { rows, columns }
    }

    pub fn span(&self, column: usize) -> Span {
        match self.columns.get(column) {
            _ if self.rows == 0 => Span::EMPTY,
            Some(span) => span.clone(),
            None => Span::point(Value::Null),
        }
    }

    pub fn add(&mut self, other: &Self) {
        if other.rows > 0 {
            let columns = 0..self.columns.len().max(other.columns.len());
            self.columns =
                columns.map(|column| self.span(column).union(&other.span(column))).collect();
            self.rows += other.rows;
        }
    }

    pub fn remove(&mut self, other: &Self) {
        self.rows = self.rows.saturating_sub(other.rows);
    }

    /// Its rows, as a region on which these tests are made.
    pub fn tested<'a>(&'a self, tests: &'a [Test]) -> impl Region + 'a {
        Tested { summarized: self, tests }
    }

    /// Bounds on what its rows add to a scan, if they may add anything.
    pub fn bound(&self, compiled: &CompiledScan) -> Option<GroupBounds> {
        let region = (self.rows > 0).then(|| self.tested(&compiled.tests))?;
        let mut group = compiled.bound(&region, &compiled.filter.residual(&region)?);
        for (aggregate, bounds) in compiled.scan.aggregates.iter().zip(&mut group.aggregates) {
            // `present` said that no row is NULL, and any may be.
            if aggregate.argument.as_column().is_some_and(|column| self.span(column).null) {
                bounds.weaken();
            }
        }
        (group.rows.hi > 0).then_some(group)
    }
}

struct Tested<'a> {
    summarized: &'a Summarized,
    tests: &'a [Test],
}

impl Region for Tested<'_> {
    fn rows(&self) -> u64 {
        self.summarized.rows
    }

    fn present(&self, column: usize) -> u64 {
        if self.span(column).value { self.rows() } else { 0 }
    }

    fn span(&self, column: usize) -> Span {
        self.summarized.span(column)
    }

    fn judge(&self, test: usize) -> Verdict {
        self.tests[test].judge(&|column| self.span(column))
    }

    fn share(&self, _: usize, _: Weight) -> Share {
        Share::UNKNOWN
    }

    fn numeric_stats(&self, _: usize) -> Option<NumericStats> {
        None
    }

    fn moments(&self, _: usize) -> Option<Moments> {
        None
    }

    fn state(&self, _: AggregateFunction, _: usize) -> Option<AggregateState> {
        None
    }
}
