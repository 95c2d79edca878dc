//! The regular round in which the catalog's leader compares what is with what should be.

use std::{collections::BTreeMap, sync::Arc};

use futures::future::{join_all, try_join_all};
use pcube_model::Result;
use pcube_protocol::node::{Call, NodeId};
use pcube_replica::Node;

use super::placement::{Condition, Group, Map, Order, Site};
use crate::{
    Coordinator,
    catalog::{Catalog, Command, Definition, Enrolled, NewShard, Shard, Table, TableId},
    ledger::GROUP,
    liveness::Heartbeats,
};

/// Stands for a table that has no id yet.
const NEW_TABLE: TableId = 0;

impl Coordinator {
    pub(crate) async fn keep_house(self: Arc<Self>) {
        loop {
            // The coordinators are gathered quickly, since a new cluster waits for that.
            for _ in 0..8 {
                self.host().sleep(self.tuning().heartbeat / 4).await;
                if self.worker.is_none() && self.leads() {
                    self.gather_coordinators().await.ok();
                }
            }
            self.usage.keep_to(&self.ledger.latest());
            if let Err(error) = self.tidy().await {
                tracing::debug!("housekeeping will try again: {error}");
            }
        }
    }

    pub(crate) fn leads(&self) -> bool {
        self.ledger.leader() == Some(self.id())
    }

    /// Places the shards of a new table or draft, unless too few workers are up.
    pub(crate) fn place_new(
        &self,
        definition: &Definition,
        first_keys: &[u64],
    ) -> Option<Vec<NewShard>> {
        let catalog = self.ledger.latest();
        let table = catalog.find(&definition.name).map_or(NEW_TABLE, |table| table.id);
        let mut map =
            Map::new(self.sites(&catalog), &groups(&catalog, &self.liveness.heartbeats()));
        let shards = first_keys.iter().map(|&first_key| {
            let replicas = map.place(table, definition.replicas as usize);
            (!replicas.is_empty()).then_some(NewShard { first_key, replicas })
        });
        shards.collect()
    }

    async fn tidy(&self) -> Result<()> {
        self.close_old_sessions().await?;
        if !self.leads() {
            return Ok(());
        }
        let (catalog, heartbeats) = (self.pin().await?, self.liveness.heartbeats());
        let mut commands = self.expired_sessions(&catalog);
        commands
            .extend(catalog.shards().filter_map(|(table, shard)| moved(table, shard, &heartbeats)));
        commands.extend(self.node_changes(&catalog, &heartbeats).await?);

        let groups = groups(&catalog, &heartbeats);
        let orders = Map::new(self.sites(&catalog), &groups).orders(&groups).into_iter();
        let orders = orders.map(|(shard, leader, order)| match order {
            Order::Move(voters) => (leader, Call::Reconfigure { shard, voters }),
            Order::HandOver(to) => (leader, Call::TransferLeader { shard, to }),
        });
        let mut calls: Vec<_> = orders.collect();
        calls.extend(catalog.shards().flat_map(|(_, shard)| rebuild(shard, &heartbeats)));
        calls.extend(catalog.shards().flat_map(|(table, shard)| found(table, shard, &heartbeats)));

        let calls: Vec<_> = calls.into_iter().map(|(node, call)| self.call(node, call)).collect();
        let commands: Vec<_> = commands.iter().map(|command| self.command(command)).collect();
        futures::join!(try_join_all(commands), join_all(calls)).0.map(drop)
    }

    fn sites(&self, catalog: &Catalog) -> BTreeMap<NodeId, Site> {
        let site = |id: NodeId, node: &Enrolled| {
            let condition = match self.liveness.silence(id) {
                _ if node.draining => Condition::Draining,
                silence if silence < self.tuning().suspect_after => Condition::Up,
                silence if silence < self.tuning().dead_after => Condition::Silent,
                _ => Condition::Dead,
            };
            Site { condition, zone: node.introduction.zone.clone() }
        };
        let workers = catalog.nodes.iter().filter(|(_, node)| node.introduction.role.works());
        workers.map(|(&id, node)| (id, site(id, node))).collect()
    }

    /// Makes the catalog's voters the coordinators that are not draining. A new one must be up.
    async fn gather_coordinators(&self) -> Result<()> {
        let catalog = self.ledger.latest();
        let wanted = catalog
            .nodes
            .iter()
            .filter(|(_, it)| it.introduction.role.coordinates() && !it.draining);
        let wanted: Vec<_> = wanted.map(|(&id, _)| (id, self.liveness.is_up(id))).collect();
        let gather = move |node: &mut Node, _: &mut _| {
            let Some(status) = node.status(GROUP) else { return Ok(()) };
            let voters =
                wanted.into_iter().filter(|(id, is_up)| *is_up || status.voters.contains(id));
            let voters: Vec<_> = voters.map(|(id, _)| id).collect();
            if voters != status.target {
                // If it is refused, the next round asks again.
                node.reconfigure(GROUP, &voters).ok();
            }
            Ok(())
        };
        self.ledger.groups.with(gather).await
    }

    /// A silent coordinator's writes are aborted: soon if one locks a table, or else at leisure.
    fn expired_sessions(&self, catalog: &Catalog) -> Vec<Command> {
        let tuning = self.tuning();
        let expired = catalog.sessions.iter().filter(|&(&id, session)| {
            let mut locks = catalog.tables.values().filter_map(|table| table.lock);
            let is_urgent = locks.any(|txn| txn.session == id);
            let limit = if is_urgent { 2 * tuning.suspect_after } else { tuning.dead_after };
            self.liveness.silence(session.node) > limit
        });
        expired.map(|(&id, _)| Command::CloseSession(id)).collect()
    }

    /// Notes new addresses and zones, and forgets the drained nodes that have been turned off.
    async fn node_changes(
        &self,
        catalog: &Catalog,
        heartbeats: &Heartbeats,
    ) -> Result<Vec<Command>> {
        let Some(status) = self.ledger.status().await? else { return Ok(Vec::new()) };
        let is_needed = |id: &NodeId| {
            status.voters.iter().chain(&status.learners).any(|member| member == id)
                || catalog.shards().any(|(_, shard)| shard.replicas.contains(id))
        };
        let left = catalog.nodes.iter().filter(|(id, node)| {
            node.draining
                && self.liveness.silence(**id) > self.tuning().dead_after
                && !is_needed(id)
        });
        let changed = heartbeats.0.iter().filter(|heartbeat| {
            let known = catalog.nodes.get(&heartbeat.node);
            known.is_some_and(|known| known.introduction != heartbeat.introduction)
        });
        let changed = changed.map(|heartbeat| Command::Join(heartbeat.introduction.clone()));
        Ok(left.map(|(&id, _)| Command::Forget(id)).chain(changed).collect())
    }
}

fn groups(catalog: &Catalog, heartbeats: &Heartbeats) -> Vec<Group> {
    let group = |(table, shard): (&Table, &Shard)| {
        let leader = heartbeats.leader(shard.id);
        let damaged = heartbeats.holders(shard.id).filter(|(_, replica)| replica.damaged);
        Group {
            shard: shard.id,
            table: table.id,
            wanted: table.definition.replicas as usize,
            nodes: leader.map_or(&shard.replicas, |(_, members)| &members.target).clone(),
            leader: leader.map(|(leader, _)| leader),
            is_moving: leader.is_some_and(|(_, members)| !members.settled),
            damaged: damaged.map(|(node, _)| node).collect(),
        }
    };
    catalog.shards().map(group).collect()
}

/// The command that records a shard's new voters.
fn moved(table: &Table, shard: &Shard, heartbeats: &Heartbeats) -> Option<Command> {
    let replicas = heartbeats.leader(shard.id)?.1.voters.clone();
    let mut known = shard.replicas.clone();
    known.sort_unstable();
    let is_new = replicas != known && !replicas.is_empty();
    is_new.then_some(Command::Place { table: table.id, shard: shard.id, replicas })
}

/// The calls that start a shard on the founders that missed its start. Its leader would bring them
/// up, but there may be none without their votes. One that ever held it ignores the call.
fn found(table: &Table, shard: &Shard, heartbeats: &Heartbeats) -> Vec<(NodeId, Call)> {
    if shard.has_moved || heartbeats.leader(shard.id).is_some() {
        return Vec::new();
    }
    let founders = heartbeats.0.iter().filter(|beat| shard.replicas.contains(&beat.node));
    let missing = founders.filter(|beat| !beat.replicas.contains_key(&shard.id));
    missing.map(|beat| (beat.node, shard.creation(table))).collect()
}

/// The calls that have a shard's damaged replicas rebuilt from their leader, which must be sound.
fn rebuild(shard: &Shard, heartbeats: &Heartbeats) -> Vec<(NodeId, Call)> {
    let Some((leader, members)) = heartbeats.leader(shard.id) else { return Vec::new() };
    let holders = |are_damaged: bool| {
        let holders = heartbeats.holders(shard.id).filter(move |(_, it)| it.damaged == are_damaged);
        holders.map(|(node, _)| node)
    };
    if holders(true).all(|node| node != leader) {
        return holders(true).map(|node| (node, Call::Rebuild(shard.id))).collect();
    }
    let heir = holders(false).find(|node| members.voters.contains(node));
    heir.map(|to| (leader, Call::TransferLeader { shard: shard.id, to })).into_iter().collect()
}
