//! Reviving a shard from one replica.
//!
//! The old Raft group is left alone. The replica's rows are written to a new shard, which takes the
//! old one's place in one commit. The new head and envelope thus come from the rows that survived,
//! and a replica of the old shard that turns up later is only told that it is gone.

use std::sync::Arc;

use futures::future::join_all;
use pcube_model::{Error, Result};
use pcube_protocol::{
    Consent, Revival,
    node::{Call, Head, NodeId, Response, ShardId},
};

use super::reshape::find;
use crate::{
    Coordinator,
    catalog::{Effect, Shard, Table},
};

/// A sound replica, from which the shard can be copied.
struct Source {
    node: NodeId,
    /// The shard, in the state that this replica has reached.
    shard: Shard,
    rows: u64,
}

impl Coordinator {
    /// Replaces a shard that has lost its majority, if `consent` covers what that loses.
    pub async fn revive(self: &Arc<Self>, id: ShardId, consent: Consent) -> Result<Revival> {
        let catalog = self.pin().await?;
        let found = catalog.shards().find(|(table, shard)| shard.id == id && table.draft.is_none());
        let (table, shard) = found.ok_or_else(|| {
            Error::invalid(format!("there is no shard {id}; `pcube cluster status` lists them"))
        })?;
        // Long enough for an election, and for every worker that is up to be heard.
        let is_well = async {
            while !self.can_heal(id) {
                self.host().sleep(self.tuning().heartbeat / 4).await;
            }
        };
        if self.host().timeout(3 * self.tuning().suspect_after, is_well).await.is_some() {
            let message =
                format!("shard {id} has a leader and a sound replica, so it needs no reviving");
            return Err(Error::invalid(message));
        }
        match consent {
            Consent::None => Ok(describe(table, shard, self.survivor(table, shard).await.as_ref())),
            _ => self.replace(table, shard, consent).await,
        }
    }

    /// Copies each shard that a revived catalog has stranded, unless that takes an operator.
    pub(crate) async fn replace_stranded_shards(self: Arc<Self>) {
        loop {
            self.host().sleep(2 * self.tuning().heartbeat).await;
            let catalog = self.ledger.latest();
            for (table, shard) in catalog.shards().filter(|(_, it)| catalog.is_stranded(it.id)) {
                if self.leads()
                    && self.can_heal(shard.id)
                    && let Err(error) = self.replace(table, shard, Consent::None).await
                {
                    tracing::warn!(shard = shard.id, "cannot copy a stranded shard yet: {error}");
                }
            }
        }
    }

    fn can_heal(&self, shard: ShardId) -> bool {
        let heartbeats = self.liveness.heartbeats();
        heartbeats.leader(shard).is_some() && heartbeats.holders(shard).any(|(_, it)| !it.damaged)
    }

    /// Without consent, it goes ahead only if no write is lost. The table is locked first, so that
    /// none commits to the shard once that has been looked at.
    async fn replace(
        self: &Arc<Self>,
        table: &Table,
        shard: &Shard,
        consent: Consent,
    ) -> Result<Revival> {
        let txn = self.begin().await?;
        let draft =
            txn.draft(table.definition.clone(), table.router.clone(), &[shard.first_key]).await?;
        let table = txn.lock(table.id).await?;
        let shard = find(&table, shard)?;
        let survivor = self.survivor(&table, &shard).await;
        let revival = describe(&table, &shard, survivor.as_ref());
        let is_allowed = match consent {
            Consent::None => survivor.is_some() && revival.lost_writes == 0,
            Consent::LatestWrites => survivor.is_some(),
            Consent::AllRows => true,
        };
        if !is_allowed {
            return Ok(revival);
        }
        if let Some(survivor) = survivor {
            self.copy_replica(survivor.node, &survivor.shard, draft.id).await?;
        }
        let effect = Effect::Revive { draft: draft.id, old: shard.id };
        txn.commit(Vec::new(), vec![(table.id, effect)]).await?;
        let revival = Revival { successor: Some(draft.shards[0].id), ..revival };
        tracing::warn!(shard = shard.id, ?revival, "replaced a shard by a copy of one replica");
        Ok(revival)
    }

    /// The sound replica that has the most writes.
    async fn survivor(&self, table: &Table, shard: &Shard) -> Option<Source> {
        let heartbeats = self.liveness.heartbeats();
        let sound = heartbeats.holders(shard.id).filter(|(_, replica)| !replica.damaged);
        let examined: Vec<_> =
            sound.map(|(node, replica)| self.examine(table, shard, node, replica.writes)).collect();
        join_all(examined).await.into_iter().flatten().max_by_key(|it| it.shard.head.writes)
    }

    /// The latest state that a replica can give, which has told of `writes` in its heartbeat.
    async fn examine(
        &self,
        table: &Table,
        shard: &Shard,
        node: NodeId,
        writes: u64,
    ) -> Option<Source> {
        // It may have the catalog's last commits staged, and not have heard of them yet.
        let hoped = (writes < shard.head.writes).then(|| shard.head.clone());
        for head in hoped.into_iter().chain([Head { writes, recent: Vec::new() }]) {
            let shard = Shard { head, ..shard.clone() };
            let design = table.design().clone();
            let measure = Call::Measure { at: shard.at(), design, filter: None, recipe: None };
            if let Ok(Response::Measured(envelope)) = self.call(node, measure).await {
                return Some(Source { node, shard, rows: envelope.rows() });
            }
        }
        None
    }
}

fn describe(table: &Table, shard: &Shard, survivor: Option<&Source>) -> Revival {
    Revival {
        table: table.name().to_owned(),
        survivor: survivor.map(|it| it.node),
        lost_writes: shard
            .head
            .writes
            .saturating_sub(survivor.map_or(0, |it| it.shard.head.writes)),
        rows_before: shard.envelope.rows(),
        rows_after: survivor.map_or(0, |it| it.rows),
        successor: None,
    }
}
