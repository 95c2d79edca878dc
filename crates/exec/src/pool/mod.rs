//! The threads that help with scans. The caller always works too, so a busy pool only costs speed.
//!
//! Each helper is pinned to a core, and a caller uses the helpers of the other cores. Without
//! pinning, Linux in a virtual machine often wakes a thread on its waker's core, where it cannot
//! run until a short query is over.

mod cores;
mod helper;
mod stealing;

use std::sync::{Arc, OnceLock};

pub use self::stealing::Task;
use self::{
    cores::Cores,
    helper::{Call, Helper},
    stealing::TaskSet,
};

/// Waking a helper takes about as long as this many steps.
const STEPS_WORTH_WAKING: f32 = 16.0;

/// Handing work to a helper that is already awake takes about as long as this many steps.
const STEPS_WORTH_CALLING: f32 = 3.0;

/// Helper threads, which start when first needed and end when this is dropped.
pub struct ThreadPool {
    /// `None` for a pool that never has threads.
    helpers: Option<OnceLock<Helpers>>,
}

/// How much help some tasks can use.
#[derive(Clone, Copy, Debug)]
pub struct Help {
    /// About how many steps they take together, a step being the scan of one leaf.
    pub steps: f32,
    /// Whether more tasks will follow at once. Helpers then stay awake for a moment, since waking
    /// a thread can take longer than a query's next round.
    pub more_is_due: bool,
}

struct Helpers {
    cores: Cores,
    /// One for each share of the cores, or none if there is only one share.
    threads: Vec<Helper>,
}

impl ThreadPool {
    /// A pool with a thread for each core that the process may use.
    pub fn per_core() -> Self {
        Self { helpers: Some(OnceLock::new()) }
    }

    /// A pool with no threads.
    pub fn empty() -> Self {
        Self { helpers: None }
    }

    /// Runs the tasks until `interrupted` says to stop, and gives back those that were not begun.
    /// Without help they run in order. A helper that is busy elsewhere is not waited for.
    pub fn run<T: Task>(
        &self,
        tasks: Vec<T>,
        help: Help,
        interrupted: &dyn Fn() -> bool,
    ) -> Vec<T> {
        if tasks.is_empty() {
            return tasks;
        }
        let (set, own) = TaskSet::new(tasks);
        let set = Arc::new(set);
        for helper in self.recruit(help.steps) {
            let set = set.clone();
            helper.call(Call { work: Box::new(move || set.help()), stay_awake: help.more_is_due });
        }
        set.work(&own, interrupted);
        set.close()
    }

    /// The helpers worth calling for work of `steps` steps, idle ones first.
    fn recruit(&self, steps: f32) -> Vec<&Helper> {
        let Some(helpers) = self.helpers.as_ref().filter(|_| steps >= STEPS_WORTH_CALLING) else {
            return Vec::new();
        };
        let worth_waking = (steps / STEPS_WORTH_WAKING) as usize;
        let mut recruits: Vec<_> = helpers.get_or_init(Helpers::start).on_other_cores().collect();
        recruits.retain(|helper| worth_waking > 0 || helper.is_awake());
        recruits.sort_by_cached_key(|helper| helper.is_busy());
        recruits.truncate(worth_waking.max(1));
        recruits
    }
}

impl Helpers {
    fn start() -> Self {
        let cores = Cores::allowed();
        let shares = if cores.shares() > 1 { cores.shares() } else { 0 };
        let threads = (0..shares).map_while(|share| Helper::start(cores.clone(), share)).collect();
        Self { cores, threads }
    }

    fn on_other_cores(&self) -> impl Iterator<Item = &Helper> {
        let own = self.cores.current_share();
        self.threads.iter().skip(own + 1).chain(self.threads.iter().take(own))
    }
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use parking_lot::Mutex;

    use super::*;

    /// Records each of its numbers.
    struct Count(Range<u32>, Arc<Mutex<Vec<u32>>>);

    impl Task for Count {
        fn is_large(&self) -> bool {
            self.0.len() > 3
        }

        fn split(self) -> Vec<Self> {
            let Self(Range { start, end }, seen) = self;
            let middle = start.midpoint(end);
            vec![Self(start..middle, seen.clone()), Self(middle..end, seen)]
        }

        fn run(self) {
            self.1.lock().extend(self.0);
        }
    }

    /// The numbers that were run, and those that were given back.
    fn count(pool: &ThreadPool, stop_after: usize) -> (Vec<u32>, Vec<u32>) {
        let seen = Arc::new(Mutex::new(Vec::new()));
        let tasks = vec![Count(0..700, seen.clone()), Count(700..3000, seen.clone())];
        let help = Help { steps: 1000.0, more_is_due: true };
        let left = pool.run(tasks, help, &|| seen.lock().len() >= stop_after);
        let run = seen.lock().clone();
        (run, left.into_iter().flat_map(|task| task.0).collect())
    }

    #[test]
    fn without_threads_tasks_run_in_order() {
        assert_eq!(count(&ThreadPool::empty(), usize::MAX), ((0..3000).collect(), Vec::new()));
    }

    #[test]
    fn each_task_is_run_or_given_back_exactly_once() {
        let pool = ThreadPool::per_core();
        for stop_after in (0..3000).step_by(100).chain([usize::MAX]) {
            let (mut all, left) = count(&pool, stop_after);
            assert!(left.is_empty() || all.len() >= stop_after);
            all.extend(left);
            all.sort_unstable();
            assert_eq!(all, (0..3000).collect::<Vec<_>>());
        }
    }
}
