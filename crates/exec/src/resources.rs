//! What the queries of one node share.

use std::sync::Arc;

use crate::{MemoryBudget, ThreadPool};

/// A node's threads and memory for queries. Nothing of the kind is global, so that simulated nodes
/// in one process cannot affect each other.
pub struct Resources {
    /// The threads that help with scans.
    pub pool: ThreadPool,
    /// The memory that queries may hold.
    pub memory: Arc<MemoryBudget>,
}

impl Resources {
    /// A helper thread for each core.
    pub fn of_machine() -> Arc<Self> {
        Arc::new(Self { pool: ThreadPool::per_core(), memory: Arc::default() })
    }

    /// No threads: all work runs on its caller's, in a repeatable order.
    pub fn single_threaded() -> Arc<Self> {
        Arc::new(Self { pool: ThreadPool::empty(), memory: Arc::default() })
    }
}
