//! The cluster's health, put together from the catalog and the heartbeats.

use pcube_protocol::{ClusterStatus, NodeStatus, ReplicaStatus, ShardStatus};

use crate::{Coordinator, catalog::Table, liveness::Heartbeats};

impl Coordinator {
    /// The nodes and shards as this coordinator sees them. It needs no quorum, since it is wanted
    /// most when there is none.
    pub async fn status(&self) -> ClusterStatus {
        self.host().timeout(self.tuning().heartbeat, self.pin()).await;
        // The first exchange tells the worker of the latest writes, and the second shows them.
        for _ in 0..2 {
            self.hear_own_worker().await.ok();
        }
        let group = self.ledger.status().await.ok().flatten();
        let (catalog, heartbeats) = (self.ledger.latest(), self.liveness.heartbeats());
        let nodes = catalog.nodes.iter().map(|(&id, node)| NodeStatus {
            id,
            address: node.introduction.address.clone(),
            zone: node.introduction.zone.clone(),
            coordinator: node.introduction.role.coordinates(),
            holds_catalog: match &group {
                Some(group) => group.voters.contains(&id) || group.learners.contains(&id),
                None => id != self.id() && node.introduction.role.coordinates(),
            },
            worker: node.introduction.role.works(),
            up: self.liveness.is_up(id),
            draining: node.draining,
        });
        let tables = catalog.by_name().into_iter();
        let shards = tables.flat_map(|table| (0..table.shards.len()).map(move |at| (table, at)));
        ClusterStatus {
            cluster: self.context.identity.cluster,
            version: catalog.version,
            leader: self.ledger.leader(),
            nodes: nodes.collect(),
            shards: shards.map(|(table, at)| shard_status(table, at, &heartbeats)).collect(),
        }
    }
}

fn shard_status(table: &Table, position: usize, heartbeats: &Heartbeats) -> ShardStatus {
    let shard = &table.shards[position];
    let (leader, (bytes, segments)) = (heartbeats.leader(shard.id), heartbeats.size(shard.id));
    let voters = leader.map_or(&shard.replicas, |(_, members)| &members.voters);
    // A node is listed for as long as queries may still be sent to it.
    let mut nodes = [&shard.replicas[..], voters].concat();
    nodes.extend(leader.iter().flat_map(|(_, members)| &members.target));
    nodes.sort_unstable();
    nodes.dedup();
    let replica = |node| {
        let is_sound =
            heartbeats.holders(shard.id).any(|(it, health)| it == node && !health.damaged);
        let mut lags = leader.iter().flat_map(|(_, members)| &members.lag);
        let lag = lags.find(|(member, _)| is_sound && *member == node).map(|&(_, lag)| lag);
        ReplicaStatus { node, voter: voters.contains(&node), lag }
    };
    ShardStatus {
        id: shard.id,
        table: table.name().to_owned(),
        first_key: shard.first_key,
        last_key: *table.keys(position).end(),
        rows: shard.envelope.rows(),
        bytes,
        segments,
        leader: leader.map(|(leader, _)| leader),
        replicas: nodes.into_iter().map(replica).collect(),
    }
}
