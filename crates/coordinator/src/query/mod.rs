//! Running a query: a first answer from the envelopes, then rounds of refinement on the shards.
//!
//! Every report describes the pinned version and replaces that shard's last, so asking a second
//! replica can waste work but cannot count a row twice.

mod round;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use pcube_bounds::{Effort, Next, Plan, Progress, Stopped};
use pcube_model::{Error, ErrorCode, Limits, Result, Scan};
use pcube_protocol::{Cancel, Frame, node::NodeId};
use pcube_sql::Select;
use pcube_worker::node::unavailable;

use crate::{
    Coordinator,
    catalog::{Catalog, Table},
    reader::Reader,
};

const SHORTEST_SLICE: Duration = Duration::from_millis(40);
const LONGEST_SLICE: Duration = Duration::from_secs(1);

/// The shards work for this many times as long as a frame takes to make.
const WORK_FOR_A_FRAME: u32 = 10;

/// Who sees the frames before the last.
pub type Watcher<'a, 'b> = Option<&'a mut (dyn FnMut(Frame) + 'b)>;

/// One query in progress.
pub struct Query<'a> {
    coordinator: &'a Arc<Coordinator>,
    id: u64,
    select: &'a Select,
    table: &'a Table,
    version: u64,
    scan: Arc<Scan>,
    limits: Limits,
    cancel: &'a Cancel,
    started: Duration,
    /// If it is watched, how long a round may take before the shards report anyway.
    slice: Option<Duration>,
    reader: Reader,
    /// The workers that may have a cursor, each with the position of its shard.
    cursors: BTreeSet<(NodeId, usize)>,
    /// For each shard, the replica that has its cursor.
    serving: Vec<Option<NodeId>>,
    /// The shards, by position, that no replica answered for, and why.
    lost: BTreeMap<usize, Error>,
}

impl<'a> Query<'a> {
    pub fn new(
        coordinator: &'a Arc<Coordinator>,
        id: u64,
        catalog: &'a Catalog,
        select: &'a Select,
        limits: Limits,
        cancel: &'a Cancel,
        started: Duration,
    ) -> Result<Self> {
        let table = catalog.named(&select.table)?;
        Ok(Self {
            coordinator,
            id,
            select,
            table,
            version: catalog.version,
            scan: Arc::new(select.query.scan.clone()),
            limits,
            cancel,
            started,
            slice: None,
            reader: Reader::new(coordinator),
            cursors: BTreeSet::new(),
            serving: vec![None; table.shards.len()],
            lost: BTreeMap::new(),
        })
    }

    /// Runs it to its last frame.
    pub async fn run(mut self, mut watcher: Watcher<'_, '_>) -> Result<Frame> {
        let (asked, plan) = (self.scan.clone(), Plan::new(self.scan.clone()));
        let first = self.table.shards.iter().map(|shard| shard.envelope.report(&plan));
        let query = self.select.query.clone();
        let mut progress = Progress::new(query, self.limits, watcher.is_some(), first.collect());
        let stopped = loop {
            let merging = self.coordinator.host().now();
            let asks = match progress.next()? {
                Next::Stop(stopped) => break stopped,
                Next::Refine(asks) => asks,
                Next::Narrow(scan) => {
                    (self.scan, self.reader) = (scan, Reader::new(self.coordinator));
                    self.cursors.clear();
                    continue;
                }
            };
            if let Some(stopped) = self.interruption() {
                break stopped;
            }
            if let Some(watcher) = &mut watcher {
                watcher(self.frame(&mut progress, None)?);
                self.slice = Some(self.time_between_frames(merging));
            }
            self.refine(&mut progress, asks).await?;
        };
        self.coordinator.usage.note(self.table.id, &asked, progress.cuboids());
        if !self.limits.allow_bounds() && !matches!(stopped, Stopped::Exact | Stopped::Cancelled) {
            return Err(self.why_not_exact());
        }
        self.frame(&mut progress, Some(stopped))
    }

    /// Frames come quickly at first, but never so often that making one, which began at `merging`,
    /// takes much of the time.
    fn time_between_frames(&self, merging: Duration) -> Duration {
        let since = |moment| self.coordinator.context.since(moment);
        let steady = (since(self.started) / 2).clamp(SHORTEST_SLICE, LONGEST_SLICE);
        steady.max(WORK_FOR_A_FRAME * since(merging))
    }

    /// Runs a round. If it was cut short for a frame that has since become too dear, it goes on.
    async fn refine(
        &mut self,
        progress: &mut Progress,
        mut asks: Vec<(usize, Effort)>,
    ) -> Result<()> {
        let began = self.coordinator.host().now();
        while let Some(&(_, effort)) = asks.first() {
            self.round(progress, asks).await?;
            let due = WORK_FOR_A_FRAME * progress.time_to_answer();
            let is_too_soon = self.slice.is_some()
                && due > self.coordinator.context.since(began).max(SHORTEST_SLICE);
            if !is_too_soon || self.interruption().is_some() {
                break;
            }
            (self.slice, asks) = (Some(due), progress.short_of(effort));
        }
        Ok(())
    }

    fn time_left(&self) -> Option<Duration> {
        let spent = || self.coordinator.context.since(self.started);
        self.limits.deadline.map(|deadline| deadline.saturating_sub(spent()))
    }

    fn interruption(&self) -> Option<Stopped> {
        if self.cancel.is_cancelled() {
            return Some(Stopped::Cancelled);
        }
        self.time_left().is_some_and(|time| time.is_zero()).then_some(Stopped::Deadline)
    }

    fn frame(&self, progress: &mut Progress, stopped: Option<Stopped>) -> Result<Frame> {
        let answer = progress.answer()?;
        Ok(Frame {
            columns: self.select.columns(),
            stopped: stopped
                .map(|stopped| if answer.is_exact() { Stopped::Exact } else { stopped }),
            answer,
            version: self.version,
            unavailable_shards: self.lost.keys().map(|&at| self.table.shards[at].id).collect(),
            elapsed: self.coordinator.context.since(self.started),
            stats: progress.stats(),
        })
    }

    fn why_not_exact(&self) -> Error {
        const CURE: &str = "SET within, deadline or budget to get bounds instead";
        let table = self.table.name();
        let Some((_, cause)) = self.lost.first_key_value() else {
            let message =
                format!("the answer needs detail of {table:?} that was summarized; {CURE}");
            return Error::new(ErrorCode::Summarized, message);
        };
        let shards: Vec<_> =
            self.lost.keys().map(|&at| self.table.shards[at].id.to_string()).collect();
        let noun = if shards.len() == 1 { "shard" } else { "shards" };
        let shards = shards.join(", ");
        unavailable(format!(
            "no replica answers for {noun} {shards} of {table:?} ({cause}), so the exact answer is \
             out of reach; {CURE}"
        ))
    }
}
