//! Spends effort on cursors, on as many cores as that pays for.

use std::{
    cmp::Reverse,
    collections::{BinaryHeap, VecDeque},
};

use pcube_bounds::Effort;
use pcube_model::Result;

use super::{
    Cursor,
    cursor::Shared,
    round::{self, Job},
    walk::{Tally, Walk, Wide},
};

/// Refines each cursor as far as its effort says, or until `interrupted` says to stop. It blocks,
/// so it must not run on an async runtime's threads. A cursor that fails says so in its report.
pub fn refine(cursors: &mut [(&mut Cursor, Effort)], interrupted: &(dyn Fn() -> bool + Sync)) {
    let (mut jobs, mut shared_steps) = (VecDeque::new(), 0.0);
    cursors.iter_mut().for_each(|(cursor, effort)| cursor.advance(*effort));
    for (cursor, effort) in cursors.iter().flat_map(|(cursor, effort)| cursor.work(*effort)) {
        if let Some(budget) = effort.steps {
            cursor.work(|tally| widest_first(cursor, tally, effort.width, budget, interrupted));
            continue;
        }
        // Any rows fill a LIMIT that has no ORDER BY, and one thread finds the same ones each time.
        let listing = cursor.search.plan.scan.listing.as_ref();
        let is_shared = !listing.is_some_and(|listing| listing.order.is_empty());
        for wide in take_frontier(cursor, effort.width) {
            let job = Job::new(cursor, wide, effort.width);
            shared_steps += if is_shared { job.steps } else { 0.0 };
            jobs.push_back(job);
        }
    }
    round::run(jobs, shared_steps, interrupted);
}

/// Takes the nodes that reach `line` off every thread's frontier, in storage order.
fn take_frontier(cursor: &Shared, line: f32) -> Vec<Wide> {
    let mut wide = Vec::new();
    for tally in cursor.tallies.lock().iter_mut() {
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
