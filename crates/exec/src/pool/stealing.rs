//! One set of tasks, shared out by work stealing.
//!
//! Each thread works through its own deque in order, and steals from the far end of another's. So
//! threads move toward each other from opposite ends, and each reads storage mostly in sequence.

use std::{
    sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst},
    thread,
};

use crossbeam::deque::{Steal, Stealer, Worker};
use parking_lot::RwLock;

use super::helper::spin_until;

/// A piece of work that any thread may do. It must not panic.
pub trait Task: Sized + Send + 'static {
    /// Whether it is large enough to [`split`](Self::split) rather than [`run`](Self::run).
    fn is_large(&self) -> bool;

    /// Does its first step, and gives the rest as smaller tasks, in order.
    fn split(self) -> Vec<Self>;

    /// Does all of it.
    fn run(self);
}

pub(super) struct TaskSet<T> {
    /// One for each thread that has joined in.
    stealers: RwLock<Vec<Stealer<T>>>,
    /// The tasks that wait in a deque, or are being split.
    pending: AtomicUsize,
    is_closed: AtomicBool,
    /// Each helper holds this for reading while it may have a task.
    helping: RwLock<()>,
}

impl<T: Task> TaskSet<T> {
    /// The set, and the caller's deque with all of the tasks.
    pub fn new(tasks: Vec<T>) -> (Self, Worker<T>) {
        let own = Worker::new_lifo();
        let set = Self {
            stealers: RwLock::new(vec![own.stealer()]),
            pending: AtomicUsize::new(0),
            is_closed: AtomicBool::new(false),
            helping: RwLock::new(()),
        };
        set.push(&own, tasks);
        (set, own)
    }

    /// Joins in from another thread, until no task is left or the set is closed.
    pub fn help(&self) {
        let _helping = self.helping.read();
        let own = Worker::new_lifo();
        self.stealers.write().push(own.stealer());
        self.work(&own, &|| self.is_closed.load(SeqCst));
    }

    pub fn work(&self, own: &Worker<T>, must_stop: &dyn Fn() -> bool) {
        while self.pending.load(SeqCst) > 0 && !must_stop() {
            match own.pop().or_else(|| self.steal()) {
                Some(task) if task.is_large() => {
                    self.push(own, task.split());
                    self.pending.fetch_sub(1, SeqCst);
                }
                Some(task) => {
                    self.pending.fetch_sub(1, SeqCst);
                    task.run();
                }
                // Another thread is splitting the only task.
                None => thread::yield_now(),
            }
        }
    }

    /// Waits for the tasks under way, and gives those that were never begun.
    pub fn close(&self) -> Vec<T> {
        self.is_closed.store(true, SeqCst);
        spin_until(|| !self.helping.is_locked());
        drop(self.helping.write());
        (0..self.pending.load(SeqCst)).filter_map(|_| self.steal()).collect()
    }

    fn push(&self, own: &Worker<T>, tasks: Vec<T>) {
        self.pending.fetch_add(tasks.len(), SeqCst);
        tasks.into_iter().rev().for_each(|task| own.push(task));
    }

    fn steal(&self) -> Option<T> {
        loop {
            match self.stealers.read().iter().map(Stealer::steal).collect() {
                Steal::Success(task) => return Some(task),
                Steal::Empty => return None,
                Steal::Retry => {}
            }
        }
    }
}
