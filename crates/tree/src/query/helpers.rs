//! The threads that help callers, who always work too.
//!
//! There is one for each core, and a caller uses those of the other cores. Left to choose, Linux in
//! a virtual machine often wakes a thread on its waker's core, where it waits until the query is over.

use std::{
    sync::{
        Arc, LazyLock,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread::{self, Thread},
};

use parking_lot::Mutex;

use super::cores::Cores;

/// A fraction of a millisecond, and any other thread that has work goes first.
const LINGERING_TURNS: usize = 400;

/// Waking a helper takes about as long as this many steps.
const STEPS_WORTH_WAKING: f32 = 16.0;

/// And calling one that is awake, this many.
const STEPS_WORTH_CALLING: f32 = 3.0;

static POOL: LazyLock<Pool> = LazyLock::new(Pool::start);

struct Pool {
    cores: Cores,
    /// None on a single core.
    helpers: Vec<(Arc<Helper>, Thread)>,
}

#[derive(Default)]
struct Helper {
    /// What it is to do next.
    call: Mutex<Option<Call>>,
    is_awake: AtomicBool,
    is_busy: AtomicBool,
}

struct Call {
    work: Box<dyn FnOnce() + Send>,
    more_is_due: bool,
}

/// Has as many helpers do `work` as so many steps are worth, idle ones first. If `more_is_due`, they
/// then stay awake for a moment, since waking a thread can take longer than a query's next round.
pub(super) fn call(steps: f32, more_is_due: bool, work: impl Fn() + Clone + Send + 'static) {
    if steps < STEPS_WORTH_CALLING {
        return;
    }
    let wanted = (steps / STEPS_WORTH_WAKING) as usize;
    let mut helpers: Vec<_> = POOL.on_other_cores().collect();
    helpers.retain(|(helper, _)| wanted > 0 || helper.is_awake.load(Relaxed));
    helpers.sort_by_cached_key(|(helper, _)| helper.is_busy.load(Relaxed));
    for (helper, thread) in helpers.into_iter().take(wanted.max(1)) {
        // A call that it has yet to take up is most likely for a round that is over.
        *helper.call.lock() = Some(Call { work: Box::new(work.clone()), more_is_due });
        thread.unpark();
    }
}

/// Stays awake until `is_over`, but only for a moment.
pub(super) fn linger_until(is_over: impl Fn() -> bool) {
    (0..LINGERING_TURNS).take_while(|_| !is_over()).for_each(|_| thread::yield_now());
}

impl Pool {
    fn start() -> Self {
        let cores = Cores::allowed();
        let start = |share| {
            let (helper, cores) = (Arc::<Helper>::default(), cores.clone());
            let own = helper.clone();
            let thread = thread::Builder::new().name(format!("scan-{share}")).spawn(move || {
                cores.keep_to(share);
                own.serve();
            });
            Some((helper, thread.ok()?.thread().clone()))
        };
        let shares = if cores.shares() > 1 { cores.shares() } else { 0 };
        Self { helpers: (0..shares).map_while(start).collect(), cores }
    }

    fn on_other_cores(&self) -> impl Iterator<Item = &(Arc<Helper>, Thread)> {
        let own = self.cores.current_share();
        self.helpers.iter().skip(own + 1).chain(self.helpers.iter().take(own))
    }
}

impl Helper {
    fn serve(&self) {
        loop {
            thread::park();
            self.is_awake.store(true, Relaxed);
            let mut may_linger = false;
            while let Some(Call { work, more_is_due }) = self.next_call(may_linger) {
                self.is_busy.store(true, Relaxed);
                work();
                self.is_busy.store(false, Relaxed);
                may_linger = more_is_due;
            }
            self.is_awake.store(false, Relaxed);
        }
    }

    fn next_call(&self, may_linger: bool) -> Option<Call> {
        linger_until(|| !may_linger || self.call.lock().is_some());
        self.call.lock().take()
    }
}
