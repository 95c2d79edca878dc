//! The part of a node that holds the catalog and serves clients.

use std::{pin::pin, sync::Arc};

use pcube_model::{Error, ErrorCode, Result};
use pcube_protocol::node::{Call, Host, NodeId, Response};
use pcube_worker::{
    Worker,
    node::{Context, Storage, Tuning, unavailable},
};

use crate::{
    catalog::Shard,
    cluster::Liveness,
    ledger::Ledger,
    reader::Leases,
    running::Running,
    usage::Usage,
    write::{Inserts, Writer},
};

/// A coordinator. Its methods mirror [`Database`](pcube_protocol::Database), and their futures
/// run on any executor.
pub struct Coordinator {
    pub(crate) context: Arc<Context>,
    pub(crate) ledger: Ledger,
    /// The worker in the same node, if there is one.
    pub(crate) worker: Option<Arc<Worker>>,
    pub(crate) liveness: Liveness,
    pub(crate) writer: Writer,
    pub(crate) inserts: Inserts,
    pub(crate) leases: Leases,
    pub(crate) running: Running,
    pub(crate) usage: Usage,
    /// How many coordinators the catalog must have before the first worker may join.
    pub(crate) founding_voters: usize,
}

impl Coordinator {
    pub(crate) fn open(
        context: &Arc<Context>,
        storage: Storage,
        worker: Option<Arc<Worker>>,
        founding_voters: usize,
    ) -> Result<Arc<Self>> {
        let coordinator = Arc::new(Self {
            context: context.clone(),
            ledger: Ledger::open(context, storage)?,
            worker,
            liveness: Liveness::new(context.clone()),
            writer: Writer::default(),
            inserts: Inserts::default(),
            leases: Leases::default(),
            running: Running::default(),
            usage: Usage::default(),
            founding_voters,
        });
        context.spawn(coordinator.clone().keep_house());
        context.spawn(coordinator.clone().keep_shards_in_shape());
        context.spawn(coordinator.clone().keep_policies());
        context.spawn(coordinator.clone().renew_leases());
        context.spawn(coordinator.clone().replace_stranded_shards());
        Ok(coordinator)
    }

    pub(crate) fn host(&self) -> &(dyn Host + 'static) {
        &*self.context.host
    }

    pub(crate) fn tuning(&self) -> &Tuning {
        &self.context.tuning
    }

    pub(crate) fn id(&self) -> NodeId {
        self.context.identity.node
    }

    /// This node's own worker, if it is `node`.
    pub(crate) fn local(&self, node: NodeId) -> Option<&Arc<Worker>> {
        self.worker.as_ref().filter(|_| node == self.id())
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

    /// Asks a node, and waits for as long as its heartbeats keep coming.
    pub(crate) async fn call(&self, node: NodeId, call: Call) -> Result<Response> {
        if let Some(worker) = self.local(node) {
            return worker.serve(call).await;
        }
        // A message can be lost while heartbeats get through, and only a merge may take long.
        let limit = match call {
            Call::Optimize { .. } => 360 * self.tuning().patience,
            Call::Refine(_) | Call::Cubes { .. } => 60 * self.tuning().patience,
            Call::Measure { .. } | Call::Next { .. } => 6 * self.tuning().patience,
            _ => self.tuning().patience / 2,
        };
        let (started, mut answer) = (self.host().now(), pin!(self.context.call(node, call)));
        let answer = loop {
            match self.host().timeout(self.tuning().heartbeat / 4, &mut answer).await {
                Some(answer) => break answer,
                None if self.liveness.is_up(node) && self.context.since(started) < limit => {}
                None => break Err(unavailable(format!("node {node} does not answer"))),
            }
        };
        if answer.as_ref().is_err_and(is_replica_failure) {
            self.liveness.doubt(node);
        }
        answer
    }

    /// Asks one replica of a shard after another, until one answers.
    pub(crate) async fn call_any(&self, shard: &Shard, call: Call) -> Result<(NodeId, Response)> {
        let mut failure = unavailable(format!("shard {} has no replica", shard.id));
        for node in self.liveness.replicas(shard) {
            match self.call(node, call.clone()).await {
                Err(error) if is_replica_failure(&error) => failure = error,
                answer => return Ok((node, answer?)),
            }
        }
        Err(failure)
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

/// Whether another replica might do better.
pub(crate) fn is_replica_failure(error: &Error) -> bool {
    use ErrorCode::{Corrupt, Incompatible, Io, Unauthorized, Unavailable};
    matches!(error.code, Unavailable | Io | Corrupt | Incompatible | Unauthorized)
}
