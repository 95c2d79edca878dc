//! One thread of the pool, and its mailbox.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread,
};

use crossbeam::{
    queue::ArrayQueue,
    sync::{Parker, Unparker},
};

use super::cores::Cores;

/// Yielding this often takes a fraction of a millisecond, and lets any thread with work go first.
const SPINS: usize = 400;

/// A thread that stays on one core. It ends when this is dropped.
pub(super) struct Helper {
    state: Arc<State>,
    unparker: Unparker,
}

struct State {
    /// Holds the latest call only: one that was never taken up is for a round that is over.
    mailbox: ArrayQueue<Call>,
    is_awake: AtomicBool,
    is_busy: AtomicBool,
    is_stopped: AtomicBool,
}

pub(super) struct Call {
    pub work: Box<dyn FnOnce() + Send>,
    /// Whether to spin for a moment afterwards, in wait for the next call.
    pub stay_awake: bool,
}

impl Helper {
    /// `None` if the system refuses another thread.
    pub fn start(cores: Cores, share: usize) -> Option<Self> {
        let state = Arc::new(State {
            mailbox: ArrayQueue::new(1),
            is_awake: AtomicBool::new(false),
            is_busy: AtomicBool::new(false),
            is_stopped: AtomicBool::new(false),
        });
        let parker = Parker::new();
        let helper = Self { state: state.clone(), unparker: parker.unparker().clone() };
        let serve = move || {
            cores.keep_to(share);
            while !state.is_stopped.load(Relaxed) {
                parker.park();
                state.serve_calls();
            }
        };
        thread::Builder::new().name(format!("scan-{share}")).spawn(serve).ok().map(|_| helper)
    }

    pub fn call(&self, call: Call) {
        self.state.mailbox.force_push(call);
        self.unparker.unpark();
    }

    pub fn is_awake(&self) -> bool {
        self.state.is_awake.load(Relaxed)
    }

    pub fn is_busy(&self) -> bool {
        self.state.is_busy.load(Relaxed)
    }
}

impl Drop for Helper {
    fn drop(&mut self) {
        self.state.is_stopped.store(true, Relaxed);
        self.unparker.unpark();
    }
}

impl State {
    fn serve_calls(&self) {
        self.is_awake.store(true, Relaxed);
        while let Some(Call { work, stay_awake }) = self.mailbox.pop() {
            self.is_busy.store(true, Relaxed);
            work();
            self.is_busy.store(false, Relaxed);
            spin_until(|| !stay_awake || !self.mailbox.is_empty());
        }
        self.is_awake.store(false, Relaxed);
    }
}

/// Waits without sleeping until `is_over`, but only for a moment.
pub(super) fn spin_until(is_over: impl Fn() -> bool) {
    (0..SPINS).take_while(|_| !is_over()).for_each(|_| thread::yield_now());
}
