//! The threads that help callers, who always work too.

use std::{
    sync::{
        LazyLock,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    thread,
};

use rayon::{ThreadPool, ThreadPoolBuilder};

/// There is none on a single core.
static POOL: LazyLock<Option<ThreadPool>> = LazyLock::new(|| {
    let helpers = thread::available_parallelism().map_or(0, |cores| cores.get() - 1);
    let builder =
        ThreadPoolBuilder::new().num_threads(helpers).thread_name(|at| format!("scan-{at}"));
    (helpers > 0).then(|| builder.build().ok()).flatten()
});

/// A fraction of a millisecond, and any other thread that has work goes first.
const LINGERING_TURNS: usize = 400;

/// How many calls for help no helper has yet taken up.
static CALLS: AtomicUsize = AtomicUsize::new(0);

/// Has up to `wanted` helpers do `work`. If `more_is_due`, they then stay awake for a moment, since
/// waking a thread can take longer than a query's next round.
pub(super) fn call(wanted: usize, more_is_due: bool, work: impl Fn() + Clone + Send + 'static) {
    let Some(pool) = (wanted > 0).then(|| POOL.as_ref()).flatten() else { return };
    for work in std::iter::repeat_n(work, wanted.min(pool.current_num_threads())) {
        CALLS.fetch_add(1, Relaxed);
        pool.spawn(move || {
            CALLS.fetch_sub(1, Relaxed);
            work();
            drop(work);
            let turns = if more_is_due { LINGERING_TURNS } else { 0 };
            (0..turns).take_while(|_| CALLS.load(Relaxed) == 0).for_each(|_| thread::yield_now());
        });
    }
}
