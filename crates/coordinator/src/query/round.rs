//! One round of a query: a message to each worker, and another replica for any that fails or lags.

use std::{collections::BTreeMap, time::Duration};

use futures::{StreamExt, stream::FuturesUnordered};
use pcube_exec::{Effort, Progress, Report};
use pcube_model::{Error, ErrorCode, Result};
use pcube_node::unavailable;
use pcube_protocol::{
    Cancel,
    node::{Call, NodeId, Refine, Response},
};

use super::Query;
use crate::{Coordinator, coordinator::is_replica_failure};

/// How often a waiting query looks whether it was cancelled.
const LOOK: Duration = Duration::from_millis(20);

/// A shard that has yet to report in this round.
struct Want {
    effort: Effort,
    asked: Vec<NodeId>,
    /// How many of those have yet to answer.
    awaited: usize,
    failure: Option<Error>,
}

impl Want {
    fn new(effort: Effort) -> Self {
        Self { effort, asked: Vec::new(), awaited: 0, failure: None }
    }
}

type Wants = BTreeMap<usize, Want>;

/// A worker's reports on the shards at these positions.
type Answer = (NodeId, Vec<usize>, Result<Vec<Result<Report>>>);

impl Query<'_> {
    pub(super) async fn round(
        &mut self,
        progress: &mut Progress,
        asks: Vec<(usize, Effort)>,
    ) -> Result<()> {
        let (coordinator, cancel) = (self.coordinator, self.cancel);
        let (started, slow) = (coordinator.host().now(), coordinator.tuning().suspect_after);
        let mut wants: Wants =
            asks.into_iter().map(|(at, effort)| (at, Want::new(effort))).collect();
        let (mut calls, mut patience) = (FuturesUnordered::new(), 2 * slow);
        while !wants.is_empty() {
            let is_slow = coordinator.context.since(started) > patience;
            if is_slow {
                patience *= 2;
            }
            for (node, shards) in self.assign(&mut wants, is_slow) {
                let round = self.message(progress, node, &shards, &wants);
                calls.push(
                    async move { (node, shards, coordinator.refine(node, round, cancel).await) },
                );
            }
            // Bounds are no use to an exact query, so it allows a moment for a shard that has just
            // moved, or a worker that has just restarted, to be heard of.
            let persists = !self.limits.allow_bounds() && coordinator.context.since(started) < slow;
            if self.give_up(progress, &mut wants, persists)? {
                coordinator.host().sleep(LOOK).await;
            }
            let wait = self.time_left().map_or(LOOK, |time| time.min(LOOK));
            if let Some(Some(answer)) = coordinator.host().timeout(wait, calls.next()).await
                && self.take(progress, &mut wants, answer)?
            {
                // One worker's time shows what to expect of the others.
                patience = (4 * coordinator.context.since(started)).max(slow / 2);
            }
            if !wants.is_empty() && self.interruption().is_some() {
                self.note_silent(&wants);
                break;
            }
        }
        Ok(())
    }

    /// Picks a replica for each shard that awaits none, or for all if the round `is_slow`.
    fn assign(&mut self, wants: &mut Wants, is_slow: bool) -> BTreeMap<NodeId, Vec<usize>> {
        let mut assigned = BTreeMap::<_, Vec<_>>::new();
        for (&at, want) in wants.iter_mut().filter(|(_, want)| is_slow || want.awaited == 0) {
            let is_new = |node: &NodeId| !want.asked.contains(node);
            let replicas = || self.coordinator.liveness.readers(&self.table.shards[at]);
            let node =
                self.serving[at].filter(is_new).or_else(|| replicas().into_iter().find(is_new));
            if let Some(node) = node {
                want.asked.push(node);
                want.awaited += 1;
                if self.scan.is_unordered_listing() {
                    self.reader.lease(node);
                } else {
                    self.reader.hold(node);
                }
                self.cursors.insert((node, at));
                assigned.entry(node).or_default().push(at);
            }
        }
        assigned
    }

    fn message(
        &self,
        progress: &Progress,
        node: NodeId,
        shards: &[usize],
        wants: &Wants,
    ) -> Refine {
        let shards = shards.iter().map(|at| (self.table.shards[*at].at(), wants[at].effort));
        let is_remote = self.coordinator.local(node).is_none();
        let time = progress.pace().round_time(self.time_left(), self.frame_gap, is_remote);
        let statement = (self.coordinator.id(), self.id);
        Refine {
            reader: self.reader.id,
            statement,
            scan: self.scan.clone(),
            shards: shards.collect(),
            time,
        }
    }

    /// Takes in a worker's answer, and says whether it held a report.
    fn take(&mut self, progress: &mut Progress, wants: &mut Wants, answer: Answer) -> Result<bool> {
        let (node, shards, reports) = answer;
        let reports = reports.unwrap_or_else(|error| vec![Err(error); shards.len()]);
        let before = wants.len();
        for (at, report) in shards.into_iter().zip(reports) {
            let Some(want) = wants.get_mut(&at) else { continue };
            match report {
                Ok(report) => {
                    if report.is_complete() {
                        self.cursors.remove(&(node, at));
                    }
                    progress.update(at, report);
                    self.serving[at] = Some(node);
                    wants.remove(&at);
                }
                Err(error) if is_replica_failure(&error) => {
                    want.awaited -= 1;
                    want.failure = Some(error);
                }
                Err(error) => return Err(error),
            }
        }
        if self.cursors.range((node, 0)..=(node, usize::MAX)).next().is_none() {
            self.reader.release(node);
        }
        Ok(wants.len() < before)
    }

    /// Lets the last report stand for each shard that has no replica left to ask or, if the query
    /// `persists`, starts over with it. Says whether it started over with any.
    fn give_up(
        &mut self,
        progress: &mut Progress,
        wants: &mut Wants,
        persists: bool,
    ) -> Result<bool> {
        let exhausted: Vec<_> = wants.extract_if(.., |_, want| want.awaited == 0).collect();
        let starts_over = persists && !exhausted.is_empty();
        for (at, want) in exhausted {
            let failure = want.failure.unwrap_or_else(|| unavailable("it has no replica"));
            if failure.code == ErrorCode::Corrupt {
                return Err(failure);
            } else if persists {
                wants.insert(at, Want::new(want.effort));
            } else {
                progress.give_up(at);
                self.lost.insert(at, failure);
            }
        }
        Ok(starts_over)
    }

    /// Names the shards that were not just slow when time ran out, but down.
    fn note_silent(&mut self, wants: &Wants) {
        let liveness = &self.coordinator.liveness;
        for &at in wants.keys() {
            if !liveness.replicas(&self.table.shards[at]).iter().any(|&node| liveness.is_up(node)) {
                self.lost.insert(at, unavailable("its workers are down"));
            }
        }
    }
}

impl Coordinator {
    async fn refine(
        &self,
        node: NodeId,
        round: Refine,
        cancel: &Cancel,
    ) -> Result<Vec<Result<Report>>> {
        if let Some(worker) = self.local(node) {
            return worker.refine(round, cancel).await;
        }
        let (count, _busy) = (round.shards.len(), self.liveness.busy(node));
        match Box::pin(self.call(node, Call::Refine(round))).await? {
            Response::Reports(reports) if reports.len() == count => Ok(reports),
            other => Err(other.unexpected()),
        }
    }
}
