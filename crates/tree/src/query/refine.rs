//! Spends effort on cursors, on as many cores as that pays for.

use std::{
    cmp::Reverse,
    collections::{BinaryHeap, VecDeque},
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
};

use parking_lot::{Mutex, RwLock};
use pcube_bounds::Effort;
use pcube_model::{Error, Result};

use super::{
    Cursor,
    cursor::Shared,
    helpers,
    walk::{Place, Tally, Walk},
};

/// Calling a helper takes about as long as this many steps.
const STEPS_WORTH_A_THREAD: f32 = 16.0;

/// Refines each cursor as far as its effort says, or until `interrupted` says to stop. It blocks,
/// so it must not run on an async runtime's threads. A cursor that fails says so in its report.
pub fn refine(cursors: &mut [(&mut Cursor, Effort)], interrupted: &(dyn Fn() -> bool + Sync)) {
    let (mut queue, mut steps) = (VecDeque::new(), 0.0);
    cursors.iter_mut().for_each(|(cursor, effort)| cursor.advance(*effort));
    for (cursor, effort) in cursors.iter().flat_map(|(cursor, effort)| cursor.work(*effort)) {
        let mut tasks = Vec::new();
        cursor.work(|tally| {
            if let Some(budget) = effort.steps {
                return widest_first(cursor, tally, effort.width, budget, interrupted);
            }
            let wide = take_frontier(cursor, tally, effort.width);
            let mut walk = Walk { cursor, tally, line: effort.width, tasks: Some(&mut tasks) };
            wide.into_iter().try_for_each(|(place, width)| walk.take_on(place, width))
        });
        // Any rows fill a LIMIT that has no ORDER BY, and one thread finds the same ones each time.
        let listing = cursor.search.plan.scan.listing.as_ref();
        if !listing.is_some_and(|listing| listing.order.is_empty()) {
            steps += tasks.iter().map(|task| task.steps).sum::<f32>();
        }
        let job = |place| Job { cursor: cursor.clone(), place, line: effort.width };
        queue.extend(tasks.into_iter().map(|task| job(task.place)));
    }
    Arc::new(Round { queue: Mutex::new(queue), helping: RwLock::new(()) }).run(steps, interrupted);
}

/// Takes the nodes that reach `line` off every thread's frontier, and gives their places and widths.
fn take_frontier(cursor: &Shared, tally: &mut Tally, line: f32) -> Vec<(Place, f32)> {
    let (mut others, mut wide) = (cursor.tallies.lock(), Vec::new());
    for tally in others.iter_mut().map(Box::as_mut).chain([tally]) {
        let mut at = 0;
        while let Some(node) = tally.frontier.get(at) {
            if node.width >= line {
                wide.push((node.place, node.width));
                tally.frontier.swap_remove(at);
            } else {
                at += 1;
            }
        }
    }
    wide.sort_unstable_by_key(|&(place, _)| place);
    wide
}

/// One step at a time, so that a budget is spent where it helps most, and the same way each time.
fn widest_first(
    cursor: &Shared,
    tally: &mut Tally,
    line: f32,
    budget: u64,
    interrupted: &dyn Fn() -> bool,
) -> Result<()> {
    let (mut heap, mut waiting) = (BinaryHeap::new(), Vec::new());
    cursor.tallies.lock().iter_mut().for_each(|other| tally.frontier.append(&mut other.frontier));
    let mut walk = Walk::one_step(cursor, tally);
    loop {
        for node in walk.tally.frontier.drain(..) {
            // Widths are never negative, so their bits sort as they do.
            heap.push((node.width.to_bits(), Reverse(node.place), waiting.len()));
            waiting.push(Some(node));
        }
        let Some((width, Reverse(place), at)) = heap.pop() else { break };
        if f32::from_bits(width) < line || walk.tally.steps >= budget || interrupted() {
            break;
        }
        waiting[at] = None;
        walk.refine(place)?;
        if walk.tally.steps.is_multiple_of(32) {
            walk.check_memory()?;
        }
    }
    tally.frontier.extend(waiting.into_iter().flatten());
    Ok(())
}

impl Shared {
    /// Does some work with a tally of its own, and keeps the first failure.
    fn work(&self, work: impl FnOnce(&mut Tally) -> Result<()>) {
        if self.failure.lock().is_some() {
            return;
        }
        let mut tally = self.take_tally();
        let outcome = catch_unwind(AssertUnwindSafe(|| work(&mut tally)));
        self.tallies.lock().push(tally);
        if let Err(error) = outcome.unwrap_or_else(|_| Err(Error::internal("a scan panicked"))) {
            self.failure.lock().get_or_insert(error);
        }
    }
}

struct Job {
    cursor: Arc<Shared>,
    place: Place,
    line: f32,
}

impl Job {
    fn run(self) {
        self.cursor.work(|tally| {
            let mut walk = Walk { cursor: &self.cursor, tally, line: self.line, tasks: None };
            walk.refine(self.place)?;
            walk.check_memory()
        });
    }

    /// Puts the node back on the frontier.
    fn abandon(self) {
        self.cursor.work(|tally| Walk::one_step(&self.cursor, tally).visit(self.place));
    }
}

struct Round {
    queue: Mutex<VecDeque<Job>>,
    /// Held for reading by each helper while it may have a job.
    helping: RwLock<()>,
}

impl Round {
    /// The caller takes jobs from the front and helpers from the back, so that few cursors see more
    /// than one thread. A helper that is busy elsewhere is not waited for: it will find nothing left.
    fn run(self: Arc<Self>, steps: f32, interrupted: &dyn Fn() -> bool) {
        let round = self.clone();
        let is_gradual = self.queue.lock().iter().any(|job| job.line > 0.0);
        helpers::call((steps / STEPS_WORTH_A_THREAD) as usize, is_gradual, move || {
            let _helping = round.helping.read();
            std::iter::from_fn(|| round.queue.lock().pop_back()).for_each(Job::run);
        });
        let next = || if interrupted() { None } else { self.queue.lock().pop_front() };
        std::iter::from_fn(next).for_each(Job::run);
        let left = std::mem::take(&mut *self.queue.lock());
        left.into_iter().for_each(Job::abandon);
        drop(self.helping.write());
    }
}
