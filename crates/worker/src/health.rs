//! The worker's half of a heartbeat: what it tells the coordinators, and what it learns.

use std::collections::BTreeMap;

use pcube_model::Result;
use pcube_protocol::node::{Membership, ReplicaHealth, ShardId, ShardNews};
use pcube_replica::{Node, Status};

use crate::{Worker, shard::State};

impl Worker {
    /// The state of every replica. Fails once the worker's log has.
    pub async fn health(&self) -> Result<BTreeMap<ShardId, ReplicaHealth>> {
        let me = self.context.identity.node;
        let statuses = self.groups.with(|node, shards| {
            let shards = shards.live().into_iter();
            Ok(shards.map(|shard| (node.status(shard.store.shard), shard)).collect::<Vec<_>>())
        });
        let replicas = statuses.await?.into_iter().map(|(status, shard)| {
            let leading = status.filter(|status| status.leader == Some(me)).map(membership);
            (shard.store.shard, ReplicaHealth { leading, ..health(&shard.state()) })
        });
        Ok(replicas.collect())
    }

    /// Acts on the catalog's decisions.
    pub async fn hear(&self, news: BTreeMap<ShardId, ShardNews>) -> Result<()> {
        let (mut gone, mut moved) = (Vec::new(), Vec::new());
        for (id, news) in news {
            match (news, self.shards.get(id)) {
                (ShardNews::Gone, _) => gone.push(id),
                (ShardNews::Changed { head, design, ended, elsewhere }, Ok(shard)) => {
                    moved.extend(elsewhere.map(|nodes| (id, nodes)));
                    shard.state().adopt(&design);
                    // Short of `head`, an ended write may be one that committed.
                    if shard.learn(&head) == Ok(true) {
                        ended.into_iter().for_each(|txn| shard.state().abort(txn));
                    }
                    self.shards.changed.raise();
                }
                (ShardNews::Changed { .. }, Err(_)) => {}
            }
        }
        if gone.is_empty() && moved.is_empty() {
            return Ok(());
        }
        let remove = |node: &mut Node, _: &mut _| {
            gone.into_iter().for_each(|shard| node.remove(shard));
            // Only its own group can tell a replica that it was removed, so it asks.
            moved.into_iter().for_each(|(shard, nodes)| node.check_membership(shard, &nodes));
            Ok(())
        };
        self.groups.with(remove).await
    }
}

fn health(state: &State) -> ReplicaHealth {
    let pieces = state.history.latest();
    ReplicaHealth {
        writes: state.writes(),
        revision: state.design.revision,
        staged: state.staged.keys().copied().collect(),
        bytes: pieces.iter().map(|piece| piece.bytes.len() as u64).sum(),
        segments: pieces.len() as u64,
        damaged: state.damage.is_some(),
        leading: None,
    }
}

fn membership(status: Status) -> Membership {
    let Status { term, voters, target, settled, lag, .. } = status;
    Membership { term, voters, target, settled, lag }
}
