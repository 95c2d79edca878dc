//! The part of a node that holds the catalog and serves clients.

use std::{pin::pin, sync::Arc};

use pcube_model::{Error, ErrorCode, Result};
use pcube_node::{Context, Storage, Tuning, unavailable};
use pcube_protocol::{
    RunningQuery,
    node::{Call, Host, NodeId, Response},
};
use pcube_worker::Worker;

use crate::{
    catalog::Shard, insert_queue::Inserts, leases::Leases, ledger::Ledger, liveness::Liveness,
    running::Running, usage::Usage, writer::Writer,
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
    pub(crate) fn new(
        context: &Arc<Context>,
        storage: Storage,
        worker: Option<Arc<Worker>>,
        founding_voters: usize,
    ) -> Result<Arc<Self>> {
        Ok(Arc::new(Self {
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
        }))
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

    /// The statements that are running here.
    pub fn running(&self) -> Vec<RunningQuery> {
        self.running.list(self.host().now())
    }

    /// Stops a running statement, and says whether there was one of that id.
    pub fn cancel(&self, id: u64) -> bool {
        self.running.cancel(id)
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
}

/// Whether another replica might do better.
pub(crate) fn is_replica_failure(error: &Error) -> bool {
    use ErrorCode::{Corrupt, Incompatible, Io, Unauthorized, Unavailable};
    matches!(error.code, Unavailable | Io | Corrupt | Incompatible | Unauthorized)
}
