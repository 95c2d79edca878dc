//! A node's regular word to every coordinator.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use parking_lot::Mutex;
use pcube_model::{Error, ErrorCode, Result};
use pcube_protocol::node::{Call, Heartbeat, News, Response};

use super::parts::Parts;

pub struct Heart {
    parts: Parts,
    /// The coordinators' addresses that the node was started with.
    peers: Vec<String>,
    heard: Mutex<Heard>,
}

#[derive(Default)]
struct Heard {
    /// How recent `coordinators` is.
    index: u64,
    coordinators: BTreeSet<String>,
    /// When a coordinator last accepted this node, or else when it started.
    accepted: Duration,
    refusal: Option<Error>,
}

impl Heart {
    pub fn start(parts: Parts, peers: Vec<String>) -> Arc<Self> {
        let heard = Heard { accepted: parts.context.host.now(), ..Heard::default() };
        let heart = Arc::new(Self { parts, peers, heard: Mutex::new(heard) });
        heart.parts.context.spawn(heart.clone().beat());
        heart
    }

    /// Why the coordinators refuse this node, if none has accepted it lately.
    pub fn refusal(&self) -> Option<Error> {
        self.heard.lock().refusal.clone()
    }

    /// A node whose disk has failed falls silent, so that the others do without it.
    async fn beat(self: Arc<Self>) {
        let context = &self.parts.context;
        while self.parts.failure().is_none() && self.send().await.is_ok() {
            context.host.sleep(context.tuning.heartbeat).await;
        }
    }

    async fn send(self: &Arc<Self>) -> Result<()> {
        let Parts { context, coordinator, worker } = &self.parts;
        let replicas = match (coordinator, worker) {
            (Some(coordinator), Some(_)) => return coordinator.hear_own_worker().await,
            (None, Some(worker)) => worker.health().await?,
            (_, None) => BTreeMap::new(),
        };
        let (node, introduction) = (context.identity.node, context.introduction.clone());
        let heartbeat = Heartbeat { node, introduction, replicas };
        if let Some(Ok(news)) = coordinator.as_ref().map(|it| it.hear(heartbeat.clone())) {
            self.learn_nodes(&news);
        }
        let mut addresses = self.heard.lock().coordinators.clone();
        addresses.extend(self.peers.iter().cloned());
        addresses.remove(&heartbeat.introduction.address);
        for address in addresses {
            context.spawn(self.clone().exchange(address, heartbeat.clone()));
        }
        Ok(())
    }

    async fn exchange(self: Arc<Self>, address: String, heartbeat: Heartbeat) {
        use ErrorCode::{Incompatible, Unauthorized};
        let context = &self.parts.context;
        let answer = context.call_address(&address, None, Call::Heartbeat(heartbeat));
        match context.host.timeout(context.tuning.suspect_after, answer).await {
            Some(Ok(Response::News(news))) => {
                self.note_acceptance();
                self.learn_nodes(&news);
                if let Some(worker) = &self.parts.worker {
                    // A failure stops the worker's log, which the next heartbeat finds.
                    worker.hear(news.shards).await.ok();
                }
            }
            Some(Err(error)) if matches!(error.code, Incompatible | Unauthorized) => {
                let mut heard = self.heard.lock();
                // One coordinator's address may have passed to another cluster.
                if context.since(heard.accepted) > context.tuning.suspect_after {
                    heard.refusal = Some(error);
                }
            }
            _ => {}
        }
    }

    fn note_acceptance(&self) {
        let mut heard = self.heard.lock();
        (heard.accepted, heard.refusal) = (self.parts.context.host.now(), None);
    }

    fn learn_nodes(&self, news: &News) {
        let mut heard = self.heard.lock();
        if news.index <= heard.index {
            return;
        }
        let coordinators = news.nodes.values().filter(|node| node.role.coordinates());
        heard.coordinators = coordinators.map(|node| node.address.clone()).collect();
        heard.index = news.index;
        // Coordinators hear from every node themselves.
        if self.parts.worker.is_some() {
            news.nodes
                .iter()
                .for_each(|(&id, node)| self.parts.context.learn_address(id, &node.address));
        }
    }
}
