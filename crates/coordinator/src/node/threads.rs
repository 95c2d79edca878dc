//! The real [`Host`]: the system's clocks, and a few threads.

use std::{
    cell::Cell,
    env,
    pin::pin,
    process,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    task::{Context, Poll, Wake, Waker},
    time::{Duration, Instant, SystemTime},
};

use futures::future::BoxFuture;
use parking_lot::{Condvar, Mutex};
use pcube_exec::Resources;
use pcube_model::{Error, ErrorCode, Result};
use pcube_protocol::node::{Host, Job};
use tokio::runtime::{Builder, Handle, Runtime};

/// Tasks only pass messages around, so a few threads serve any number of cores.
const TASK_THREADS: usize = 2;
const MAX_JOB_THREADS: usize = 64;

/// Expressions are evaluated by recursion.
const STACK_BYTES: usize = 8 << 20;

const FAILPOINT_STATUS: i32 = 86;

thread_local! {
    static IS_CALLER: Cell<bool> = const { Cell::new(false) };
}

pub struct Threads {
    runtime: Option<Runtime>,
    host: Arc<System>,
}

struct System {
    runtime: Handle,
    started: Instant,
    resources: Arc<Resources>,
    /// The step at which to crash, and how many more times it must be reached.
    failpoint: Option<(String, AtomicU64)>,
}

/// Reads `PCUBE_FAILPOINT=step[:times]`, with which crash tests stop a process dead.
fn failpoint() -> Option<(String, AtomicU64)> {
    let setting = env::var("PCUBE_FAILPOINT").ok()?;
    let counted = setting.rsplit_once(':').and_then(|(name, n)| Some((name, n.parse().ok()?)));
    let (name, times) = counted.unwrap_or((&setting, 1));
    Some((name.to_owned(), AtomicU64::new(times)))
}

impl Threads {
    pub fn start() -> Result<Self> {
        let runtime = Builder::new_multi_thread()
            .worker_threads(TASK_THREADS)
            .max_blocking_threads(MAX_JOB_THREADS)
            .thread_stack_size(STACK_BYTES)
            .thread_name("pcube-node")
            .enable_all()
            .build()
            .map_err(|cause| Error::new(ErrorCode::Io, format!("cannot start threads: {cause}")))?;
        let host = Arc::new(System {
            runtime: runtime.handle().clone(),
            started: Instant::now(),
            resources: Resources::of_machine(),
            failpoint: failpoint(),
        });
        Ok(Self { runtime: Some(runtime), host })
    }

    pub fn host(&self) -> Arc<dyn Host> {
        self.host.clone()
    }
}

impl Drop for Threads {
    /// A merge under way is not waited for. It notices, and what it wrote is never used.
    fn drop(&mut self) {
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

impl Host for System {
    fn now(&self) -> Duration {
        self.started.elapsed()
    }

    fn unix_micros(&self) -> i64 {
        SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_micros() as i64)
    }

    fn sleep(&self, time: Duration) -> BoxFuture<'static, ()> {
        let _timers = self.runtime.enter();
        Box::pin(tokio::time::sleep(time))
    }

    fn spawn(&self, task: BoxFuture<'static, ()>) {
        self.runtime.spawn(task);
    }

    fn spawn_thread(&self, task: BoxFuture<'static, ()>) {
        self.runtime.spawn_blocking(|| drive(task));
    }

    fn spawn_job(&self, job: Job) {
        self.runtime.spawn_blocking(job);
    }

    fn may_block(&self) -> bool {
        IS_CALLER.get()
    }

    fn resources(&self) -> Arc<Resources> {
        self.resources.clone()
    }

    fn random(&self) -> u64 {
        rand::random()
    }

    fn failpoint(&self, name: &'static str) {
        let armed = self.failpoint.as_ref().filter(|(armed, _)| armed == name);
        if armed.is_some_and(|(_, left)| left.fetch_sub(1, Ordering::SeqCst) == 1) {
            process::exit(FAILPOINT_STATUS);
        }
    }
}

/// Runs a client's request on the client's own thread.
pub fn block_on<F: Future>(future: F) -> F::Output {
    let was_caller = IS_CALLER.replace(true);
    let output = drive(tokio::task::unconstrained(future));
    IS_CALLER.set(was_caller);
    output
}

/// Unlike the usual executors, this one nests, so a watcher of frames may use the database.
fn drive<F: Future>(future: F) -> F::Output {
    let bell = Arc::new(Bell::default());
    let (waker, mut future) = (Waker::from(bell.clone()), pin!(future));
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return output;
        }
        let mut has_rung = bell.has_rung.lock();
        bell.rings.wait_while(&mut has_rung, |has_rung| !*has_rung);
        *has_rung = false;
    }
}

#[derive(Default)]
struct Bell {
    has_rung: Mutex<bool>,
    rings: Condvar,
}

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        *self.has_rung.lock() = true;
        self.rings.notify_one();
    }
}
