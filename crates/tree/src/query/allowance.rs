//! The memory that a query's cursors hold, against its own limit and that of the process.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pcube_bounds::check_size;
use pcube_model::{Error, ErrorCode, Result};

/// What all queries may hold together.
const MAX_SHARED_BYTES: usize = 4_000_000_000;

/// A query that holds less than this is never refused for what others hold.
const OWN_BYTES: usize = 4 << 20;

static SHARED: AtomicUsize = AtomicUsize::new(0);

/// What one query holds. Dropping it makes room for others.
pub(super) struct Allowance {
    bytes: AtomicUsize,
    shared: &'static AtomicUsize,
}

impl Default for Allowance {
    fn default() -> Self {
        Self { bytes: AtomicUsize::new(0), shared: &SHARED }
    }
}

impl Allowance {
    /// Notes that a cursor has grown to `groups` groups by taking `more` bytes, and fails past the
    /// limits.
    pub fn grow(&self, groups: usize, more: usize) -> Result<()> {
        if more == 0 {
            return check_size(groups, 0);
        }
        let [own, all] =
            [&self.bytes, self.shared].map(|held| held.fetch_add(more, Relaxed) + more);
        check_size(groups, own)?;
        if own > OWN_BYTES && all > MAX_SHARED_BYTES {
            let gigabytes = MAX_SHARED_BYTES / 1_000_000_000;
            let message = format!(
                "the queries on a worker together need more than {gigabytes} GB of memory; try later"
            );
            return Err(Error::new(ErrorCode::LimitExceeded, message));
        }
        Ok(())
    }
}

impl Drop for Allowance {
    fn drop(&mut self) {
        self.shared.fetch_sub(*self.bytes.get_mut(), Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn large_queries_wait_for_room_and_small_ones_never_do() {
        static HELD: AtomicUsize = AtomicUsize::new(0);
        let start = |bytes| {
            let allowance = Allowance { bytes: AtomicUsize::new(0), shared: &HELD };
            allowance.grow(1, bytes).map(|()| allowance).map_err(|error| error.message)
        };
        assert!(start(1_600_000_000).err().unwrap().contains("the query needs more than 1.5 GB"));
        let running = [(); 4].map(|()| start(1_000_000_000).unwrap());
        assert!(start(10_000_000).err().unwrap().contains("together need more than 4 GB"));
        assert!(start(1_000).is_ok());
        drop(running);
        assert!(start(1_000_000_000).is_ok());
    }
}
