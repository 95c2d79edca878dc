//! Nodes joining, reporting and leaving.

use std::{collections::BTreeMap, sync::Arc};

use pcube_model::{Error, ErrorCode, Result};
use pcube_node::unavailable;
use pcube_protocol::node::{Heartbeat, Introduction, News, Response, Role, ShardId, ShardNews};

use crate::{
    Coordinator,
    catalog::{Catalog, Command},
};

impl Coordinator {
    /// Starts moving everything off a node.
    pub async fn drain(&self, node: u64) -> Result<()> {
        self.command(&Command::Drain(node)).await.map(drop)
    }

    pub(crate) async fn admit(&self, introduction: Introduction) -> Result<Response> {
        if introduction.role == Role::Worker && !self.can_keep_data().await? {
            return Err(unavailable("the coordinators are still finding each other"));
        }
        let node = self.command(&Command::Join(introduction)).await?;
        self.liveness.greet(node);
        Ok(Response::Joined { cluster: self.context.identity.cluster, node })
    }

    /// A new catalog starts on one coordinator. Until the others vote, it must be given nothing
    /// that would be lost with that one; and without a worker, it is given nothing.
    async fn can_keep_data(&self) -> Result<bool> {
        let catalog = self.pin().await?;
        if catalog.nodes.values().any(|node| node.introduction.role.works()) {
            return Ok(true);
        }
        let status = self.ledger.status().await?;
        Ok(status.is_some_and(|it| it.settled && it.voters.len() >= self.founding_voters))
    }

    /// Takes a heartbeat, and tells its sender what it has yet to learn.
    pub(crate) fn hear(&self, heartbeat: Heartbeat) -> Result<News> {
        let (catalog, node) = (self.ledger.latest(), heartbeat.node);
        let has_left = node <= catalog.last_node && !catalog.nodes.contains_key(&node);
        // A revived catalog may have missed a worker's joining, and still need its replicas.
        if has_left && catalog.stranded().next().is_none() {
            return Err(Error::new(
                ErrorCode::Incompatible,
                format!("node {node} was drained and has left; empty its data folder to rejoin"),
            ));
        }
        self.context.learn_address(node, &heartbeat.introduction.address);
        let shards = shard_news(&catalog, &heartbeat);
        self.liveness.hear(Arc::new(heartbeat));
        let nodes = catalog.nodes.iter().map(|(&id, node)| (id, node.introduction.clone()));
        Ok(News { index: catalog.index, nodes: nodes.collect(), shards })
    }

    /// Exchanges a heartbeat with the worker in this node, if there is one.
    pub(crate) async fn hear_own_worker(&self) -> Result<()> {
        let Some(worker) = &self.worker else { return Ok(()) };
        let (introduction, replicas) = (self.context.introduction.clone(), worker.health().await?);
        worker.hear(self.hear(Heartbeat { node: self.id(), introduction, replicas })?.shards).await
    }
}

fn shard_news(catalog: &Catalog, heartbeat: &Heartbeat) -> BTreeMap<ShardId, ShardNews> {
    let shards: BTreeMap<_, _> = catalog.shards().map(|found| (found.1.id, found)).collect();
    let mut news = BTreeMap::new();
    for (&id, replica) in &heartbeat.replicas {
        let Some((table, shard)) = shards.get(&id) else {
            // A later id is of a shard that this coordinator has not heard of yet.
            news.extend((id <= catalog.last_id).then_some((id, ShardNews::Gone)));
            continue;
        };
        let mut ended = replica.staged.clone();
        // A write on a stranded shard may have committed by an entry that the catalog lost.
        ended.retain(|&txn| catalog.has_ended(txn) && !catalog.is_stranded(id));
        let elsewhere = (!shard.replicas.contains(&heartbeat.node)).then(|| shard.replicas.clone());
        let is_behind =
            replica.writes < shard.head.writes || replica.revision < table.design().revision;
        if is_behind || !ended.is_empty() || elsewhere.is_some() {
            let (head, design) = (shard.head.clone(), table.design().clone());
            news.insert(id, ShardNews::Changed { head, design, ended, elsewhere });
        }
    }
    news
}
