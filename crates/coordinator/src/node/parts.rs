//! The roles that run in one node.

use std::sync::Arc;

use pcube_model::Error;
use pcube_node::Context;
use pcube_worker::Worker;

use crate::Coordinator;

/// What runs in a node that has an id.
#[derive(Clone)]
pub struct Parts {
    pub context: Arc<Context>,
    pub coordinator: Option<Arc<Coordinator>>,
    pub worker: Option<Arc<Worker>>,
}

impl Parts {
    pub fn failure(&self) -> Option<&Error> {
        let catalog = self.coordinator.as_ref().and_then(|it| it.ledger.groups.failure());
        catalog.or_else(|| self.worker.as_ref()?.failure())
    }

    /// What is skipped here is done at the next start, so failures do not matter.
    pub async fn stop(&self) {
        if let Some(coordinator) = &self.coordinator {
            coordinator.prepare_to_stop().await.ok();
            coordinator.hear_own_worker().await.ok();
        }
        if let Some(worker) = &self.worker {
            worker.prepare_to_stop().await.ok();
        }
        self.context.stop();
        if let Some(worker) = &self.worker {
            worker.stop().await;
        }
        if let Some(coordinator) = &self.coordinator {
            coordinator.ledger.groups.stop().await;
        }
    }
}
