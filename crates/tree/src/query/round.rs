//! Shares one round's nodes out among threads.
//!
//! A large node is split into its children, which go back in the queue. The caller works at its
//! front and helpers at its back, so that few cursors see more than one thread.

use std::{collections::VecDeque, sync::Arc, thread};

use parking_lot::{Mutex, RwLock};

use super::{
    cursor::Shared,
    helpers,
    walk::{Place, Walk, Wide},
};

/// Reading a summarized block takes about as long as scanning this many leaves.
const STEPS_A_BLOCK: f32 = 100.0;

/// A node that is expected to take more steps than this is split, which keeps interruptions prompt.
const MAX_GRAIN: f32 = 32.0;

/// A short round is cut finer, into about this many jobs, so that the threads end together.
const JOBS_A_ROUND: f32 = 16.0;
const MIN_GRAIN: f32 = 2.0;

/// A node to refine down to a line.
pub(super) struct Job {
    cursor: Arc<Shared>,
    place: Place,
    line: f32,
    /// About how many steps that will take.
    pub steps: f32,
}

impl Job {
    pub fn new(cursor: &Arc<Shared>, (place, width): Wide, line: f32) -> Self {
        let reader = &cursor.readers[place.reader as usize];
        let steps = if cursor.block(place).is_some() {
            STEPS_A_BLOCK
        } else {
            let rows = reader.node(place.node).stored.rows;
            let leaves = rows.div_ceil(reader.view().segment().header.leaf_rows);
            (leaves as f32).min(width / line)
        };
        Self { cursor: cursor.clone(), place, line, steps }
    }

    fn run(&self, set_aside: Option<&mut Vec<Wide>>) {
        self.cursor.work(|tally| {
            let mut walk = Walk { cursor: &self.cursor, tally, line: self.line, set_aside };
            walk.refine(self.place)?;
            walk.check_memory()
        });
    }

    /// Puts the node back on the frontier.
    fn abandon(self) {
        self.cursor.work(|tally| Walk::one_step(&self.cursor, tally).visit(self.place));
    }
}

#[derive(Clone, Copy)]
enum End {
    Front,
    Back,
}

struct Queue {
    jobs: VecDeque<Job>,
    /// How many jobs are being split, and so are about to add more.
    splitting: usize,
    is_closed: bool,
}

struct Round {
    queue: Mutex<Queue>,
    /// The most steps that a job is run whole for.
    grain: f32,
    /// Held for reading by each helper while it may have a job.
    helping: RwLock<()>,
}

/// Runs the jobs until `interrupted` says to stop, with helpers for the `shared_steps` among them.
/// A helper that is busy elsewhere is not waited for: it will find nothing left.
pub(super) fn run(jobs: VecDeque<Job>, shared_steps: f32, interrupted: &dyn Fn() -> bool) {
    let is_gradual = jobs.iter().any(|job| job.line > 0.0);
    let round = Arc::new(Round {
        queue: Mutex::new(Queue { jobs, splitting: 0, is_closed: false }),
        grain: (shared_steps / JOBS_A_ROUND).clamp(MIN_GRAIN, MAX_GRAIN),
        helping: RwLock::new(()),
    });
    let shared = round.clone();
    helpers::call(shared_steps, is_gradual, move || {
        let _helping = shared.helping.read();
        while shared.take_turn(End::Back) {}
    });
    while !interrupted() && round.take_turn(End::Front) {}
    round.queue.lock().is_closed = true;
    helpers::linger_until(|| !round.helping.is_locked());
    drop(round.helping.write());
    let left = std::mem::take(&mut round.queue.lock().jobs);
    left.into_iter().for_each(Job::abandon);
}

impl Round {
    /// Runs or splits the job at one end of the queue, and says whether there may be more.
    fn take_turn(&self, end: End) -> bool {
        let mut queue = self.queue.lock();
        let job = match end {
            _ if queue.is_closed => return false,
            End::Front => queue.jobs.pop_front(),
            End::Back => queue.jobs.pop_back(),
        };
        let Some(job) = job else {
            let more_is_due = queue.splitting > 0;
            drop(queue);
            if more_is_due {
                thread::yield_now();
            }
            return more_is_due;
        };
        let splits = job.steps > self.grain && job.cursor.block(job.place).is_none();
        queue.splitting += usize::from(splits);
        drop(queue);
        if splits {
            self.split(&job, end)
        } else {
            job.run(None)
        }
        true
    }

    fn split(&self, job: &Job, end: End) {
        let mut wide = Vec::new();
        job.run(Some(&mut wide));
        let children = wide.into_iter().map(|wide| Job::new(&job.cursor, wide, job.line));
        let mut queue = self.queue.lock();
        match end {
            End::Front => children.rev().for_each(|child| queue.jobs.push_front(child)),
            End::Back => queue.jobs.extend(children.rev()),
        }
        queue.splitting -= 1;
    }
}
