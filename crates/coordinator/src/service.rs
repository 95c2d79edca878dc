//! A coordinator's life: its background tasks, the calls that it answers, and stopping.

use std::sync::Arc;

use pcube_model::Result;
use pcube_node::{Context, Storage, unavailable};
use pcube_protocol::node::{Call, Response};
use pcube_worker::Worker;

use crate::Coordinator;

impl Coordinator {
    pub(crate) fn open(
        context: &Arc<Context>,
        storage: Storage,
        worker: Option<Arc<Worker>>,
        founding_voters: usize,
    ) -> Result<Arc<Self>> {
        let coordinator = Self::new(context, storage, worker, founding_voters)?;
        context.spawn(coordinator.clone().keep_house());
        context.spawn(coordinator.clone().keep_shards_in_shape());
        context.spawn(coordinator.clone().keep_policies());
        context.spawn(coordinator.clone().renew_leases());
        context.spawn(coordinator.clone().replace_stranded_shards());
        Ok(coordinator)
    }

    /// Answers a peer.
    pub(crate) async fn serve(&self, call: Call) -> Result<Response> {
        match call {
            Call::Raft { packets, .. } => {
                self.ledger.groups.receive(&packets).map(|()| Response::Done)
            }
            Call::Join(introduction) => self.admit(introduction).await,
            Call::Heartbeat(heartbeat) => self.hear(heartbeat).map(Response::News),
            Call::Propose(command) => self.ledger.propose(command).await,
            _ => Err(unavailable(format!("node {} holds no shards", self.id()))),
        }
    }

    /// Aborts this node's unfinished writes, and hands the catalog to a peer.
    pub(crate) async fn prepare_to_stop(&self) -> Result<()> {
        /// Replaying this much takes less time than writing a checkpoint.
        const SHORT_LOG_BYTES: u64 = 32 << 10;
        self.host().timeout(self.tuning().suspect_after, self.close_session()).await;
        self.ledger.groups.hand_over(&self.context).await?;
        self.ledger.checkpoint(SHORT_LOG_BYTES).await
    }
}
