//! Where replicas and leaders should be. A pure function of what the heartbeats said.
//!
//! Repair comes first, then zones, then an even share of each table, then an even share of all.
//! Every move strictly improves one of these and harms no earlier one, so moving comes to an end.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
};

use pcube_protocol::node::{NodeId, ShardId};

use crate::catalog::TableId;

/// Shards with close ids tend to be neighbours, which the same queries read. Multiplying by this,
/// 2^64 over the golden ratio, orders them so that no run of them moves to one worker.
const SCATTER: u64 = 0x9e37_79b9_7f4a_7c15;

/// Moves copy whole shards, so few run at once.
const MAX_MOVES: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Condition {
    Up,
    /// It may be back soon. It keeps what it has and gets no more.
    Silent,
    /// Its replicas are rebuilt elsewhere, if there is an elsewhere.
    Dead,
    /// It is emptied, even if that leaves fewer replicas.
    Draining,
}

#[derive(Clone, Debug)]
pub struct Site {
    pub condition: Condition,
    pub zone: Option<String>,
}

/// A shard's Raft group.
#[derive(Clone, Debug)]
pub struct Group {
    pub shard: ShardId,
    pub table: TableId,
    pub wanted: usize,
    /// The nodes that it has or is moving to.
    pub nodes: Vec<NodeId>,
    /// Only a group with a leader takes orders.
    pub leader: Option<NodeId>,
    pub is_moving: bool,
    /// The nodes whose replica is damaged. One that took the lead could not be rebuilt.
    pub damaged: Vec<NodeId>,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Order {
    Move(Vec<NodeId>),
    HandOver(NodeId),
}

/// The workers, and how loaded each is or is about to be.
pub struct Map {
    sites: BTreeMap<NodeId, Site>,
    replicas: BTreeMap<NodeId, usize>,
    table_replicas: BTreeMap<(NodeId, TableId), usize>,
    leads: BTreeMap<NodeId, usize>,
}

impl Map {
    pub fn new(sites: BTreeMap<NodeId, Site>, groups: &[Group]) -> Self {
        let (replicas, table_replicas, leads) = Default::default();
        let mut map = Self { sites, replicas, table_replicas, leads };
        for group in groups {
            map.shift(group.table, &[], &group.nodes);
            group.leader.iter().for_each(|&leader| *map.leads.entry(leader).or_default() += 1);
        }
        map
    }

    /// The nodes for a new shard of `table`, the one that should lead first. Empty unless a
    /// majority of them is up: a moment's silence must not leave a shard with fewer copies.
    pub fn place(&mut self, table: TableId, wanted: usize) -> Vec<NodeId> {
        let mut nodes = Vec::new();
        self.fill(table, &mut nodes, wanted);
        nodes.sort_by_key(|&node| self.leads(node));
        let up = nodes.len();
        let silent = self.sites.keys().filter(|&&node| self.condition(node) == Condition::Silent);
        nodes.extend(silent.take(wanted - up));
        if 2 * up <= nodes.len() {
            return Vec::new();
        }
        self.shift(table, &[], &nodes);
        nodes.iter().take(1).for_each(|&leader| *self.leads.entry(leader).or_default() += 1);
        nodes
    }

    /// What to tell the leaders of `groups`.
    pub fn orders(&mut self, groups: &[Group]) -> Vec<(ShardId, NodeId, Order)> {
        let mut moves = groups.iter().filter(|group| group.is_moving).count();
        let mut orders = Vec::new();
        let (repairs, mut sound): (Vec<_>, Vec<_>) =
            groups.iter().partition(|group| self.repair(group).is_some());
        sound.sort_by_key(|group| group.shard.wrapping_mul(SCATTER));
        for group in repairs.into_iter().chain(sound) {
            let Some(leader) = group.leader else { continue };
            // A move that waits for a dead node is redirected, and takes no new slot.
            let nodes = match (group.is_moving, moves < MAX_MOVES) {
                (true, _) => self.repair(group),
                (false, true) => self.repair(group).or_else(|| self.improve(group)),
                (false, false) => None,
            };
            if let Some(mut nodes) = nodes {
                moves += usize::from(!group.is_moving);
                self.shift(group.table, &group.nodes, &nodes);
                nodes.sort_unstable();
                orders.push((group.shard, leader, Order::Move(nodes)));
            } else if let Some(heir) = self.heir(group, leader) {
                self.leads.entry(leader).and_modify(|leads| *leads -= 1);
                *self.leads.entry(heir).or_default() += 1;
                orders.push((group.shard, leader, Order::HandOver(heir)));
            }
        }
        orders
    }

    fn repair(&self, group: &Group) -> Option<Vec<NodeId>> {
        let with = |conditions: &[Condition]| -> Vec<NodeId> {
            let nodes = group.nodes.iter().copied();
            nodes.filter(|&node| conditions.contains(&self.condition(node))).collect()
        };
        let mut nodes = with(&[Condition::Up, Condition::Silent]);
        self.fill(group.table, &mut nodes, group.wanted);
        if !nodes.iter().any(|&node| self.is_up(node)) {
            return None;
        }
        let lacking = group.wanted.saturating_sub(nodes.len());
        nodes.extend(with(&[Condition::Dead]).into_iter().take(lacking));
        let is_new =
            nodes.len() != group.nodes.len() || nodes.iter().any(|it| !group.nodes.contains(it));
        is_new.then_some(nodes)
    }

    fn improve(&self, group: &Group) -> Option<Vec<NodeId>> {
        if !group.nodes.iter().all(|&node| self.is_up(node)) {
            return None;
        }
        let mut fullest_first = group.nodes.clone();
        fullest_first.sort_by_key(|&node| Reverse(self.load(node, group.table)));
        fullest_first.into_iter().find_map(|from| {
            let mut nodes: Vec<_> = group.nodes.iter().copied().filter(|&it| it != from).collect();
            let to = self.best(group.table, &nodes).filter(|&to| to != from)?;
            nodes.push(to);
            let (in_table, in_all) = self.load(to, group.table);
            let gain = (self.zones(&nodes), self.load(from, group.table));
            let cost = (self.zones(&group.nodes), (in_table + 1, in_all + 1));
            (gain > cost).then_some(nodes)
        })
    }

    fn heir(&self, group: &Group, leader: NodeId) -> Option<NodeId> {
        let up = group.nodes.iter().copied().filter(|&node| self.is_up(node));
        let able = up.filter(|node| !group.damaged.contains(node));
        let heir = able.min_by_key(|&node| self.leads(node))?;
        (!group.is_moving && self.leads(leader) > self.leads(heir) + 1).then_some(heir)
    }

    fn fill(&self, table: TableId, nodes: &mut Vec<NodeId>, wanted: usize) {
        while nodes.len() < wanted
            && let Some(node) = self.best(table, nodes)
        {
            nodes.push(node);
        }
    }

    /// The best node to add to `nodes`.
    fn best(&self, table: TableId, nodes: &[NodeId]) -> Option<NodeId> {
        let shares_zone = |id| nodes.iter().any(|&node| self.zone(node) == self.zone(id));
        let free = self.sites.keys().copied().filter(|&id| self.is_up(id) && !nodes.contains(&id));
        free.min_by_key(|&id| (shares_zone(id), self.load(id, table)))
    }

    /// How many separate failures it takes to lose all of `nodes`.
    fn zones(&self, nodes: &[NodeId]) -> usize {
        nodes.iter().map(|&node| self.zone(node)).collect::<BTreeSet<_>>().len()
    }

    /// A node without a zone is one to itself.
    fn zone(&self, node: NodeId) -> Result<&str, NodeId> {
        self.sites.get(&node).and_then(|site| site.zone.as_deref()).ok_or(node)
    }

    fn condition(&self, node: NodeId) -> Condition {
        self.sites.get(&node).map_or(Condition::Draining, |site| site.condition)
    }

    fn is_up(&self, node: NodeId) -> bool {
        self.condition(node) == Condition::Up
    }

    /// A node's replicas of `table`, and of all tables.
    fn load(&self, node: NodeId, table: TableId) -> (usize, usize) {
        let in_table = self.table_replicas.get(&(node, table)).copied().unwrap_or(0);
        (in_table, self.replicas.get(&node).copied().unwrap_or(0))
    }

    fn leads(&self, node: NodeId) -> usize {
        self.leads.get(&node).copied().unwrap_or(0)
    }

    fn shift(&mut self, table: TableId, from: &[NodeId], to: &[NodeId]) {
        for &node in to {
            *self.replicas.entry(node).or_default() += 1;
            *self.table_replicas.entry((node, table)).or_default() += 1;
        }
        for &node in from {
            self.replicas.entry(node).and_modify(|count| *count -= 1);
            self.table_replicas.entry((node, table)).and_modify(|count| *count -= 1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Condition::*, *};

    /// Twelve shards that start on `nodes`, after every order has been carried out.
    fn settle(workers: &[(Condition, Option<&str>)], nodes: &[NodeId]) -> Vec<Group> {
        let site =
            |&(condition, zone): &(_, Option<&str>)| Site { condition, zone: zone.map(Into::into) };
        let sites: BTreeMap<_, _> = (1..).zip(workers.iter().map(site)).collect();
        let (leader, is_moving) = (Some(nodes[0]), false);
        let group = |shard| Group {
            shard,
            table: shard % 2,
            wanted: 3,
            nodes: nodes.into(),
            leader,
            is_moving,
            damaged: Vec::new(),
        };
        let mut groups: Vec<_> = (0..12).map(group).collect();
        for _ in 0..50 {
            let orders = Map::new(sites.clone(), &groups).orders(&groups);
            if orders.is_empty() {
                return groups;
            }
            for (shard, leader, order) in orders {
                let group = &mut groups[shard as usize];
                match order {
                    Order::HandOver(heir) => group.leader = Some(heir),
                    Order::Move(nodes) => {
                        group.leader =
                            Some(if nodes.contains(&leader) { leader } else { nodes[0] });
                        group.nodes = nodes;
                    }
                }
            }
        }
        panic!("placement never came to rest");
    }

    #[test]
    fn a_damaged_replica_is_not_handed_the_lead() {
        let sites = (1..=3).map(|node| (node, Site { condition: Up, zone: None })).collect();
        let group = |shard| Group {
            shard,
            table: 0,
            wanted: 3,
            nodes: vec![1, 2, 3],
            leader: Some(1),
            is_moving: false,
            damaged: vec![2],
        };
        let groups: Vec<_> = (0..4).map(group).collect();
        let orders = Map::new(sites, &groups).orders(&groups);
        let orders: Vec<_> = orders.into_iter().map(|(.., order)| order).collect();
        assert_eq!(orders, [Order::HandOver(3), Order::HandOver(3)]);
    }

    fn held(groups: &[Group], node: NodeId) -> usize {
        groups.iter().filter(|group| group.nodes.contains(&node)).count()
    }

    #[test]
    fn new_workers_take_their_share_of_replicas_and_leaders() {
        let groups = settle(&[(Up, None); 4], &[1]);
        for node in 1..=4 {
            assert_eq!(held(&groups, node), 9);
            let leads = groups.iter().filter(|group| group.leader == Some(node)).count();
            assert!((2..=4).contains(&leads), "node {node} leads {leads}");
        }
    }

    #[test]
    fn a_new_worker_takes_shards_from_all_over_a_table() {
        let groups = settle(&[(Up, None); 6], &[1, 2, 3]);
        let stays = |run: &[Group]| held(run, 1);
        assert!(groups.chunks(4).all(|run| (1..4).contains(&stays(run))), "{groups:?}");
    }

    #[test]
    fn a_new_shard_is_not_placed_short_while_workers_are_silent() {
        let place = |conditions: [Condition; 3]| {
            let sites = (1..).zip(conditions.map(|condition| Site { condition, zone: None }));
            Map::new(sites.collect(), &[]).place(1, 3)
        };
        assert_eq!(place([Silent, Up, Up]), [2, 3, 1]);
        assert!(place([Silent, Up, Silent]).is_empty());
        assert_eq!(place([Dead, Up, Draining]), [2]);
    }

    #[test]
    fn zones_come_before_an_even_load() {
        let groups = settle(&["a", "a", "a", "b", "c"].map(|zone| (Up, Some(zone))), &[1, 2, 3]);
        assert_eq!([1, 2, 3, 4, 5].map(|node| held(&groups, node)), [4, 4, 4, 12, 12]);
    }

    #[test]
    fn a_dead_worker_is_replaced_only_if_it_can_be() {
        let workers = [(Up, None), (Up, None), (Dead, None), (Up, None)];
        assert_eq!(held(&settle(&workers[..3], &[1, 2, 3]), 3), 12);
        assert_eq!(held(&settle(&workers, &[1, 2, 3]), 3), 0);
    }

    #[test]
    fn a_silent_worker_keeps_its_replicas_and_a_draining_one_loses_them() {
        let groups = settle(&[(Up, None), (Silent, None), (Draining, None)], &[1, 2, 3]);
        assert!(groups.iter().all(|group| group.nodes == [1, 2]));
    }
}
