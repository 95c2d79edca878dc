//! Running a query: a first answer from the envelopes, then rounds of refinement on the shards.
//!
//! Every report describes the pinned version and replaces that shard's last, so asking a second
//! replica can waste work but cannot count a row twice.

mod output;
mod round;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use pcube_bounds::{Answer, CompiledScan, Stats, Stopped};
use pcube_exec::{Effort, Next, Progress, Report};
use pcube_model::{Error, ErrorCode, Limits, Plan, Result, Scan};
use pcube_node::unavailable;
use pcube_protocol::{Cancel, Frame, node::NodeId};

pub use self::output::Output;
use crate::{
    Coordinator,
    catalog::{Catalog, Table},
    reader::Reader,
};

/// One query in progress.
pub struct Query<'a> {
    coordinator: &'a Arc<Coordinator>,
    id: u64,
    plan: &'a Plan,
    table: &'a Table,
    version: u64,
    scan: Arc<Scan>,
    limits: Limits,
    cancel: &'a Cancel,
    started: Duration,
    /// If it is watched, how long a round may take before the shards report anyway.
    frame_gap: Option<Duration>,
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
        plan: &'a Plan,
        limits: Limits,
        cancel: &'a Cancel,
        started: Duration,
    ) -> Result<Self> {
        let table = catalog.named(&plan.leaf().table)?;
        Ok(Self {
            coordinator,
            id,
            plan,
            table,
            version: catalog.version,
            scan: Arc::new(plan.leaf().query.scan.clone()),
            limits,
            cancel,
            started,
            frame_gap: None,
            reader: Reader::new(coordinator),
            cursors: BTreeSet::new(),
            serving: vec![None; table.shards.len()],
            lost: BTreeMap::new(),
        })
    }

    /// Runs it to its last frame.
    pub async fn run(mut self, output: &mut Output<'_>) -> Result<Frame> {
        let asked = self.scan.clone();
        let columns = self.plan.columns();
        let lists_rows = asked.listing.is_some();
        let mut progress = self.start(output.is_watched());
        let stopped = loop {
            let merging = self.coordinator.host().now();
            let asks =
                match progress.next(&mut |batch| output.write(&columns, batch, lists_rows))? {
                    Next::Stop(stopped) => break stopped,
                    Next::Refine(asks) => asks,
                    Next::Narrow(scan) => {
                        self.scan = scan;
                        self.reader = Reader::new(self.coordinator);
                        self.cursors.clear();
                        continue;
                    }
                };
            if let Some(stopped) = self.interruption() {
                break stopped;
            }
            if output.is_watched()
                && let Some(answer) = progress.answer()?
            {
                output.show(self.frame(answer, progress.stats(), None));
                let since = |moment| self.coordinator.context.since(moment);
                self.frame_gap =
                    Some(progress.pace().frame_gap(since(self.started), since(merging)));
            }
            self.refine(&mut progress, asks).await?;
        };
        self.coordinator.usage.note(self.table.id, &asked, progress.cuboids());
        if !self.limits.allow_bounds() && !matches!(stopped, Stopped::Exact | Stopped::Cancelled) {
            return Err(self.why_not_exact());
        }
        let stats = progress.stats();
        let mut answer = progress.finish(&mut |batch| output.write(&columns, batch, lists_rows))?;
        let stopped = if answer.is_exact() { Stopped::Exact } else { stopped };
        answer.rows = output.take_kept().into_iter().chain(answer.rows).collect();
        Ok(self.frame(answer, stats, Some(stopped)))
    }

    /// What the envelopes tell, with no message sent.
    fn start(&self, is_watched: bool) -> Progress {
        let compiled = CompiledScan::new(self.scan.clone());
        let first =
            self.table.shards.iter().map(|shard| Report::of_envelope(&shard.envelope, &compiled));
        let page_bytes = self.coordinator.tuning().page_bytes;
        Progress::new(self.plan, self.limits, is_watched, page_bytes, first.collect())
    }

    /// Runs a round. If it was cut short for a frame that would now cost too much, it goes on.
    async fn refine(
        &mut self,
        progress: &mut Progress,
        mut asks: Vec<(usize, Effort)>,
    ) -> Result<()> {
        let began = self.coordinator.host().now();
        while let Some(&(_, effort)) = asks.first() {
            self.round(progress, asks).await?;
            let worked = self.coordinator.context.since(began);
            let longer = self.frame_gap.and_then(|_| progress.pace().longer_frame_gap(worked));
            if longer.is_none() || self.interruption().is_some() {
                break;
            }
            self.frame_gap = longer;
            asks = progress.short_of(effort);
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

    fn frame(&self, answer: Answer, stats: Stats, stopped: Option<Stopped>) -> Frame {
        Frame {
            columns: self.plan.columns(),
            answer,
            stopped,
            version: self.version,
            unavailable_shards: self.lost.keys().map(|&at| self.table.shards[at].id).collect(),
            elapsed: self.coordinator.context.since(self.started),
            stats,
        }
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
