//! One query at the coordinator: the shards' latest reports, when to stop, and what to ask next.

use std::{sync::Arc, time::Duration};

use pcube_model::{Limits, Query, Result, Scan};

use crate::{
    Answer, Effort, Report, Stats, Stopped,
    finish::{Assembled, Shown, assemble, list, relative_error},
    focus::Focus,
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

/// Merges reports into answers that never widen, and paces the shards.
///
/// Each round lowers one line for all shards, and they refine every region wider than it. The
/// caller keeps the clock: it ends the query itself at a deadline or when cancelled.
#[derive(Debug)]
pub struct Progress {
    query: Arc<Query>,
    limits: Limits,
    reports: Vec<Report>,
    unreachable: Vec<bool>,
    is_watched: bool,
    /// Kept only while someone sees the frames, or once the scan has been narrowed.
    shown: Option<Shown>,
    /// The only groups that the reports are sure to be right about.
    focus: Option<Focus>,
    /// What was read for scans that have since been narrowed.
    read_before: Stats,
    /// What the current reports support, once worked out.
    current: Option<Assembled>,
}

impl Progress {
    /// Starts from one report for each shard, which its envelope gives. A query is `watched` when
    /// answers before the last are shown.
    pub fn new(query: Arc<Query>, limits: Limits, watched: bool, first: Vec<Report>) -> Self {
        let unreachable = vec![false; first.len()];
        Self {
            query,
            limits,
            reports: first,
            unreachable,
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

    /// The answer so far.
    pub fn answer(&mut self) -> Result<Answer> {
        let current = self.take_current()?;
        // Only an answer that may be followed by others is worth keeping a copy of.
        if self.refinable().next().is_none() {
            return Ok(current.answer);
        }
        Ok(self.current.insert(current).answer.clone())
    }

    /// About how long [`answer`](Self::answer) would take, going by the number of groups. Each
    /// shard's are merged, and those that differ are then bounded and ranked.
    pub fn time_to_answer(&self) -> Duration {
        const NANOS_TO_MERGE: usize = 100;
        const NANOS_TO_RANK: usize = 2000;
        let groups = self.reports.iter().map(|report| report.groups.count());
        let (all, distinct) = (groups.clone().sum::<usize>(), groups.max().unwrap_or(0));
        Duration::from_nanos((all * NANOS_TO_MERGE + distinct * NANOS_TO_RANK) as u64)
    }

    /// The shards that have yet to make this effort.
    pub fn short_of(&self, effort: Effort) -> Vec<(usize, Effort)> {
        let short = self.refinable().filter(|&(_, widest)| widest >= effort.width);
        short.map(|(shard, _)| (shard, effort)).collect()
    }

    /// Whether to go on, and how.
    #[expect(clippy::should_implement_trait, reason = "it can fail, and never runs dry")]
    pub fn next(&mut self) -> Result<Next> {
        if self.reports.iter().all(|report| report.open.is_empty()) {
            return Ok(Next::Stop(Stopped::Exact));
        }
        let widest = self.refinable().map(|(_, width)| width).reduce(f32::max);
        let (is_gradual, mut error) = (self.pace().is_gradual(), f64::INFINITY);
        // A query that is about to give up on bounding first looks at what that has brought.
        let was_bounded = self.limits.within.is_some()
            || (self.query.is_selective() && self.stats().nodes_read > 0);
        if is_gradual || was_bounded || self.shown.is_some() || widest.is_none() {
            let mut current = self.take_current()?;
            let (exact, in_play) = (current.answer.is_exact(), current.in_play.take());
            error = self.error_of(&current.answer);
            self.current = Some(current);
            if exact {
                return Ok(Next::Stop(Stopped::Exact));
            }
            if self.limits.within.is_some_and(|share| error <= share) {
                return Ok(Next::Stop(Stopped::Within));
            }
            if let Some(focus) = in_play.filter(|focus| widest.is_some() && self.pays(focus)) {
                return self.narrow(focus);
            }
        }
        let Some(widest) = widest else { return Ok(Next::Stop(self.why_stuck())) };
        let line = widest * self.pace().narrowing(error);
        let width = if is_gradual && line >= 1.0 { line } else { 0.0 };
        Ok(Next::Refine(self.short_of(Effort { width, steps: self.limits.budget })))
    }

    /// The shards that can do more, each with the width of its widest region.
    fn refinable(&self) -> impl Iterator<Item = (usize, f32)> {
        self.reports.iter().enumerate().filter_map(|(shard, report)| {
            let spent = self.limits.budget.is_some_and(|budget| report.steps >= budget);
            report.widest.filter(|_| !spent && !self.unreachable[shard]).map(|width| (shard, width))
        })
    }

    fn why_stuck(&self) -> Stopped {
        let unfinished = |unreachable: bool| {
            let mut shards = self.reports.iter().zip(&self.unreachable);
            shards.any(|(report, &lost)| lost == unreachable && !report.is_complete())
        };
        match (unfinished(true), unfinished(false)) {
            (true, _) => Stopped::Unavailable,
            (false, true) => Stopped::Budget,
            (false, false) => Stopped::Summarized,
        }
    }

    fn pace(&self) -> Pace<'_> {
        let Self { query, limits, is_watched, reports, .. } = self;
        Pace { query, limits: *limits, is_watched: *is_watched, reports }
    }

    /// A budget counts the steps of one cursor, so it rules out starting afresh.
    fn pays(&self, focus: &Focus) -> bool {
        let rows_read = self.stats().rows_read - self.read_before.rows_read;
        self.limits.budget.is_none() && focus.pays(rows_read)
    }

    fn narrow(&mut self, focus: Focus) -> Result<Next> {
        let scan = focus.narrow(&self.query.scan)?;
        for report in &mut self.reports {
            self.read_before += std::mem::take(&mut report.stats);
        }
        // A fresh cursor may know less at first, and nothing that is proven should be forgotten.
        self.shown.get_or_insert_default();
        (self.focus, self.current) = (Some(focus), None);
        Ok(Next::Narrow(Arc::new(scan)))
    }

    fn error_of(&self, answer: &Answer) -> f64 {
        if answer.more_rows || !answer.uncertain_rows.is_empty() {
            return f64::INFINITY;
        }
        let cells = answer.rows.iter().flat_map(|row| row.iter().zip(&self.query.outputs));
        cells.map(|(cell, output)| relative_error(cell, output.expr.data_type)).fold(0.0, f64::max)
    }

    fn take_current(&mut self) -> Result<Assembled> {
        if let Some(current) = self.current.take() {
            return Ok(current);
        }
        let Self { query, reports, shown, focus, .. } = self;
        let mut current = match &query.scan.listing {
            Some(listing) => Assembled { answer: list(query, listing, reports)?, in_play: None },
            None => assemble(query, reports, shown.as_mut(), focus.as_ref())?,
        };
        let cells =
            current.answer.rows.iter_mut().flat_map(|row| row.iter_mut().zip(&query.outputs));
        for (cell, output) in cells {
            match (output.end, self.limits.within) {
                (Some(end), _) => cell.show_end(end),
                (None, Some(share)) => cell.aim(share),
                (None, None) => {}
            }
        }
        Ok(current)
    }
}
