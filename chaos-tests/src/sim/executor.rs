//! One thread, one clock and one source of chance. Time moves only when every task waits, and the
//! seed picks which ready task runs next.

use std::{
    collections::BTreeMap,
    future::poll_fn,
    pin::{Pin, pin},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    task::{Context, Poll, Wake, Waker},
    time::Duration,
};

use futures::future::BoxFuture;
use parking_lot::{Mutex, MutexGuard};
use pcube_protocol::node::Signal;
use rand::{RngExt, SeedableRng, distr::uniform::SampleRange, rngs::StdRng};

use crate::check::{Verdict, ensure};

/// More polls than this at one instant is a busy loop.
const MAX_POLLS_AT_ONCE: u64 = 200_000;

/// The id of the future that [`Executor::run`] waits for.
const MAIN: u64 = 0;

/// One run of one process, from its start to its crash.
#[derive(Default)]
pub struct Life {
    pub name: String,
    is_over: AtomicBool,
    ended: Signal,
    paused_until: Mutex<Duration>,
}

impl Life {
    pub fn new(name: &str) -> Arc<Self> {
        Arc::new(Self { name: name.to_owned(), ..Self::default() })
    }

    pub fn is_over(&self) -> bool {
        self.is_over.load(Relaxed)
    }

    /// From now on nothing that it does has any effect, even in the middle of a poll.
    pub fn end(&self) {
        self.is_over.store(true, Relaxed);
        self.ended.raise();
    }

    pub fn pause_until(&self, time: Duration) {
        *self.paused_until.lock() = time;
    }
}

struct Task {
    life: Arc<Life>,
    future: BoxFuture<'static, ()>,
    bell: Arc<Bell>,
}

struct Bell {
    task: u64,
    has_rung: AtomicBool,
    ready: Arc<Mutex<Vec<u64>>>,
}

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        if !self.has_rung.swap(true, Relaxed) {
            self.ready.lock().push(self.task);
        }
    }
}

#[derive(Default)]
struct Schedule {
    now: Duration,
    last_id: u64,
    tasks: BTreeMap<u64, Task>,
    timers: BTreeMap<(Duration, u64), Waker>,
    running: Option<Arc<Life>>,
}

impl Schedule {
    fn next_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }
}

pub struct Executor {
    schedule: Mutex<Schedule>,
    ready: Arc<Mutex<Vec<u64>>>,
    random: Mutex<StdRng>,
}

impl Executor {
    pub fn new(seed: u64) -> Arc<Self> {
        let random = Mutex::new(StdRng::seed_from_u64(seed));
        Arc::new(Self { schedule: Mutex::default(), ready: Arc::default(), random })
    }

    pub fn now(&self) -> Duration {
        self.schedule.lock().now
    }

    /// Whose task is being polled.
    pub fn running(&self) -> Option<Arc<Life>> {
        self.schedule.lock().running.clone()
    }

    pub fn random(&self) -> MutexGuard<'_, StdRng> {
        self.random.lock()
    }

    pub fn chance(&self, probability: f64) -> bool {
        probability > 0.0 && self.random().random_bool(probability)
    }

    pub fn pick<T: Clone>(&self, items: &[T]) -> Option<T> {
        (!items.is_empty()).then(|| items[self.random().random_range(0..items.len())].clone())
    }

    pub fn micros(&self, range: impl SampleRange<u64>) -> Duration {
        Duration::from_micros(self.random().random_range(range))
    }

    pub fn millis(&self, range: impl SampleRange<u64>) -> Duration {
        Duration::from_millis(self.random().random_range(range))
    }

    pub fn spawn(&self, life: &Arc<Life>, future: BoxFuture<'static, ()>) {
        let mut schedule = self.schedule.lock();
        let id = schedule.next_id();
        schedule.tasks.insert(id, Task { life: life.clone(), future, bell: self.bell(id) });
    }

    pub fn sleep(self: &Arc<Self>, time: Duration) -> Sleep {
        let mut schedule = self.schedule.lock();
        Sleep {
            executor: self.clone(),
            key: (schedule.now.saturating_add(time), schedule.next_id()),
        }
    }

    /// Drops the tasks whose lives are over.
    pub fn reap(&self) {
        let is_over = |_: &u64, task: &mut Task| task.life.is_over();
        // Destructors may spawn and cancel timers, so they run outside the lock.
        let dead: Vec<_> = self.schedule.lock().tasks.extract_if(.., is_over).collect();
        drop(dead);
    }

    /// Drops everything, which breaks the cycles between tasks and this executor.
    pub fn clear(&self) {
        loop {
            let tasks = std::mem::take(&mut self.schedule.lock().tasks);
            if tasks.is_empty() {
                return;
            }
        }
    }

    /// Runs all tasks until `main` ends.
    pub fn run<T>(
        &self,
        time_limit: Duration,
        main: impl Future<Output = Verdict<T>>,
    ) -> Verdict<T> {
        let (mut main, bell, mut polls) = (pin!(main), self.bell(MAIN), 0);
        loop {
            polls += 1;
            ensure!(polls < MAX_POLLS_AT_ONCE, "tasks keep running without waiting");
            match self.next_ready() {
                Some(MAIN) => {
                    bell.has_rung.store(false, Relaxed);
                    self.schedule.lock().running = None;
                    let waker = Waker::from(bell.clone());
                    if let Poll::Ready(verdict) =
                        main.as_mut().poll(&mut Context::from_waker(&waker))
                    {
                        return verdict;
                    }
                }
                Some(id) => self.poll(id),
                None => {
                    let mut schedule = self.schedule.lock();
                    let ((time, _), waker) =
                        schedule.timers.pop_first().ok_or("every task is stuck")?;
                    ensure!(time < time_limit, "the run did not end within {time_limit:?}");
                    if time > schedule.now {
                        (schedule.now, polls) = (time, 0);
                    }
                    waker.wake();
                }
            }
        }
    }

    /// Runs `future` as if it were a task of `life`, which it does not outlive. Unlike a task, it
    /// need not be `Send`.
    pub async fn within<F: Future>(&self, life: &Arc<Life>, future: F) -> Option<F::Output> {
        let (mut future, mut ended) =
            (pin!(future), pin!(life.ended.until(|| life.is_over().then_some(()))));
        poll_fn(|context| {
            if life.is_over() || ended.as_mut().poll(context).is_ready() {
                return Poll::Ready(None);
            }
            if !self.enter(life, context.waker()) {
                return Poll::Pending;
            }
            let output = future.as_mut().poll(context);
            self.schedule.lock().running = None;
            output.map(|output| (!life.is_over()).then_some(output))
        })
        .await
    }

    /// Lets `life` run, unless it is paused. Then `waker` is woken when it resumes.
    fn enter(&self, life: &Arc<Life>, waker: &Waker) -> bool {
        let (mut schedule, resumes) = (self.schedule.lock(), *life.paused_until.lock());
        if resumes > schedule.now {
            let id = schedule.next_id();
            schedule.timers.insert((resumes, id), waker.clone());
            return false;
        }
        schedule.running = Some(life.clone());
        true
    }

    fn bell(&self, task: u64) -> Arc<Bell> {
        let bell = Arc::new(Bell { task, has_rung: false.into(), ready: self.ready.clone() });
        bell.wake_by_ref();
        bell
    }

    fn next_ready(&self) -> Option<u64> {
        let mut ready = self.ready.lock();
        match ready.len() {
            0 | 1 => ready.pop(),
            count => Some(ready.swap_remove(self.random().random_range(0..count))),
        }
    }

    fn poll(&self, id: u64) {
        let task = self.schedule.lock().tasks.remove(&id);
        let Some(mut task) = task.filter(|task| !task.life.is_over()) else { return };
        task.bell.has_rung.store(false, Relaxed);
        let waker = Waker::from(task.bell.clone());
        let mut context = Context::from_waker(&waker);
        if !self.enter(&task.life, &waker) || task.future.as_mut().poll(&mut context).is_pending() {
            self.schedule.lock().tasks.insert(id, task);
        }
    }
}

pub struct Sleep {
    executor: Arc<Executor>,
    key: (Duration, u64),
}

impl Future for Sleep {
    type Output = ();

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        let mut schedule = self.executor.schedule.lock();
        if schedule.now >= self.key.0 {
            return Poll::Ready(());
        }
        schedule.timers.insert(self.key, context.waker().clone());
        Poll::Pending
    }
}

impl Drop for Sleep {
    fn drop(&mut self) {
        self.executor.schedule.lock().timers.remove(&self.key);
    }
}
