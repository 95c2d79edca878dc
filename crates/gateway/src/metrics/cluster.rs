//! The cluster's state as gauges. They are made afresh for each scrape, so that a dropped table or
//! a retired node leaves no series behind.

use std::sync::atomic::AtomicU64;

use pcube_protocol::{ClusterStatus, ShardStatus};
use prometheus_client::{
    metrics::{family::Family, gauge::Gauge},
    registry::Registry,
};

type Count = Gauge<u64, AtomicU64>;

pub(super) fn registry(status: Option<&ClusterStatus>) -> Registry {
    let mut gauges = Gauges(Registry::with_prefix("pcube"));
    gauges.single("catalog_up", "Whether the catalog answers", status.is_some().into());
    if let Some(status) = status {
        gauges.single("version", "The latest committed version", status.version);
        gauges.nodes(status);
        gauges.tables(&status.shards);
    }
    gauges.0
}

struct Gauges(Registry);

impl Gauges {
    fn nodes(&mut self, status: &ClusterStatus) {
        let up = status.nodes.iter().map(|node| (node.id.to_string(), node.up.into()));
        self.sums("node_up", "Whether a node has answered lately", "node", up);
        let replicas = status.shards.iter().flat_map(|shard| &shard.replicas);
        let lag = replicas.filter_map(|replica| Some((replica.node.to_string(), replica.lag?)));
        self.sums("raft_lag_entries", "Log entries that a node's replicas are behind", "node", lag);
    }

    fn tables(&mut self, shards: &[ShardStatus]) {
        let mut by_table = |name, help, amount: fn(&ShardStatus) -> u64| {
            let amounts = shards.iter().map(|shard| (shard.table.clone(), amount(shard)));
            self.sums(name, help, "table", amounts);
        };
        by_table("table_rows", "Rows", |shard| shard.rows);
        by_table("table_bytes", "The size of one copy", |shard| shard.bytes);
        by_table("shards", "Shards", |_| 1);
        by_table("merge_debt_segments", "Segments beyond one a shard", |shard| {
            shard.segments.saturating_sub(1)
        });
        by_table("shards_unavailable", "Shards that no replica answers for", |shard| {
            shard.replicas.iter().all(|replica| replica.lag.is_none()).into()
        });
        by_table("shards_degraded", "Shards with a replica out of reach", |shard| {
            shard.replicas.iter().any(|replica| replica.lag.is_none()).into()
        });
        by_table("shards_leaderless", "Shards that cannot take writes", |shard| {
            shard.leader.is_none().into()
        });
    }

    fn single(&mut self, name: &str, help: &str, value: u64) {
        let gauge = Count::default();
        gauge.set(value);
        self.0.register(name, help, gauge);
    }

    /// A series for each value of `label`, which adds up the amounts that come with that value.
    fn sums(
        &mut self,
        name: &str,
        help: &str,
        label: &'static str,
        amounts: impl Iterator<Item = (String, u64)>,
    ) {
        let family = Family::<super::Labels, Count>::default();
        for (value, amount) in amounts {
            family.get_or_create(&[(label, value)]).inc_by(amount);
        }
        self.0.register(name, help, family);
    }
}
