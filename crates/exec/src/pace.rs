//! Every decision on a query's pace: how far each round refines, how long it may take, and when
//! scanning is quicker than bounding. None of them bears on whether an answer is true.
//!
//! Bounding a node costs about as much as scanning a few hundred rows, and that for each of its
//! groups. A query pays it only for what it gets in return: an early stop, early frames, or groups
//! ruled out. [`Pace`] decides for the coordinator, and the functions for a shard.

use std::time::Duration;

use pcube_bounds::GroupBounds;
use pcube_model::{DataType, Expr, Limits, Query, Scan};

use crate::{Effort, Report, focus::Focus};

/// A watched query is bounded step by step until it has read this many nodes.
const FEW_NODES: u64 = 128;

/// An exact query makes one bound for at most this many of the rows that it would have to scan.
const ROWS_WORTH_A_BOUND: f64 = 16_384.0;

/// The rows for each bound in a grouped query with `within`. Every group must reach the tolerance,
/// so with many groups the exact answer comes sooner.
const ROWS_WORTH_A_BOUND_WITHIN: f64 = 1024.0;

/// A query with `within` may always make this many bounds, whose cost is negligible.
const FEW_BOUNDS: f64 = 1024.0;

/// A grouped scan of fewer leaves than this is quicker to finish than to bound.
const FEW_LEAVES: f64 = 300.0;

const SHORTEST_FRAME_GAP: Duration = Duration::from_millis(40);
const LONGEST_FRAME_GAP: Duration = Duration::from_secs(1);

/// The shards work for this many times as long as a frame takes to make.
const WORK_FOR_A_FRAME: u32 = 10;

/// The share of a deadline that a remote worker may use, so that its report arrives in time.
const REMOTE_SHARE: f64 = 0.8;

/// The most pages of plain rows that a coordinator holds or has asked for.
const PAGES_AHEAD: usize = 8;

/// What a query's pace depends on, at one moment.
pub struct Pace<'a> {
    pub(crate) query: &'a Query,
    pub(crate) limits: Limits,
    pub(crate) is_watched: bool,
    pub(crate) reports: &'a [Report],
}

impl Pace<'_> {
    /// Whether the answer so far is worth working out, to see if the query can stop or narrow.
    pub(crate) fn should_check_answer(&self) -> bool {
        // Before a query stops bounding, it checks whether the bounds so far are enough.
        self.is_gradual()
            || self.is_watched
            || self.limits.within.is_some()
            || (self.query.is_selective() && self.nodes_read() > 0)
    }

    /// The threshold for the next round, given the widest region and the answer's relative error.
    /// At zero, the shards scan all that is left and bound nothing.
    pub(crate) fn threshold(&self, widest: f32, error: f64) -> f32 {
        let threshold = widest * self.narrowing(error);
        if self.is_gradual() && threshold >= 1.0 { threshold } else { 0.0 }
    }

    /// Whether starting afresh on the groups in `focus` would at least halve the work. A budget
    /// counts the steps of one cursor, so it rules that out.
    pub(crate) fn should_narrow(&self, focus: &Focus) -> bool {
        let rows_read: u64 = self.reports.iter().map(|report| report.stats.rows_read).sum();
        self.limits.budget.is_none()
            && focus.spared_rows >= 1.0 + focus.unsettled_rows + rows_read as f64
    }

    /// How many of these shards, in order, are asked for a page of plain rows: as many as fit
    /// [`PAGES_AHEAD`] pages, going by how many rows each may have.
    pub(crate) fn shards_to_list(
        &self,
        shards: impl Iterator<Item = usize>,
        page_bytes: usize,
    ) -> usize {
        let scan = &self.query.scan;
        let typical_bytes = |key: &Expr| if key.data_type == DataType::Text { 128 } else { 8 };
        let row_bytes: u64 = scan.keys.iter().map(typical_bytes).sum();
        let needed = scan.listing.as_ref().and_then(|listing| listing.rows).unwrap_or(u64::MAX);
        let expected_bytes = |shard: usize| {
            let rows: u64 = self.reports[shard].unsettled.iter().map(|bounds| bounds.rows.hi).sum();
            let bytes = rows.min(needed).saturating_mul(row_bytes);
            bytes.min(page_bytes as u64) as usize
        };
        let held: usize = self.reports.iter().map(|report| report.listed.batch.heap_bytes()).sum();
        let mut room = page_bytes.saturating_mul(PAGES_AHEAD).checked_sub(held);
        let fits = |&shard: &usize| {
            room = room.and_then(|room| room.checked_sub(expected_bytes(shard)));
            room.is_some()
        };
        shards.take_while(fits).count().max(1)
    }

    /// How long the shards may work before the next frame is due. Frames come quickly at first, but
    /// never so often that making one, which last took `frame_cost`, takes much of the time.
    pub fn frame_gap(&self, elapsed: Duration, frame_cost: Duration) -> Duration {
        let steady = (elapsed / 2).clamp(SHORTEST_FRAME_GAP, LONGEST_FRAME_GAP);
        steady.max(WORK_FOR_A_FRAME * frame_cost)
    }

    /// A longer gap, if the shards have found so many groups that a frame would cost too much after
    /// they have `worked` for only this long.
    pub fn longer_frame_gap(&self, worked: Duration) -> Option<Duration> {
        const NANOS_TO_MERGE: usize = 100;
        const NANOS_TO_RANK: usize = 2000;
        let groups = self.reports.iter().map(|report| report.groups.count());
        let merged: usize = groups.clone().sum();
        let ranked = groups.max().unwrap_or(0);
        let cost = Duration::from_nanos((merged * NANOS_TO_MERGE + ranked * NANOS_TO_RANK) as u64);
        Some(WORK_FOR_A_FRAME * cost).filter(|&gap| gap > worked.max(SHORTEST_FRAME_GAP))
    }

    /// When a worker must report, however far it has got. A budget must be repeatable, so frames
    /// do not cut its rounds short.
    pub fn round_time(
        &self,
        time_left: Option<Duration>,
        frame_gap: Option<Duration>,
        is_remote: bool,
    ) -> Option<Duration> {
        let time_left =
            time_left.map(|time| if is_remote { time.mul_f64(REMOTE_SHARE) } else { time });
        time_left.into_iter().chain(frame_gap.filter(|_| self.limits.budget.is_none())).min()
    }

    /// Whether the next round should bound what it leaves unsettled, rather than scan it all.
    fn is_gradual(&self) -> bool {
        let Limits { within, deadline, budget } = self.limits;
        let within_pays = || {
            self.query.scan.keys.is_empty()
                || budget.is_some()
                || self.bounds_made()
                    <= FEW_BOUNDS + self.unsettled_rows() / ROWS_WORTH_A_BOUND_WITHIN
        };
        let focus_pays = || self.bounds_made() <= self.unsettled_rows() / ROWS_WORTH_A_BOUND;
        self.query.scan.listing.is_none()
            && (deadline.is_some()
                || (within.is_some() && within_pays())
                || (self.is_watched && (budget.is_some() || self.nodes_read() < FEW_NODES))
                || (self.query.is_selective() && budget.is_none() && focus_pays()))
    }

    /// The next threshold, as a share of the widest region. A round costs a pass over the frontier,
    /// and going too far costs its refinement, so the step shrinks as `error` nears its target.
    fn narrowing(&self, error: f64) -> f32 {
        match self.limits.within {
            Some(share) if error.is_finite() => (share / error).powf(1.4).clamp(0.03, 0.8) as f32,
            _ if self.nodes_read() < 4 * FEW_NODES => 0.25,
            _ => 0.0625,
        }
    }

    fn nodes_read(&self) -> u64 {
        self.reports.iter().map(|report| report.stats.nodes_read).sum()
    }

    /// At most how many bounds were made: each node may need one for each of its shard's groups.
    fn bounds_made(&self) -> f64 {
        let bounds = |report: &Report| {
            report.stats.nodes_read.max(1) * (report.unsettled.len() + report.groups.count()) as u64
        };
        self.reports.iter().map(bounds).sum::<u64>() as f64
    }

    /// The estimated rows left to scan. It includes rows whose sums are only modelled: their count
    /// is settled, but an exact sum must still read them.
    fn unsettled_rows(&self) -> f64 {
        let rows = |group: &GroupBounds| {
            group.aggregates.iter().map(|bounds| bounds.count.est).fold(group.rows.est, f64::max)
        };
        self.reports.iter().flat_map(|report| &report.unsettled).map(rows).sum()
    }
}

/// What one part of a shard's scan reads.
pub enum Input<F> {
    /// The rows of segments that have no cuboids.
    Rows,
    /// The rows of segments that do. The function estimates the most leaves that it reads in one.
    RowsBesideCuboids(F),
    /// A cuboid's cells.
    Cells,
}

/// Whether a part of a scan is finished in its first round, whatever the threshold.
///
/// Cells have no marginals, and are about as quick to scan as to bound. A table has cubes for the
/// sake of grouped scans, which then read few rows beyond the cuboid's boundary.
pub fn finishes_at_once(scan: &Scan, input: Input<impl FnOnce() -> f64>) -> bool {
    match input {
        Input::Rows => false,
        Input::RowsBesideCuboids(leaves) => {
            !scan.keys.is_empty() && scan.listing.is_none() && leaves() < FEW_LEAVES
        }
        Input::Cells => true,
    }
}

/// Whether a node of this width is refined in a round with this threshold. A leaf that mixes
/// groups always is, since they are as quick to add up as to bound.
#[inline]
pub fn refines(threshold: f32, width: f32, is_mixed_leaf: bool) -> bool {
    threshold.is_finite() && (width >= threshold || is_mixed_leaf)
}

/// What a scan does next with a cuboid whose sums are modelled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PreviewStep {
    /// Its bounds are tight enough as they are.
    Stay,
    /// Read its next layer of residuals.
    Deepen,
    /// Leave it, and scan for the exact answer.
    ScanExactly,
}

/// The step that `effort` calls for, given the width that the layers read so far leave, if any are.
pub fn preview_step(
    effort: Effort,
    width: impl FnOnce() -> Option<f32>,
    has_more_layers: bool,
) -> PreviewStep {
    if effort.width > 0.0 && width().is_some_and(|width| width < effort.width) {
        PreviewStep::Stay
    } else if effort.width == 0.0 || effort.steps.is_some() || !has_more_layers {
        PreviewStep::ScanExactly
    } else {
        PreviewStep::Deepen
    }
}
