//! A node's clocks, tasks and chance.

use std::{
    sync::{
        Arc,
        atomic::{AtomicI64, AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use futures::future::BoxFuture;
use pcube_exec::Resources;
use pcube_protocol::node::{Host, Job};
use rand::RngExt;

use super::{
    executor::Life,
    world::{Trap, World},
};

/// 1 January 2026.
const EPOCH_MICROS: i64 = 1_767_225_600_000_000;

pub struct SimHost {
    world: Arc<World>,
    pub life: Arc<Life>,
    resources: Arc<Resources>,
    /// How far each clock has jumped.
    monotonic_micros: AtomicU64,
    calendar_micros: AtomicI64,
}

impl SimHost {
    pub fn new(world: &Arc<World>, life: Arc<Life>) -> Arc<Self> {
        let (monotonic_micros, calendar_micros) = Default::default();
        Arc::new(Self {
            world: world.clone(),
            life,
            resources: Resources::single_threaded(),
            monotonic_micros,
            calendar_micros,
        })
    }

    /// The monotonic clock jumps forward, as after a suspension, and the calendar either way.
    pub fn jump(&self) {
        let mut random = self.world.executor.random();
        self.monotonic_micros.fetch_add(random.random_range(0..30_000_000), Relaxed);
        self.calendar_micros.fetch_add(random.random_range(-1 << 40..1 << 40), Relaxed);
    }
}

impl Host for SimHost {
    fn now(&self) -> Duration {
        self.world.executor.now() + Duration::from_micros(self.monotonic_micros.load(Relaxed))
    }

    fn unix_micros(&self) -> i64 {
        EPOCH_MICROS
            + self.world.executor.now().as_micros() as i64
            + self.calendar_micros.load(Relaxed)
    }

    fn sleep(&self, time: Duration) -> BoxFuture<'static, ()> {
        Box::pin(self.world.executor.sleep(time))
    }

    fn spawn(&self, task: BoxFuture<'static, ()>) {
        self.world.executor.spawn(&self.life, task);
    }

    fn spawn_thread(&self, task: BoxFuture<'static, ()>) {
        self.spawn(task);
    }

    fn spawn_job(&self, job: Job) {
        let wait = self.sleep(self.world.latency());
        self.spawn(Box::pin(async {
            wait.await;
            job();
        }));
    }

    fn may_block(&self) -> bool {
        false
    }

    fn resources(&self) -> Arc<Resources> {
        self.resources.clone()
    }

    fn random(&self) -> u64 {
        self.world.executor.random().random()
    }

    fn failpoint(&self, name: &'static str) {
        self.world.spring(Trap::Failpoint(name), &self.life);
    }
}
