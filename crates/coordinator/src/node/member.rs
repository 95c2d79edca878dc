//! A node without threads, files or sockets of its own.

use std::sync::{
    Arc, OnceLock,
    atomic::{AtomicBool, Ordering},
};

use futures::future::BoxFuture;
use parking_lot::Mutex;
use pcube_model::{Error, ErrorCode, Result};
use pcube_node::{Context, Identity, Storage, unavailable};
use pcube_protocol::node::{
    Call, Host, Introduction, NodeId, Request, Response, Role, Service, Signal, Transport,
};
use pcube_replica::Disk;
use pcube_worker::Worker;

use super::{
    Config,
    heartbeat::Heart,
    join::{Applicant, Papers, Way},
    parts::Parts,
};
use crate::{Coordinator, catalog::FOUNDER, ledger::Ledger};

/// Where a node keeps things.
#[derive(Clone)]
pub struct Stores {
    /// For its identity.
    pub disk: Arc<dyn Disk>,
    /// For the catalog, unless it is a worker.
    pub catalog: Option<Storage>,
    /// For shards, unless it is a coordinator.
    pub shards: Option<Storage>,
}

/// A member of a cluster, or all of one: a coordinator, a worker or both.
pub struct Member {
    config: Config,
    host: Arc<dyn Host>,
    transport: Option<Arc<dyn Transport>>,
    introduction: Introduction,
    /// Set once it has an id, or can never get one.
    opened: OnceLock<Result<(Parts, Arc<Heart>)>>,
    /// Why it has no id yet.
    obstacle: Mutex<Option<Error>>,
    is_stopped: AtomicBool,
    joined: Signal,
}

impl Member {
    /// Starts a node on `stores`, ignoring [`Config::data`]. A new one joins in the background.
    pub fn start(
        config: &Config,
        host: Arc<dyn Host>,
        transport: Option<Arc<dyn Transport>>,
        stores: Stores,
    ) -> Result<Arc<Self>> {
        let (mut config, role) = (config.clone(), config.role);
        config.peers.sort();
        config.peers.dedup();
        let stored = Papers::read(&*stores.disk, role)?;
        let papers =
            stored.unwrap_or_else(|| Papers { role, nonce: host.random(), identity: None });
        if stored.is_none() {
            papers.write(&*stores.disk)?;
        }
        let (address, zone) = (config.address.clone(), config.zone.clone());
        let introduction = Introduction { nonce: papers.nonce, role, address, zone };
        let (opened, obstacle, is_stopped, joined) = Default::default();
        let member =
            Self { config, host, transport, introduction, opened, obstacle, is_stopped, joined };
        let member = Arc::new(member);
        match (papers.identity, role) {
            (Some(identity), _) => member.finish(Ok(member.open(identity, stores)?)),
            (None, Role::Standalone) => member.finish(Ok(member.enter(Way::Found, stores)?)),
            (None, _) => {
                member.host.spawn(Box::pin(member.clone().join(member.applicant()?, stores)))
            }
        }
        Ok(member)
    }

    /// Its id, once it has joined.
    pub fn id(&self) -> Option<NodeId> {
        Some(self.parts().ok()?.context.identity.node)
    }

    /// Its cluster's id, once it has joined.
    pub fn cluster(&self) -> Option<u64> {
        Some(self.parts().ok()?.context.identity.cluster)
    }

    /// Its coordinator. Waits a while for it to join.
    pub async fn coordinator(&self) -> Result<&Arc<Coordinator>> {
        if self.opened.get().is_none() {
            let joined = self.joined.until(|| self.opened.get());
            self.host.timeout(self.config.tuning.patience, joined).await;
        }
        self.parts()?.coordinator.as_ref().ok_or_else(|| self.not_a_coordinator())
    }

    /// Its worker, if it is one and has joined.
    pub fn worker(&self) -> Option<&Arc<Worker>> {
        self.parts().ok()?.worker.as_ref()
    }

    /// What its peers call.
    pub fn service(self: &Arc<Self>) -> Arc<dyn Service> {
        Arc::new(Door(self.clone()))
    }

    /// Why it cannot go on, if its disk has failed or its cluster refuses it.
    pub fn failure(&self) -> Option<Error> {
        match self.opened.get()? {
            Ok((parts, heart)) => parts.failure().cloned().or_else(|| heart.refusal()),
            Err(error) => Some(error.clone()),
        }
    }

    /// Hands over its leaderships, and closes its logs.
    pub async fn shutdown(&self) {
        if let (false, Ok(parts)) = (self.is_stopped.swap(true, Ordering::SeqCst), self.parts()) {
            parts.stop().await;
        }
    }

    fn parts(&self) -> Result<&Parts> {
        match self.opened.get() {
            Some(Ok((parts, _))) if parts.context.is_stopping() => {
                Err(unavailable("the node has stopped"))
            }
            Some(Ok((parts, _))) => Ok(parts),
            Some(Err(error)) => Err(error.clone()),
            None => {
                let why = self.obstacle.lock().as_ref().map(|error| format!(": {error}"));
                let why = why.unwrap_or_default();
                Err(unavailable(format!("this node has not joined its cluster yet{why}")))
            }
        }
    }

    fn applicant(&self) -> Result<Applicant> {
        let transport = self.transport.clone().filter(|_| !self.config.peers.is_empty());
        let alone = || Error::invalid("a new node needs the address of a coordinator");
        Ok(Applicant {
            host: self.host.clone(),
            transport: transport.ok_or_else(alone)?,
            introduction: self.introduction.clone(),
            peers: self.config.peers.clone(),
            patience: self.config.tuning.patience,
        })
    }

    async fn join(self: Arc<Self>, applicant: Applicant, stores: Stores) {
        let way = loop {
            match applicant.apply().await {
                _ if self.is_stopped.load(Ordering::SeqCst) => return,
                Err(error) if matches!(error.code, ErrorCode::Unavailable | ErrorCode::Io) => {
                    if self.obstacle.lock().replace(error.clone()).as_ref() != Some(&error) {
                        tracing::info!("waiting to join: {error}");
                    }
                    self.host.sleep(self.config.tuning.heartbeat / 4).await;
                }
                way => break way,
            }
        };
        let member = self.clone();
        self.finish(self.host.offload(move || member.enter(way?, stores)).await);
    }

    /// Takes up a new identity. A founder's catalog is durable first, so none is ever made twice.
    fn enter(&self, way: Way, stores: Stores) -> Result<Parts> {
        let Introduction { nonce, role, .. } = self.introduction;
        let identity = match way {
            Way::Join(identity) => identity,
            Way::Found => {
                // Small enough for any JSON reader to keep every digit.
                let identity = Identity { cluster: nonce >> 16, node: FOUNDER };
                let catalog = stores.catalog.as_ref().ok_or_else(|| self.not_a_coordinator())?;
                Ledger::found(&self.context(identity), catalog)?;
                identity
            }
        };
        Papers { role, nonce, identity: Some(identity) }.write(&*stores.disk)?;
        self.open(identity, stores)
    }

    fn context(&self, identity: Identity) -> Arc<Context> {
        let (host, transport) = (self.host.clone(), self.transport.clone());
        let (tuning, introduction) = (self.config.tuning.clone(), self.introduction.clone());
        Context::new(host, transport, tuning, identity, introduction)
    }

    fn open(&self, identity: Identity, stores: Stores) -> Result<Parts> {
        let (context, voters) = (self.context(identity), self.config.peers.len());
        let worker = stores.shards.map(|storage| Worker::open(&context, storage)).transpose()?;
        let coordinator =
            stores.catalog.map(|it| Coordinator::open(&context, it, worker.clone(), voters));
        let coordinator = coordinator.transpose().inspect_err(|_| context.stop())?;
        Ok(Parts { context, coordinator, worker })
    }

    fn finish(&self, parts: Result<Parts>) {
        let start = |parts: Parts| (parts.clone(), Heart::start(parts, self.config.peers.clone()));
        self.opened.get_or_init(|| parts.map(start));
        self.joined.raise();
    }

    fn not_a_coordinator(&self) -> Error {
        Error::invalid(format!("{} is a worker; name a coordinator", self.config.address))
    }

    async fn serve(&self, Request { cluster, to, call }: Request) -> Result<Response> {
        let address = &self.config.address;
        match (&call, self.config.role) {
            (_, Role::Standalone) => {
                return Err(Error::invalid(
                    "that is a single-node database, which no node can join",
                ));
            }
            (Call::Hello | Call::Join(_), Role::Worker) => return Err(self.not_a_coordinator()),
            (Call::Hello, _) => {
                let member = self.opened.get().is_some();
                return Ok(Response::Hello { nonce: self.introduction.nonce, member });
            }
            _ => {}
        }
        let Parts { context, coordinator, worker } = self.parts()?;
        if cluster != Some(context.identity.cluster) && !matches!(call, Call::Join(_)) {
            let message = format!("{address} belongs to another cluster than this node's data");
            return Err(Error::new(ErrorCode::Incompatible, message));
        }
        if let Some(to) = to.filter(|&to| to != context.identity.node) {
            return Err(unavailable(format!("node {to} is no longer at {address}")));
        }
        if let Call::Raft { from, address, .. } = &call {
            context.learn_address(*from, address);
        }
        match (coordinator, worker) {
            (Some(coordinator), _) => coordinator.serve(call).await,
            (None, Some(worker)) => worker.serve(call).await,
            (None, None) => Err(Error::internal("a node has no storage")),
        }
    }
}

/// A member as a [`Service`].
struct Door(Arc<Member>);

impl Service for Door {
    fn handle(&self, request: Request) -> BoxFuture<'static, Result<Response>> {
        let member = self.0.clone();
        Box::pin(async move { member.serve(request).await })
    }
}
