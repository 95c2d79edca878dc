//! One query at the coordinator: the shards' latest reports, when to stop, and what to ask next.

use std::sync::Arc;

use pcube_model::{Limits, Query, Result};

use crate::{
    Answer, Effort, Report, Stats, Stopped,
    finish::{Shown, assemble, list, relative_error},
};

/// What the coordinator should do now.
#[derive(Clone, Debug, PartialEq)]
pub enum Next {
    /// Ask these shards, named by their position, for this effort.
    Refine(Vec<(usize, Effort)>),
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
    /// Kept only while someone sees the frames.
    shown: Option<Shown>,
    /// The answer that the current reports support, once worked out.
    current: Option<Answer>,
}

impl Progress {
    /// Starts from one report for each shard, which its envelope gives. A query is `watched` when
    /// answers before the last are shown.
    pub fn new(query: Arc<Query>, limits: Limits, watched: bool, first: Vec<Report>) -> Self {
        let unreachable = vec![false; first.len()];
        let shown = watched.then(Shown::default);
        Self { query, limits, reports: first, unreachable, shown, current: None }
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
        let mut stats = Stats::default();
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
        let answer = self.take_answer()?;
        // Only an answer that may be followed by others is worth keeping a copy of.
        if self.refinable().next().is_some() {
            self.current = Some(answer.clone());
        }
        Ok(answer)
    }

    /// Whether to go on, and how.
    #[expect(clippy::should_implement_trait, reason = "it can fail, and never runs dry")]
    pub fn next(&mut self) -> Result<Next> {
        if self.reports.iter().all(|report| report.open.is_empty()) {
            return Ok(Next::Stop(Stopped::Exact));
        }
        let widest = self.refinable().map(|(_, width)| width).reduce(f32::max);
        let gradual =
            self.shown.is_some() || self.limits.within.is_some() || self.limits.deadline.is_some();
        let listing = self.query.scan.listing.is_some();
        let mut error = f64::INFINITY;
        if gradual || widest.is_none() {
            let answer = self.take_answer()?;
            let exact = answer.is_exact();
            error = self.error_of(&answer);
            self.current = Some(answer);
            if exact {
                return Ok(Next::Stop(Stopped::Exact));
            }
            if self.limits.within.is_some_and(|share| error <= share) {
                return Ok(Next::Stop(Stopped::Within));
            }
        }
        let Some(widest) = widest else { return Ok(Next::Stop(self.why_stuck())) };
        let line = widest * self.narrowing(error);
        let width = if gradual && !listing && line >= 1.0 { line } else { 0.0 };
        let effort = Effort { width, steps: self.limits.budget };
        let asked = self.refinable().filter(|&(_, widest)| widest >= width);
        Ok(Next::Refine(asked.map(|(shard, _)| (shard, effort)).collect()))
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

    /// How far to lower the line. A round costs a pass over the open regions, and going too far
    /// costs their refinement, so the step shrinks as the target comes near.
    fn narrowing(&self, error: f64) -> f32 {
        const FEW_NODES: u64 = 512;
        match self.limits.within {
            Some(share) if error.is_finite() => (share / error).powi(2).clamp(0.125, 0.6) as f32,
            _ if self.stats().nodes_read < FEW_NODES => 0.25,
            _ => 0.0625,
        }
    }

    fn error_of(&self, answer: &Answer) -> f64 {
        if answer.more_rows || !answer.uncertain_rows.is_empty() {
            return f64::INFINITY;
        }
        let cells = answer.rows.iter().flat_map(|row| row.iter().zip(&self.query.outputs));
        cells.map(|(cell, output)| relative_error(cell, output.expr.data_type)).fold(0.0, f64::max)
    }

    fn take_answer(&mut self) -> Result<Answer> {
        if let Some(answer) = self.current.take() {
            return Ok(answer);
        }
        let mut answer = match &self.query.scan.listing {
            Some(listing) => list(&self.query, listing, &self.reports)?,
            None => assemble(&self.query, &self.reports, self.shown.as_mut())?,
        };
        for (cell, output) in
            answer.rows.iter_mut().flat_map(|row| row.iter_mut().zip(&self.query.outputs))
        {
            match (output.end, self.limits.within) {
                (Some(end), _) => cell.show_end(end),
                (None, Some(share)) => cell.aim(share),
                (None, None) => {}
            }
        }
        Ok(answer)
    }
}
