//! What this coordinator has lately heard from each node.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use parking_lot::Mutex;
use pcube_node::Context;
use pcube_protocol::node::{Heartbeat, Membership, NodeId, ReplicaHealth, ShardId};

use crate::catalog::Shard;

pub struct Liveness {
    context: Arc<Context>,
    started: Duration,
    pulses: Mutex<BTreeMap<NodeId, Pulse>>,
    /// Who last took a write for each shard, or said that it leads it.
    leaders: Mutex<BTreeMap<ShardId, NodeId>>,
    /// How many rounds of queries each worker has in hand.
    rounds: Mutex<BTreeMap<NodeId, usize>>,
}

/// Counts a round against a worker, until it is dropped.
pub struct Busy<'a>(&'a Liveness, NodeId);

impl Drop for Busy<'_> {
    fn drop(&mut self) {
        self.0.rounds.lock().entry(self.1).and_modify(|rounds| *rounds -= 1);
    }
}

struct Pulse {
    heard: Duration,
    heartbeat: Option<Arc<Heartbeat>>,
    /// Whether a call has failed since.
    doubted: bool,
}

impl Liveness {
    pub fn new(context: Arc<Context>) -> Self {
        let started = context.host.now();
        let (pulses, leaders, rounds) = Default::default();
        Self { context, started, pulses, leaders, rounds }
    }

    pub fn hear(&self, heartbeat: Arc<Heartbeat>) {
        let (node, heard) = (heartbeat.node, self.context.host.now());
        let mut leaders = self.leaders.lock();
        leaders.retain(|_, leader| *leader != node);
        let led = heartbeat.replicas.iter().filter(|(_, replica)| replica.leading.is_some());
        leaders.extend(led.map(|(&shard, _)| (shard, node)));
        drop(leaders);
        self.pulses
            .lock()
            .insert(node, Pulse { heard, heartbeat: Some(heartbeat), doubted: false });
    }

    /// Counts a node that has just joined as heard from.
    pub fn greet(&self, node: NodeId) {
        let heard = self.context.host.now();
        self.pulses.lock().entry(node).or_insert(Pulse { heard, heartbeat: None, doubted: false });
    }

    /// Puts a node last in line until its next heartbeat.
    pub fn doubt(&self, node: NodeId) {
        self.pulses.lock().entry(node).and_modify(|pulse| pulse.doubted = true);
    }

    pub fn note_leader(&self, shard: ShardId, node: NodeId) {
        self.leaders.lock().insert(shard, node);
    }

    /// The time since a node was heard from, or since this one started.
    pub fn silence(&self, node: NodeId) -> Duration {
        if node == self.context.identity.node {
            return Duration::ZERO;
        }
        let heard = self.pulses.lock().get(&node).map_or(self.started, |pulse| pulse.heard);
        self.context.since(heard)
    }

    pub fn is_up(&self, node: NodeId) -> bool {
        self.silence(node) < self.context.tuning.suspect_after
    }

    /// The latest heartbeat of each node that is up.
    pub fn heartbeats(&self) -> Heartbeats {
        let pulses = self.pulses.lock();
        let mut heartbeats: Vec<_> = pulses.values().filter_map(|p| p.heartbeat.clone()).collect();
        drop(pulses);
        heartbeats.retain(|heartbeat| self.is_up(heartbeat.node));
        Heartbeats(heartbeats)
    }

    /// The nodes that may hold a shard, the likeliest to answer first. Of those that seem well,
    /// its leader comes first, since leaders are never behind and are spread over the workers.
    pub fn replicas(&self, shard: &Shard) -> Vec<NodeId> {
        self.ranked(shard, |_| 0)
    }

    /// The same for a query, which a follower takes if it has fewer in hand than the leader.
    pub fn readers(&self, shard: &Shard) -> Vec<NodeId> {
        self.ranked(shard, |node| self.rounds.lock().get(&node).copied().unwrap_or(0))
    }

    pub fn busy(&self, node: NodeId) -> Busy<'_> {
        *self.rounds.lock().entry(node).or_default() += 1;
        Busy(self, node)
    }

    fn ranked(&self, shard: &Shard, load: impl Fn(NodeId) -> usize) -> Vec<NodeId> {
        let mut nodes = shard.replicas.clone();
        if nodes == [self.context.identity.node] {
            return nodes;
        }
        let leader = self.leaders.lock().get(&shard.id).copied();
        nodes.extend(leader.filter(|leader| !shard.replicas.contains(leader)));
        nodes.sort_by_cached_key(|&node| {
            let is_doubted = self.pulses.lock().get(&node).is_some_and(|pulse| pulse.doubted);
            (!self.is_up(node), is_doubted, load(node), Some(node) != leader)
        });
        nodes
    }
}

pub struct Heartbeats(pub Vec<Arc<Heartbeat>>);

impl Heartbeats {
    /// A shard's leader, and its view of the group.
    pub fn leader(&self, shard: ShardId) -> Option<(NodeId, &Membership)> {
        let claims =
            self.holders(shard).filter_map(|(node, it)| Some((node, it.leading.as_ref()?)));
        claims.max_by_key(|(_, membership)| membership.term)
    }

    /// The nodes that hold a replica of a shard, and how each is.
    pub fn holders(&self, shard: ShardId) -> impl Iterator<Item = (NodeId, &ReplicaHealth)> {
        self.0.iter().filter_map(move |beat| Some((beat.node, beat.replicas.get(&shard)?)))
    }

    /// The bytes and segments of one replica of a shard: the leader's, if it is known.
    pub fn size(&self, shard: ShardId) -> (u64, u64) {
        let replica = self.holders(shard).max_by_key(|(_, replica)| replica.leading.is_some());
        replica.map_or((0, 0), |(_, replica)| (replica.bytes, replica.segments))
    }
}
