//! One query at the coordinator: the shards' latest reports, when to stop, and what to ask next.

use std::sync::Arc;

use pcube_bounds::{Answer, Stats, Stopped, cell};
use pcube_model::{Limits, Plan, Query, Result, Scan};

use crate::{
    Effort, Page, Report, Sink,
    aggregate::{Assembled, Shown, assemble, emit_exact},
    append_rows,
    focus::Focus,
    listing::RowStream,
    pace::Pace,
};

/// What the coordinator should do now.
#[derive(Clone, Debug, PartialEq)]
pub enum Next {
    /// Ask these shards, named by their position, for this effort.
    Refine(Vec<(usize, Effort)>),
    /// Drop every cursor, and from now on ask for this scan, which leaves out groups that cannot
    /// matter. The reports so far stand until they are replaced.
    Narrow(Arc<Scan>),
    /// End the query.
    Stop(Stopped),
}

/// Merges reports into answers that never widen, and says what the shards should do next.
///
/// Each round lowers one threshold for all shards, and they refine every region wider than it. The
/// caller keeps the clock: it ends the query itself at a deadline or when cancelled.
#[derive(Debug)]
pub struct Progress {
    query: Arc<Query>,
    limits: Limits,
    reports: Vec<Report>,
    unreachable: Vec<bool>,
    is_watched: bool,
    /// Set if the query lists plain rows. The fields below are for one that aggregates.
    stream: Option<RowStream>,
    /// Kept only while someone sees the frames, or once the scan has been narrowed.
    shown: Option<Shown>,
    /// The only groups that the reports are sure to be right about.
    focus: Option<Focus>,
    /// What was read for scans that have since been narrowed.
    read_before: Stats,
    /// The answer for the current reports, cached until one of them changes.
    current: Option<Assembled>,
}

impl Progress {
    /// Starts from one report for each shard, which its envelope gives. A query is `watched` when
    /// answers before the last are shown. Plain rows are fetched `page_bytes` at a time.
    pub fn new(
        plan: &Plan,
        limits: Limits,
        watched: bool,
        page_bytes: usize,
        first: Vec<Report>,
    ) -> Self {
        let query = plan.leaf().query.clone();
        let listing = query.scan.listing.as_ref();
        Self {
            stream: listing.map(|listing| RowStream::new(plan, listing, first.len(), page_bytes)),
            query,
            limits,
            unreachable: vec![false; first.len()],
            reports: first,
            is_watched: watched,
            shown: watched.then(Shown::default),
            focus: None,
            read_before: Stats::default(),
            current: None,
        }
    }

    /// Replaces a shard's report.
    pub fn update(&mut self, shard: usize, report: Report) {
        self.reports[shard] = report;
        self.current = None;
    }

    /// Stops asking a shard. Its last report stands in for it.
    pub fn give_up(&mut self, shard: usize) {
        self.unreachable[shard] = true;
    }

    /// What the shards have read.
    pub fn stats(&self) -> Stats {
        let mut stats = self.read_before;
        self.reports.iter().for_each(|report| stats += report.stats);
        stats
    }

    /// The ids of the cuboids that the shards have read, each once.
    pub fn cuboids(&self) -> Vec<u64> {
        let mut ids: Vec<u64> =
            self.reports.iter().flat_map(|report| &report.cuboids).copied().collect();
        ids.sort_unstable();
        ids.dedup();
        ids
    }

    /// What its pace depends on now.
    pub fn pace(&self) -> Pace<'_> {
        let Self { query, limits, is_watched, reports, .. } = self;
        Pace { query, limits: *limits, is_watched: *is_watched, reports }
    }

    /// The shards that have a region at least as wide as `effort` asks to refine, each with that
    /// effort.
    pub fn short_of(&self, effort: Effort) -> Vec<(usize, Effort)> {
        let short = self.refinable().filter(|&(_, widest)| widest >= effort.width);
        short.map(|(shard, _)| (shard, effort)).collect()
    }

    /// Whether to go on, and how. A long list of plain rows starts to go to `sink` meanwhile.
    pub fn next(&mut self, sink: &mut Sink<'_>) -> Result<Next> {
        if self.is_settled() {
            return Ok(Next::Stop(Stopped::Exact));
        }
        let due = self.shards_due();
        match &mut self.stream {
            Some(stream) if stream.is_filled_by(&self.reports[..due]) => {
                Ok(Next::Stop(Stopped::Exact))
            }
            Some(stream) => {
                stream.release(&mut self.reports, due, sink)?;
                Ok(self.next_for_rows())
            }
            None => self.next_for_groups(),
        }
    }

    /// The answer so far, unless its plain rows have begun to go to a sink or are too many to show.
    pub fn answer(&mut self) -> Result<Option<Answer>> {
        match &self.stream {
            Some(stream) if stream.is_flowing() => Ok(None),
            Some(stream) if stream.is_too_long_for_a_frame(&self.reports) => Ok(None),
            Some(stream) => stream.answer(&self.reports, self.shards_due()).map(Some),
            None if self.is_settled() => {
                let mut answer = Answer::default();
                self.emit_exact(&mut |batch| {
                    append_rows(&mut answer.rows, &batch);
                    Ok(())
                })?;
                Ok(Some(answer))
            }
            None => Ok(Some(self.current()?.answer.clone())),
        }
    }

    /// The last answer. Plain rows and exact groups go to `sink` as columns, and the answer then
    /// holds only what is in doubt about them. Groups that are still bounded are its rows.
    pub fn finish(mut self, sink: &mut Sink<'_>) -> Result<Answer> {
        if let Some(stream) = &mut self.stream {
            return stream.finish(&mut self.reports, sink);
        }
        if self.is_settled() {
            return self.emit_exact(sink).map(|()| Answer::default());
        }
        Ok(std::mem::take(&mut self.current()?.answer))
    }

    fn next_for_groups(&mut self) -> Result<Next> {
        let widest = self.refinable().map(|(_, width)| width).reduce(f32::max);
        let mut error = f64::INFINITY;
        if self.pace().should_check_answer() || self.focus.is_some() || widest.is_none() {
            let query = self.query.clone();
            let current = self.current()?;
            if current.answer.is_exact() {
                return Ok(Next::Stop(Stopped::Exact));
            }
            error = relative_error(&current.answer, &query);
            let in_play = current.in_play.take().filter(|_| widest.is_some());
            if self.limits.within.is_some_and(|share| error <= share) {
                return Ok(Next::Stop(Stopped::Within));
            }
            if let Some(focus) = in_play.filter(|focus| self.pace().should_narrow(focus)) {
                return self.narrow(focus);
            }
        }
        let Some(widest) = widest else { return Ok(Next::Stop(self.why_stuck())) };
        let width = self.pace().threshold(widest, error);
        Ok(Next::Refine(self.short_of(Effort {
            width,
            steps: self.limits.budget,
            page: Page::ALL,
        })))
    }

    /// Asks the first shards for their next pages. Any other shard that has no cursor yet opens
    /// one, which keeps the query's version readable there for as long as the worker keeps the
    /// cursor.
    fn next_for_rows(&self) -> Next {
        let waiting: Vec<usize> = self.refinable().map(|(shard, _)| shard).collect();
        let (Some(stream), Some(&first)) = (&self.stream, waiting.first()) else {
            return Next::Stop(self.why_stuck());
        };
        if self.is_bound_to_fail() {
            return Next::Stop(self.why_stuck());
        }
        let has_room = |shard: &usize| !self.reports[*shard].listed.is_full;
        let with_room = || waiting.iter().copied().filter(has_room);
        let asked = self.pace().shards_to_list(with_room(), stream.page(first).bytes);
        let ask = |shard, width| {
            (shard, Effort { width, steps: self.limits.budget, page: stream.page(shard) })
        };
        let unopened =
            with_room().skip(asked).filter(|&shard| self.reports[shard].stats.nodes_read == 0);
        let pages = with_room().take(asked).map(|shard| ask(shard, 0.0));
        Next::Refine(pages.chain(unopened.map(|shard| ask(shard, f32::INFINITY))).collect())
    }

    /// Whether every plain row is needed, exactly, and a shard has some that it cannot give.
    fn is_bound_to_fail(&self) -> bool {
        let needs_all = self.query.scan.listing.as_ref().is_some_and(|it| it.rows.is_none());
        let lacks_rows = |(report, &is_unreachable): (&Report, &bool)| {
            (is_unreachable || report.is_complete()) && !report.unsettled.is_empty()
        };
        needs_all
            && !self.limits.allow_bounds()
            && self.reports.iter().zip(&self.unreachable).any(lacks_rows)
    }

    /// How many of the first shards may pass their rows on: those that have ended, and the first
    /// that has not. Later shards wait, so that rows leave in shard order.
    fn shards_due(&self) -> usize {
        self.refinable().next().map_or(self.reports.len(), |(shard, _)| shard + 1)
    }

    fn is_settled(&self) -> bool {
        self.reports.iter().all(|report| report.unsettled.is_empty())
    }

    /// The shards that can do more, each with the width of its widest region.
    fn refinable(&self) -> impl Iterator<Item = (usize, f32)> {
        self.reports.iter().enumerate().filter_map(|(shard, report)| {
            let can_go_on = !self.is_out_of_budget(report) && !self.unreachable[shard];
            report.widest.filter(|_| can_go_on).map(|width| (shard, width))
        })
    }

    fn is_out_of_budget(&self, report: &Report) -> bool {
        self.limits.budget.is_some_and(|budget| report.steps >= budget)
    }

    /// Why the query stops short of the exact answer.
    fn why_stuck(&self) -> Stopped {
        let mut unfinished =
            self.reports.iter().zip(&self.unreachable).filter(|(report, _)| !report.is_complete());
        if unfinished.clone().any(|(_, &is_unreachable)| is_unreachable) {
            Stopped::Unavailable
        } else if unfinished.any(|(report, _)| self.is_out_of_budget(report)) {
            Stopped::Budget
        } else {
            Stopped::Summarized
        }
    }

    /// Restarts the scan on the groups in `focus` alone.
    fn narrow(&mut self, focus: Focus) -> Result<Next> {
        let scan = focus.narrow(&self.query.scan)?;
        for report in &mut self.reports {
            self.read_before += std::mem::take(&mut report.stats);
        }
        // A fresh cursor may know less at first, and nothing that is proven should be forgotten.
        self.shown.get_or_insert_default();
        self.focus = Some(focus);
        self.current = None;
        Ok(Next::Narrow(Arc::new(scan)))
    }

    fn emit_exact(&self, sink: &mut Sink<'_>) -> Result<()> {
        emit_exact(&self.query, &self.reports, self.shown.as_ref(), self.focus.as_ref(), sink)
    }

    /// The bounded groups that the current reports support.
    fn current(&mut self) -> Result<&mut Assembled> {
        let Self { query, reports, shown, focus, limits, current, .. } = self;
        if let Some(current) = current {
            return Ok(current);
        }
        let mut assembled = assemble(query, reports, shown.as_mut(), focus.as_ref())?;
        let rows = assembled.answer.rows.iter_mut();
        for (value, output) in rows.flat_map(|row| row.iter_mut().zip(&query.outputs)) {
            match (output.end, limits.within) {
                (Some(end), _) => cell::show_end(value, end),
                (None, Some(share)) => cell::aim(value, share),
                (None, None) => {}
            }
        }
        Ok(current.insert(assembled))
    }
}

/// The most by which any estimate may be off, as a share of the truth.
fn relative_error(answer: &Answer, query: &Query) -> f64 {
    if answer.more_rows || !answer.uncertain_rows.is_empty() {
        return f64::INFINITY;
    }
    let cells = answer.rows.iter().flat_map(|row| row.iter().zip(&query.outputs));
    cells
        .map(|(value, output)| cell::relative_error(value, output.expr.data_type))
        .fold(0.0, f64::max)
}
