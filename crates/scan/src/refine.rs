//! One round on some cursors: which nodes are refined, in which order, and on how many threads.

use std::{cmp::Reverse, collections::BinaryHeap};

use pcube_exec::{Effort, ThreadPool};
use pcube_model::Result;

use crate::{
    Cursor,
    job::{self, Job},
    state::{GlobalState, LocalState},
    walk::{Walk, WideNode},
};

/// A scan with a budget checks its memory once in this many steps.
const STEPS_BETWEEN_COUNTS: u64 = 32;

/// Refines each cursor as far as its effort says, or until `interrupted` says to stop. It blocks,
/// so it must not run on an async runtime's threads. A cursor that fails says so in its report.
pub fn refine(
    cursors: &mut [(&mut Cursor, Effort)],
    pool: &ThreadPool,
    interrupted: &dyn Fn() -> bool,
) {
    let mut jobs = Vec::new();
    cursors.iter_mut().for_each(|(cursor, effort)| cursor.advance(*effort));
    for (global, effort) in cursors.iter().flat_map(|(cursor, effort)| cursor.work(*effort)) {
        if let Some(budget) = effort.steps {
            global.work(|local| widest_first(global, local, effort, budget, interrupted));
        } else if global.prepared.compiled.scan.is_unordered_listing() {
            global.work(|local| in_storage_order(global, local, effort, interrupted));
        } else {
            let wide = take_frontier(global, effort.width).into_iter();
            jobs.extend(wide.map(|node| Job::new(global, node, effort.width)));
        }
    }
    job::run_all(jobs, pool, interrupted);
}

/// Takes the nodes that reach `threshold` off every thread's frontier, in order of position.
fn take_frontier(global: &GlobalState, threshold: f32) -> Vec<WideNode> {
    let mut wide = Vec::new();
    for local in global.locals.lock().iter_mut() {
        let mut at = 0;
        while let Some(node) = local.frontier.get(at) {
            if node.width >= threshold {
                wide.push((node.id, node.width));
                local.frontier.swap_remove(at);
            } else {
                at += 1;
            }
        }
    }
    wide.sort_unstable_by_key(|&(id, _)| id);
    wide
}

/// Refines the widest node, one step at a time, so that a budget is spent where it helps most and
/// the same way each time.
fn widest_first(
    global: &GlobalState,
    local: &mut LocalState,
    effort: Effort,
    budget: u64,
    interrupted: &dyn Fn() -> bool,
) -> Result<()> {
    let mut heap = BinaryHeap::new();
    let mut waiting = Vec::new();
    global.locals.lock().iter_mut().for_each(|other| local.frontier.append(&mut other.frontier));
    local.listed.turn_to(effort.page);
    loop {
        for node in local.frontier.drain(..) {
            // Widths are never negative, so their bits sort as they do.
            heap.push((node.width.to_bits(), Reverse(node.id), waiting.len()));
            waiting.push(Some(node));
        }
        let Some((width, Reverse(id), at)) = heap.pop() else { break };
        let is_done = f32::from_bits(width) < effort.width || local.steps >= budget;
        if is_done || local.listed.is_full() || interrupted() {
            break;
        }
        waiting[at] = None;
        Walk::one_step(global, local).refine(id)?;
        if local.steps.is_multiple_of(STEPS_BETWEEN_COUNTS) {
            global.count_memory(local)?;
        }
    }
    local.frontier.extend(waiting.into_iter().flatten());
    Ok(())
}

/// Lists a page of plain rows on one thread, which finds them in the same order each time. The
/// frontier is a stack, with the next node on top.
fn in_storage_order(
    global: &GlobalState,
    local: &mut LocalState,
    effort: Effort,
    interrupted: &dyn Fn() -> bool,
) -> Result<()> {
    if local.steps == 0 {
        local.frontier.sort_by_key(|node| Reverse(node.id));
    }
    local.listed.turn_to(effort.page);
    let listing = global.prepared.compiled.scan.listing.as_ref();
    while !local.listed.is_full()
        && !interrupted()
        && let Some(node) = local.frontier.pop_if(|node| node.width >= effort.width)
    {
        let below = local.frontier.len();
        Walk::one_step(global, local).refine(node.id)?;
        local.frontier[below..].reverse();
        if listing.is_some_and(|listing| local.listed.has_enough(listing)) {
            local.frontier.clear();
        }
    }
    global.count_memory(local)
}
