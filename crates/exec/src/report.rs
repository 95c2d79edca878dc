//! What a shard is asked in each round of a query, and what it answers.

use std::borrow::Cow;

use pcube_bounds::{CompiledScan, Envelope, GroupBounds, Stats};
use pcube_model::Batch;
use serde::{Deserialize, Serialize};

use crate::{GroupList, GroupTable};

/// Exact states for the rows that are settled, and bounds for the rest. Every row of the shard is
/// in just one of the two, so a later report replaces an earlier one.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Report {
    /// The groups that have a settled row.
    pub groups: GroupList,
    /// The rows found, if the scan lists plain rows.
    pub listed: ListedRows,
    /// Bounds on the rows that are not settled.
    pub unsettled: Vec<GroupBounds>,
    /// The width of the widest region that can still be refined.
    pub widest: Option<f32>,
    /// Refinement steps taken.
    pub steps: u64,
    /// What was read.
    pub stats: Stats,
    /// The ids of the cuboids that were read.
    pub cuboids: Vec<u64>,
}

/// Plain rows that a shard has found.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ListedRows {
    /// The rows after those that the [`Page`] said were taken. An empty batch has no columns.
    pub batch: Batch,
    /// Whether the cursor has paused until they are taken.
    pub is_full: bool,
    /// Identifies the order in which the cursor finds rows.
    pub row_order: u64,
}

impl ListedRows {
    /// Adds the rows that another part of the same cursor found.
    pub fn append(&mut self, other: Self) {
        self.is_full |= other.is_full;
        if self.batch.rows() == 0 {
            self.batch = other.batch;
        } else {
            self.batch.extend(other.batch);
        }
    }
}

impl Report {
    /// What a shard's envelope alone says about a scan.
    pub fn of_envelope(envelope: &Envelope, scan: &CompiledScan) -> Self {
        let mut groups = GroupList::default();
        let unsettled = envelope.bound(scan, |key, states| {
            let mut table = GroupTable::new(&scan.scan);
            table.merge_group(key, states);
            groups = table.list().clone();
        });
        let widest = unsettled.iter().map(GroupBounds::width).reduce(f32::max);
        Self { groups, unsettled, widest, ..Self::default() }
    }

    /// Adds the report on other rows of the shard.
    pub fn merge(&mut self, mut other: Self) {
        self.groups.append(Cow::Owned(other.groups));
        self.listed.append(other.listed);
        self.unsettled.append(&mut other.unsettled);
        self.widest = self.widest.into_iter().chain(other.widest).reduce(f32::max);
        self.steps += other.steps;
        self.stats += other.stats;
        self.cuboids.append(&mut other.cuboids);
    }

    /// Whether more effort would change nothing.
    pub fn is_complete(&self) -> bool {
        self.widest.is_none()
    }
}

/// How far a shard's cursor should get. It counts from the cursor's start, so a replica that takes
/// over from another catches up by itself.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Effort {
    /// Refine every region that is at least this wide. All shards share one such threshold, so
    /// work goes where the doubt is.
    pub width: f32,
    /// The most steps to take in all. With a limit, the widest regions are refined first.
    pub steps: Option<u64>,
    /// Which rows to report, of a listing that has no order.
    pub page: Page,
}

impl Effort {
    /// All the way to the exact answer.
    pub const FULL: Self = Self { width: 0.0, steps: None, page: Page::ALL };
}

/// Which of a shard's plain rows to report next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Page {
    /// How many rows the coordinator has passed on, and needs no more.
    pub taken: u64,
    /// The [order](ListedRows::row_order) that those came in. A cursor with another must refuse,
    /// since it cannot tell which rows they were.
    pub row_order: u64,
    /// The cursor pauses once the rows that it holds take this many bytes.
    pub bytes: usize,
}

impl Page {
    /// Every row at once.
    pub const ALL: Self = Self { taken: 0, row_order: 0, bytes: usize::MAX };
}
