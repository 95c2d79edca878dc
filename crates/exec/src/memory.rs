//! How much memory a query may hold, by itself and together with the others on its node.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

use pcube_model::{Error, ErrorCode, Result};

const MAX_GROUPS: usize = 4_000_000;

const MAX_QUERY_BYTES: usize = 1_500_000_000;

/// What all of a node's queries may hold together.
const MAX_NODE_BYTES: usize = 4_000_000_000;

/// A query that holds less than this is never refused for what others hold.
const SMALL_QUERY_BYTES: usize = 4 << 20;

/// The estimated size of a value kept outside a column, with its slot in a hash table or a row.
pub const VALUE_BYTES: usize = 64;

/// Refuses a query that has come to hold this many groups and bytes.
pub fn check_size(groups: usize, bytes: usize) -> Result<()> {
    let excess = if groups > MAX_GROUPS {
        format!("{MAX_GROUPS} groups; group more coarsely")
    } else if bytes > MAX_QUERY_BYTES {
        let gigabytes = MAX_QUERY_BYTES as f64 / 1e9;
        format!("{gigabytes} GB of memory; ask for fewer columns, add a LIMIT to plain rows")
    } else {
        return Ok(());
    };
    let message = format!("the query needs more than {excess}, or narrow it with WHERE");
    Err(Error::new(ErrorCode::LimitExceeded, message))
}

/// The bytes that all of a node's queries hold.
#[derive(Default)]
pub struct MemoryBudget {
    held: AtomicUsize,
}

/// The bytes that one query holds. Dropping it returns them to the budget.
pub struct QueryMemory {
    held: AtomicUsize,
    budget: Arc<MemoryBudget>,
}

impl QueryMemory {
    /// A query that holds nothing yet.
    pub fn new(budget: Arc<MemoryBudget>) -> Self {
        Self { held: AtomicUsize::new(0), budget }
    }

    /// Notes that a cursor has grown to `groups` groups by taking `more` bytes, and fails past the
    /// limits.
    pub fn grow(&self, groups: usize, more: usize) -> Result<()> {
        if more == 0 {
            return check_size(groups, 0);
        }
        let own = self.held.fetch_add(more, Relaxed) + more;
        let all = self.budget.held.fetch_add(more, Relaxed) + more;
        check_size(groups, own)?;
        if own > SMALL_QUERY_BYTES && all > MAX_NODE_BYTES {
            let gigabytes = MAX_NODE_BYTES / 1_000_000_000;
            let message = format!(
                "the queries on a worker together need more than {gigabytes} GB of memory; try later"
            );
            return Err(Error::new(ErrorCode::LimitExceeded, message));
        }
        Ok(())
    }

    /// Notes that the query has let go of some of what it took.
    pub fn shrink(&self, less: usize) {
        self.held.fetch_sub(less, Relaxed);
        self.budget.held.fetch_sub(less, Relaxed);
    }
}

impl Drop for QueryMemory {
    fn drop(&mut self) {
        self.budget.held.fetch_sub(*self.held.get_mut(), Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn large_queries_wait_for_room_and_small_ones_never_do() {
        let budget = Arc::<MemoryBudget>::default();
        let start = |bytes| {
            let memory = QueryMemory::new(budget.clone());
            memory.grow(1, bytes).map(|()| memory).map_err(|error| error.message)
        };
        assert!(start(1_600_000_000).err().unwrap().contains("the query needs more than 1.5 GB"));
        let running = [(); 4].map(|()| start(1_000_000_000).unwrap());
        assert!(start(10_000_000).err().unwrap().contains("together need more than 4 GB"));
        assert!(start(1_000).is_ok());
        running[0].shrink(10_000_000);
        assert!(start(10_000_000).is_ok());
        drop(running);
        assert!(start(1_000_000_000).is_ok());
    }
}
