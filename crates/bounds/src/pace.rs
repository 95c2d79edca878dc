//! How far each round lowers the line.
//!
//! Bounding a node costs about as much as scanning a few hundred rows, and that for each of its
//! groups. A query pays it only for what it gets in return: an early stop, early frames, or groups
//! ruled out.

use pcube_model::{Limits, Query};

use crate::{Open, Report};

/// A watched query is bounded step by step until it has read this many nodes.
const FEW_NODES: u64 = 128;

/// An exact query makes one bound for at most this many of the rows that it would have to scan.
const ROWS_WORTH_A_BOUND: f64 = 16_384.0;

/// Likewise a grouped one with `within`, after some that take no time to speak of. Each group must
/// be that close, so with many of them the exact answer comes sooner.
const ROWS_WORTH_A_BOUND_WITHIN: f64 = 1024.0;
const FEW_BOUNDS: f64 = 1024.0;

/// What the pace depends on.
pub(crate) struct Pace<'a> {
    pub query: &'a Query,
    pub limits: Limits,
    pub is_watched: bool,
    pub reports: &'a [Report],
}

impl Pace<'_> {
    /// Whether the next round should bound what it leaves open, rather than scan it all.
    pub fn is_gradual(&self) -> bool {
        let Limits { within, deadline, budget } = self.limits;
        let within_pays = || {
            self.query.scan.keys.is_empty()
                || budget.is_some()
                || self.bounds() <= FEW_BOUNDS + self.open_rows() / ROWS_WORTH_A_BOUND_WITHIN
        };
        let focus_pays = || self.bounds() <= self.open_rows() / ROWS_WORTH_A_BOUND;
        self.query.scan.listing.is_none()
            && (deadline.is_some()
                || (within.is_some() && within_pays())
                || (self.is_watched && (budget.is_some() || self.nodes_read() < FEW_NODES))
                || (self.query.is_selective() && budget.is_none() && focus_pays()))
    }

    /// The next line, as a share of the widest region. A round costs a pass over the open regions,
    /// and going too far costs their refinement, so the step shrinks as `error` nears its target.
    pub fn narrowing(&self, error: f64) -> f32 {
        match self.limits.within {
            Some(share) if error.is_finite() => (share / error).powf(1.4).clamp(0.03, 0.8) as f32,
            _ if self.nodes_read() < 4 * FEW_NODES => 0.25,
            _ => 0.0625,
        }
    }

    fn nodes_read(&self) -> u64 {
        self.reports.iter().map(|report| report.stats.nodes_read).sum()
    }

    /// At most how many were made: each node may need one for each of its shard's groups.
    fn bounds(&self) -> f64 {
        let bounds = |report: &Report| {
            report.stats.nodes_read.max(1) * (report.open.len() + report.groups.count()) as u64
        };
        self.reports.iter().map(bounds).sum::<u64>() as f64
    }

    /// Rows whose sums are only modelled are counted already, yet would have to be scanned too.
    fn open_rows(&self) -> f64 {
        let rows = |open: &Open| {
            open.brackets.iter().map(|bracket| bracket.count.est).fold(open.rows.est, f64::max)
        };
        self.reports.iter().flat_map(|report| &report.open).map(rows).sum()
    }
}
