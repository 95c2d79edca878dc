//! Who a node is, and how it reaches the others.

use std::{
    collections::BTreeMap,
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use futures::future::select;
use parking_lot::RwLock;
use pcube_format::stored;
use pcube_model::{Error, ErrorCode, Result};
use pcube_protocol::node::{
    Call, Host, Introduction, NodeId, Request, Response, Signal, Transport,
};

use crate::Tuning;

/// A node's place in the world, fixed when it joins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Identity {
    /// Its cluster.
    pub cluster: u64,
    /// Its id there.
    pub node: NodeId,
}

stored!(struct Identity { cluster, node });

/// All that the parts of one node share.
pub struct Context {
    /// Its clocks and threads.
    pub host: Arc<dyn Host>,
    /// Its sizes and times.
    pub tuning: Tuning,
    /// Its cluster and id.
    pub identity: Identity,
    /// Its role, address and zone.
    pub introduction: Introduction,
    transport: Option<Arc<dyn Transport>>,
    addresses: RwLock<BTreeMap<NodeId, String>>,
    stopping: AtomicBool,
    stopped: Signal,
}

impl Context {
    /// A node that knows no peers yet.
    pub fn new(
        host: Arc<dyn Host>,
        transport: Option<Arc<dyn Transport>>,
        tuning: Tuning,
        identity: Identity,
        introduction: Introduction,
    ) -> Arc<Self> {
        Arc::new(Self {
            host,
            tuning,
            identity,
            introduction,
            transport,
            addresses: RwLock::default(),
            stopping: AtomicBool::new(false),
            stopped: Signal::default(),
        })
    }

    /// Notes where a node now listens.
    pub fn learn_address(&self, node: NodeId, address: &str) {
        if self.addresses.read().get(&node).is_none_or(|known| known != address) {
            self.addresses.write().insert(node, address.to_owned());
        }
    }

    /// Asks another node, for as long as the caller waits.
    pub async fn call(&self, node: NodeId, call: Call) -> Result<Response> {
        let address = self.addresses.read().get(&node).cloned();
        let address = address.ok_or_else(|| unavailable(format!("node {node} is not known")))?;
        self.call_address(&address, Some(node), call).await
    }

    /// Asks whichever node of this cluster is at `address`, or only `to`.
    pub async fn call_address(
        &self,
        address: &str,
        to: Option<NodeId>,
        call: Call,
    ) -> Result<Response> {
        let transport = self.transport.as_ref().ok_or_else(|| unavailable("there are no peers"))?;
        transport.call(address, Request { cluster: Some(self.identity.cluster), to, call }).await
    }

    /// Runs a task until it ends or the node stops.
    pub fn spawn(self: &Arc<Self>, task: impl Future<Output = ()> + Send + 'static) {
        let context = self.clone();
        self.host.spawn(Box::pin(async move {
            select(pin!(context.stopped()), pin!(task)).await;
        }));
    }

    /// The time since `then`, a reading of the host's clock.
    pub fn since(&self, then: Duration) -> Duration {
        self.host.now().saturating_sub(then)
    }

    /// Ends every spawned task, and asks jobs to end early.
    pub fn stop(&self) {
        self.stopping.store(true, Ordering::SeqCst);
        self.stopped.raise();
    }

    /// Ends when the node stops.
    pub async fn stopped(&self) {
        self.stopped.until(|| self.is_stopping().then_some(())).await;
    }

    /// Whether the node is shutting down.
    pub fn is_stopping(&self) -> bool {
        self.stopping.load(Ordering::SeqCst)
    }
}

/// The error for something that is out of reach or busy, when nothing has changed.
pub fn unavailable(message: impl Into<String>) -> Error {
    Error::new(ErrorCode::Unavailable, message)
}
