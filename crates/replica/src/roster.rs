//! Who is in a group, and the next step towards who should be.
//!
//! Raft knows replicas, not nodes. A replica's id is never reused, so a node can leave a group and
//! join it again while the replica that left stays dead.
//!
//! A move takes four entries: add learners; swap them for voters jointly; leave the joint state,
//! which demotes the old voters; drop those. An old voter thus keeps its disk until a majority of
//! the new ones know that its vote is no longer needed.

use std::collections::{BTreeMap, BTreeSet};

use pcube_format::stored;
use raft::eraftpb::{
    ConfChangeSingle, ConfChangeTransition, ConfChangeType, ConfChangeV2, ConfState,
};
use serde::{Deserialize, Serialize};

use crate::NodeId;

/// Names one life of one member of a group.
pub(crate) type ReplicaId = u64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Role {
    Learner,
    Voter,
    /// Votes only in the new half of a joint state.
    Incoming,
    /// Votes only in the old half.
    Outgoing,
}

stored!(enum Role as MemberRole { Learner, Voter, Incoming, Outgoing });

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Member {
    pub node: NodeId,
    pub role: Role,
}

stored!(struct Member { node, role });

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Roster {
    pub members: BTreeMap<ReplicaId, Member>,
    pub target: BTreeSet<NodeId>,
    last_id: ReplicaId,
}

stored!(struct Roster { members, target, last_id });

impl Roster {
    pub fn founding(voters: &[NodeId]) -> Self {
        let mut roster = Self { target: voters.iter().copied().collect(), ..Self::default() };
        for node in roster.target.clone() {
            roster.add(node, Role::Voter);
        }
        roster
    }

    /// A roster of one voter, in which every other replica, and the next `unknown`, are removed.
    pub fn alone(&self, replica: ReplicaId, node: NodeId, unknown: u64) -> Self {
        Self {
            members: [(replica, Member { node, role: Role::Voter })].into(),
            target: [node].into(),
            last_id: self.last_id + unknown,
        }
    }

    fn add(&mut self, node: NodeId, role: Role) {
        self.last_id += 1;
        self.members.insert(self.last_id, Member { node, role });
    }

    pub fn role(&self, replica: ReplicaId) -> Option<Role> {
        self.members.get(&replica).map(|member| member.role)
    }

    pub fn newest_on(&self, node: NodeId) -> Option<ReplicaId> {
        self.members.iter().rfind(|(_, member)| member.node == node).map(|(id, _)| *id)
    }

    pub fn has_removed(&self, replica: ReplicaId) -> bool {
        replica <= self.last_id && !self.members.contains_key(&replica)
    }

    pub fn with_roles<'a>(&'a self, roles: &'a [Role]) -> impl Iterator<Item = ReplicaId> + 'a {
        self.members.iter().filter(|(_, member)| roles.contains(&member.role)).map(|(id, _)| *id)
    }

    pub fn nodes(&self, roles: &[Role]) -> Vec<NodeId> {
        let nodes = self.with_roles(roles).map(|id| self.members[&id].node);
        nodes.collect::<BTreeSet<_>>().into_iter().collect()
    }

    pub fn is_joint(&self) -> bool {
        self.with_roles(&[Role::Incoming, Role::Outgoing]).next().is_some()
    }

    pub fn is_sole_voter(&self, replica: ReplicaId) -> bool {
        self.with_roles(&[Role::Voter, Role::Incoming, Role::Outgoing]).eq([replica])
    }

    pub fn is_settled(&self) -> bool {
        let stays =
            |member: &Member| member.role == Role::Voter && self.target.contains(&member.node);
        self.members.len() == self.target.len() && self.members.values().all(stays)
    }

    /// The next roster, if a step can be taken now. `lost` replicas have lost their data.
    pub fn step(
        &self,
        lost: &BTreeSet<ReplicaId>,
        is_caught_up: impl Fn(ReplicaId) -> bool,
    ) -> Option<Self> {
        if self.is_joint() {
            return Some(self.recast(|_, role| match role {
                Role::Incoming => Role::Voter,
                Role::Outgoing => Role::Learner,
                role => role,
            }));
        }
        let usable_on = |node: &NodeId| self.newest_on(*node).filter(|id| !lost.contains(id));
        let wanted: BTreeSet<_> = self.target.iter().filter_map(usable_on).collect();

        let mut next = self.clone();
        next.members.retain(|id, member| member.role == Role::Voter || wanted.contains(id));
        for node in self.target.iter().filter(|node| usable_on(node).is_none()) {
            next.add(*node, Role::Learner);
        }
        if next != *self {
            return Some(next);
        }

        let caught_up = wanted.iter().filter(|id| is_caught_up(**id)).count();
        let is_safe =
            2 * caught_up > wanted.len() && self.with_roles(&[Role::Learner]).all(is_caught_up);
        let joint = self.recast(|id, role| match role {
            Role::Learner => Role::Incoming,
            _ if wanted.contains(&id) => Role::Voter,
            _ => Role::Outgoing,
        });
        (is_safe && joint != *self).then_some(joint)
    }

    fn recast(&self, role_of: impl Fn(ReplicaId, Role) -> Role) -> Self {
        let mut next = self.clone();
        for (id, member) in &mut next.members {
            member.role = role_of(*id, member.role);
        }
        next
    }

    pub fn conf_state(&self) -> ConfState {
        let ids = |roles| self.with_roles(roles).collect();
        ConfState {
            voters: ids(&[Role::Voter, Role::Incoming]),
            learners: ids(&[Role::Learner]),
            voters_outgoing: ids(if self.is_joint() {
                &[Role::Voter, Role::Outgoing]
            } else {
                &[]
            }),
            learners_next: ids(&[Role::Outgoing]),
            ..ConfState::default()
        }
    }

    /// What tells Raft to go from this roster to `next`.
    pub fn conf_changes(&self, next: &Self) -> Vec<ConfChangeV2> {
        let change = |transition, changes: Vec<_>| ConfChangeV2 {
            transition,
            changes: changes.into(),
            ..ConfChangeV2::default()
        };
        let ids: BTreeSet<_> = self.members.keys().chain(next.members.keys()).copied().collect();
        let singles =
            ids.into_iter().filter(|id| self.role(*id) != next.role(*id)).map(|node_id| {
                let change_type = match next.role(node_id) {
                    None => ConfChangeType::RemoveNode,
                    Some(Role::Learner | Role::Outgoing) => ConfChangeType::AddLearnerNode,
                    Some(Role::Voter | Role::Incoming) => ConfChangeType::AddNode,
                };
                ConfChangeSingle { change_type, node_id, ..ConfChangeSingle::default() }
            });
        match (self.is_joint(), next.is_joint()) {
            (false, true) => vec![change(ConfChangeTransition::Explicit, singles.collect())],
            // The empty change means "leave the joint state".
            (true, false) => vec![ConfChangeV2::default()],
            // Only learners come and go, one at a time so that Raft does not go joint for them.
            _ => singles.map(|single| change(ConfChangeTransition::Auto, vec![single])).collect(),
        }
    }
}
