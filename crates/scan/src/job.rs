//! A node to refine, as a task for the thread pool.

use std::sync::Arc;

use pcube_exec::{Help, Task, ThreadPool};

use crate::{
    state::{GlobalState, NodeId},
    walk::{Walk, WideNode},
};

/// Reading a summarized block takes about as long as scanning this many leaves.
const STEPS_A_BLOCK: f32 = 100.0;

/// A node that is expected to take more steps than this is split, which keeps interruptions prompt.
const MAX_GRAIN: f32 = 32.0;

/// A short round is cut finer, into about this many jobs, so that the threads end together.
const JOBS_A_ROUND: f32 = 16.0;
const MIN_GRAIN: f32 = 2.0;

/// A node to refine until nothing below it is as wide as the threshold.
pub(crate) struct Job {
    global: Arc<GlobalState>,
    id: NodeId,
    threshold: f32,
    /// About how many steps that will take.
    steps: f32,
    /// A job of more steps than this is split.
    grain: f32,
}

/// Runs the jobs until `interrupted` says to stop, and puts the rest back on their frontiers.
pub(crate) fn run_all(mut jobs: Vec<Job>, pool: &ThreadPool, interrupted: &dyn Fn() -> bool) {
    let steps: f32 = jobs.iter().map(|job| job.steps).sum();
    let grain = (steps / JOBS_A_ROUND).clamp(MIN_GRAIN, MAX_GRAIN);
    jobs.iter_mut().for_each(|job| job.grain = grain);
    let help = Help { steps, more_is_due: jobs.iter().any(|job| job.threshold > 0.0) };
    for Job { global, id, .. } in pool.run(jobs, help, interrupted) {
        global.work(|local| Walk::one_step(&global, local).visit(id));
    }
}

impl Job {
    pub fn new(global: &Arc<GlobalState>, (id, width): WideNode, threshold: f32) -> Self {
        let reader = &global.readers[id.reader as usize];
        let steps = if global.block(id).is_some() {
            STEPS_A_BLOCK
        } else {
            let rows = reader.node(id.node).stored.rows;
            let leaves = rows.div_ceil(reader.view().segment().leaf_rows());
            (leaves as f32).min(width / threshold)
        };
        Self { global: global.clone(), id, threshold, steps, grain: MAX_GRAIN }
    }

    fn walk(&self, set_aside: Option<&mut Vec<WideNode>>) {
        let Self { global, id, threshold, .. } = self;
        global.work(|local| {
            Walk { global, local, threshold: *threshold, set_aside }.refine(*id)?;
            global.count_memory(local)
        });
    }
}

impl Task for Job {
    fn is_large(&self) -> bool {
        self.steps > self.grain && self.global.block(self.id).is_none()
    }

    fn split(self) -> Vec<Self> {
        let mut children = Vec::new();
        self.walk(Some(&mut children));
        let job =
            |child| Self { grain: self.grain, ..Self::new(&self.global, child, self.threshold) };
        children.into_iter().map(job).collect()
    }

    fn run(self) {
        self.walk(None);
    }
}
