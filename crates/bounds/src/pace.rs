//! How far each round lowers the line.
//!
//! Bounding a node costs about as much as scanning a few hundred rows. A query that may stop early
//! pays that to avoid scanning. One that must be exact pays it only for what it gets in return:
//! early frames, or groups ruled out.

use pcube_model::{Limits, Query};

use crate::Report;

/// A watched query is bounded step by step until it has read this many nodes.
const FEW_NODES: u64 = 128;

/// An exact query makes one bound for at most this many of the rows that it would have to scan.
const ROWS_WORTH_A_BOUND: f64 = 16_384.0;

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
        self.query.scan.listing.is_none()
            && (within.is_some()
                || deadline.is_some()
                || (self.is_watched && (budget.is_some() || self.nodes_read() < FEW_NODES))
                || (self.query.is_selective() && budget.is_none() && self.is_bounding_cheap()))
    }

    /// The next line, as a share of the widest region. A round costs a pass over the open regions,
    /// and going too far costs their refinement, so the step shrinks as `error` nears its target.
    pub fn narrowing(&self, error: f64) -> f32 {
        match self.limits.within {
            Some(share) if error.is_finite() => (share / error).powi(2).clamp(0.125, 0.6) as f32,
            _ if self.nodes_read() < 4 * FEW_NODES => 0.25,
            _ => 0.0625,
        }
    }

    fn nodes_read(&self) -> u64 {
        self.reports.iter().map(|report| report.stats.nodes_read).sum()
    }

    /// Each node may need a bound for each of its shard's groups.
    fn is_bounding_cheap(&self) -> bool {
        let bounds = |report: &Report| {
            report.stats.nodes_read.max(1) * (report.open.len() + report.groups.count()) as u64
        };
        let bounds: u64 = self.reports.iter().map(bounds).sum();
        let opens = self.reports.iter().flat_map(|report| &report.open);
        bounds as f64 * ROWS_WORTH_A_BOUND <= opens.map(|open| open.rows.est).sum()
    }
}
