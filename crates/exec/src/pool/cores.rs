//! The cores that this process may use, in as many shares as it can keep busy at once.
//!
//! A share is one core, unless a container's quota is less than the cores that it can see.

use std::thread;

#[derive(Clone)]
pub(super) struct Cores {
    /// The cores' ids, assigned to the shares round-robin. Empty if the system does not report
    /// them.
    ids: Vec<usize>,
    shares: usize,
}

impl Cores {
    pub fn allowed() -> Self {
        let shares = thread::available_parallelism().map_or(1, usize::from);
        Self { ids: system::allowed().unwrap_or_default(), shares }
    }

    pub fn shares(&self) -> usize {
        self.shares
    }

    /// The share that this thread is running on.
    pub fn current_share(&self) -> usize {
        let position = system::current().and_then(|id| self.ids.binary_search(&id).ok());
        position.unwrap_or(0) % self.shares
    }

    /// Pins this thread to the cores of one share, if the system allows it.
    pub fn keep_to(&self, share: usize) {
        system::keep_to(self.ids.iter().copied().skip(share).step_by(self.shares));
    }
}

#[cfg(target_os = "linux")]
mod system {
    use nix::{
        sched::{CpuSet, sched_getaffinity, sched_getcpu, sched_setaffinity},
        unistd::Pid,
    };

    const THIS_THREAD: Pid = Pid::from_raw(0);

    pub fn allowed() -> Option<Vec<usize>> {
        let set = sched_getaffinity(THIS_THREAD).ok()?;
        Some((0..CpuSet::count()).filter(|&id| set.is_set(id) == Ok(true)).collect())
    }

    pub fn current() -> Option<usize> {
        sched_getcpu().ok()
    }

    pub fn keep_to(mut ids: impl Iterator<Item = usize>) {
        let mut set = CpuSet::new();
        // A refusal costs only speed.
        _ = ids.try_for_each(|id| set.set(id)).and_then(|()| sched_setaffinity(THIS_THREAD, &set));
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    pub fn allowed() -> Option<Vec<usize>> {
        None
    }

    pub fn current() -> Option<usize> {
        None
    }

    pub fn keep_to(_: impl Iterator<Item = usize>) {}
}
