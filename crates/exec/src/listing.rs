//! Plain rows at the coordinator: from the shards' reports, through the plan's operators.
//!
//! Rows with no order come a page at a time, shard after shard, so a result of any length takes a
//! few pages of memory. One that fits a page is held until the query ends, like any other answer:
//! until a row has been passed on, a failure can still be retried unseen.

use pcube_bounds::Answer;
use pcube_model::{Batch, Listing, Plan, Result};

use crate::{Page, Report, Sink, VALUE_BYTES, append_rows, check_size, operators::Pipeline};

/// How far the rows of a listing have been passed on.
#[derive(Debug)]
pub(crate) struct RowStream {
    pipeline: Pipeline,
    is_ordered: bool,
    /// How many rows OFFSET and LIMIT take together.
    needed: u64,
    /// For each shard, the page to ask for next.
    pages: Vec<Page>,
    /// Whether rows have begun to enter the pipeline.
    is_flowing: bool,
    /// How many rows the pipeline has given to the sink.
    sent: usize,
}

impl RowStream {
    pub fn new(plan: &Plan, listing: &Listing, shards: usize, page_bytes: usize) -> Self {
        let is_ordered = !listing.order.is_empty();
        let first = if is_ordered { Page::ALL } else { Page { bytes: page_bytes, ..Page::ALL } };
        Self {
            pipeline: Pipeline::above_leaf(plan),
            is_ordered,
            needed: listing.rows.unwrap_or(u64::MAX),
            pages: vec![first; shards],
            is_flowing: false,
            sent: 0,
        }
    }

    pub fn page(&self, shard: usize) -> Page {
        self.pages[shard]
    }

    pub fn is_flowing(&self) -> bool {
        self.is_flowing
    }

    /// Whether these first shards have found all the rows that are needed. Without ORDER BY, any
    /// rows that fill the LIMIT are the answer.
    pub fn is_filled_by(&self, reports: &[Report]) -> bool {
        let found =
            |(report, page): (&Report, &Page)| page.taken + report.listed.batch.rows() as u64;
        !self.is_ordered && reports.iter().zip(&self.pages).map(found).sum::<u64>() >= self.needed
    }

    /// Passes on the rows of the first `due` shards, once more than a page is held.
    pub fn release(
        &mut self,
        reports: &mut [Report],
        due: usize,
        sink: &mut Sink<'_>,
    ) -> Result<()> {
        let held: usize = reports.iter().map(|report| report.listed.batch.heap_bytes()).sum();
        self.is_flowing |= self.pages.first().is_some_and(|page| held >= page.bytes)
            || reports.iter().any(|report| report.listed.is_full);
        if self.is_flowing { self.drain(&mut reports[..due], sink) } else { Ok(()) }
    }

    /// Whether the rows found so far would pass the query's memory limit as the cells of a frame,
    /// which take many times the space of columns.
    pub fn is_too_long_for_a_frame(&self, reports: &[Report]) -> bool {
        let batches = reports.iter().map(|report| &report.listed.batch);
        let columns = batches.clone().map(|batch| batch.columns.len()).max().unwrap_or(0);
        let rows: usize = batches.map(Batch::rows).sum();
        let shown = (rows as u64).min(self.needed) as usize;
        check_size(0, shown * columns * VALUE_BYTES).is_err()
    }

    /// The answer so far, while no row has been released. Rows count toward filling a LIMIT only in
    /// the first `due` shards, since an earlier shard may yet find others.
    pub fn answer(&self, reports: &[Report], due: usize) -> Result<Answer> {
        let mut rows = Vec::new();
        let mut collect = |batch| {
            append_rows(&mut rows, &batch);
            Ok(())
        };
        let mut pipeline = self.pipeline.clone();
        for report in reports {
            pipeline.push(report.listed.batch.clone(), &mut collect)?;
        }
        pipeline.finish(&mut collect)?;
        let doubts = self.doubts(reports, self.is_filled_by(&reports[..due]), rows.len());
        Ok(Answer { rows, ..doubts })
    }

    /// Passes on all the rows that are left, and says what is in doubt about the whole result.
    pub fn finish(&mut self, reports: &mut [Report], sink: &mut Sink<'_>) -> Result<Answer> {
        self.drain(reports, sink)?;
        self.pipeline.finish(&mut counting(&mut self.sent, sink))?;
        Ok(self.doubts(reports, self.is_filled_by(reports), self.sent))
    }

    /// Moves these reports' rows into the pipeline, and advances each shard's page past them.
    fn drain(&mut self, reports: &mut [Report], sink: &mut Sink<'_>) -> Result<()> {
        let mut sink = counting(&mut self.sent, sink);
        for (Report { listed, .. }, page) in reports.iter_mut().zip(&mut self.pages) {
            let batch = std::mem::take(&mut listed.batch);
            listed.is_full = false;
            if batch.rows() > 0 {
                page.taken += batch.rows() as u64;
                page.row_order = listed.row_order;
                self.pipeline.push(batch, &mut sink)?;
            }
        }
        Ok(())
    }

    /// An answer with no rows, whose `uncertain_rows` and `more_rows` describe a result of `rows`
    /// rows.
    fn doubts(&self, reports: &[Report], is_filled: bool, rows: usize) -> Answer {
        let more_rows = !is_filled && reports.iter().any(|report| !report.unsettled.is_empty());
        let uncertain = if more_rows && self.pipeline.can_displace_rows() { rows } else { 0 };
        Answer { rows: Vec::new(), uncertain_rows: (0..uncertain).collect(), more_rows }
    }
}

/// Wraps `sink` so that it adds the rows that it takes to `rows`.
fn counting<'a>(rows: &'a mut usize, sink: &'a mut Sink<'_>) -> impl FnMut(Batch) -> Result<()> {
    move |batch| {
        *rows += batch.rows();
        sink(batch)
    }
}
