//! Merge-pack: rewriting runs of segments as one, while queries and writes go on.

use std::{collections::BTreeMap, sync::Arc};

use pcube_model::{Error, Result};
use pcube_node::unavailable;
use pcube_protocol::node::Design;
use pcube_segment::View;

use super::{Piece, Pin, Shard, State, guarded};
use crate::merge_policy::{self, Run};

/// Small runs have a lane of their own, so that they do not pile up behind a long merge.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Lane {
    Small,
    Large,
}

/// A merge under way. Dropping it frees its runs, and its files unless they were swapped in.
struct Merge {
    shard: Arc<Shard>,
    runs: Vec<u64>,
    design: Arc<Design>,
    inputs: Vec<Piece>,
    /// How many writes the inputs reflect.
    start: Pin,
    outputs: Vec<Piece>,
}

impl Shard {
    /// Does one merge in `lane`, if one is due, and says whether one was.
    pub async fn merge_due(self: &Arc<Self>, lane: Lane) -> Result<bool> {
        let _turn = match lane {
            Lane::Small => self.small_lane.lock().await,
            Lane::Large => self.large_lane.lock().await,
        };
        let Some(merge) = self.claim(|state| self.due(state, lane)) else { return Ok(false) };
        merge.run().await.map(|()| true)
    }

    pub fn has_merge_due(&self, lane: Lane) -> bool {
        !self.due(&self.state(), lane).is_empty()
    }

    /// Merges all segments, unless they are as one merge left them.
    pub async fn merge_all(self: &Arc<Self>) -> Result<()> {
        let _large = self.large_lane.lock().await;
        let small = self.small_lane.lock().await;
        let merge = self.claim(|state| merge_policy::all(&runs(state)));
        drop(small);
        match merge {
            Some(merge) => merge.run().await,
            None => Ok(()),
        }
    }

    pub fn run_count(&self) -> usize {
        runs(&self.state()).len()
    }

    fn due(&self, state: &State, lane: Lane) -> Vec<u64> {
        let (context, mut runs) = (self.context(), runs(state));
        let is_idle = context.since(state.history.written()) > 5 * context.tuning.heartbeat;
        let is_small = |run: &Run| run.rows + run.deleted < context.tuning.small_run_rows;
        runs.retain(|run| is_small(run) == (lane == Lane::Small));
        merge_policy::due(runs, is_idle)
    }

    fn claim(self: &Arc<Self>, choose: impl FnOnce(&State) -> Vec<u64>) -> Option<Merge> {
        let mut state = self.state();
        let runs = choose(&state);
        if runs.is_empty() {
            return None;
        }
        state.merging.extend(&runs);
        let chosen = state.history.latest().iter().filter(|piece| runs.contains(&piece.run));
        let inputs = chosen.cloned().collect();
        let writes = state.history.writes();
        let (design, start) = (state.design.clone(), state.history.pin(writes));
        Some(Merge { shard: self.clone(), runs, design, inputs, start, outputs: Vec::new() })
    }
}

/// The runs that may be merged now.
fn runs(state: &State) -> Vec<Run> {
    if state.damage.is_some() || state.retired.is_some() {
        return Vec::new();
    }
    let mut runs = BTreeMap::new();
    for piece in state.history.latest().iter().filter(|piece| !state.merging.contains(&piece.run)) {
        let run = runs.entry(piece.run).or_insert(Run { id: piece.run, ..Run::default() });
        run.rows += piece.view.rows();
        run.deleted += piece.view.deleted_rows();
        run.is_outdated |= piece.revision < state.design.repack_below;
    }
    runs.into_values().collect()
}

impl Merge {
    async fn run(mut self) -> Result<()> {
        let shard = self.shard.clone();
        let host = &shard.context().host;
        let merged = async {
            let mut merge = host.offload(move || self.write().map(|()| self)).await?;
            let turn = shard.rewriting.clone().lock_owned().await;
            host.offload(move || merge.swap_in().map(|()| drop(turn))).await
        };
        merged.await.inspect_err(|error| shard.note(error))
    }

    fn write(&mut self) -> Result<()> {
        let (store, run) = (&self.shard.store, self.runs[0]);
        let views: Vec<View> = self.inputs.iter().map(|piece| piece.view.clone()).collect();
        let mut keep = |segment: Vec<u8>| {
            if store.context.is_stopping() {
                return Err(unavailable("the node is shutting down"));
            }
            self.outputs.push(store.keep(run, self.design.revision, segment.into(), &[])?);
            self.shard.context().host.failpoint("merge::after_write");
            Ok(())
        };
        guarded(&self.inputs, || {
            pcube_segment::merge(&self.design.layout, &views, None, &mut keep)
        })?;
        // The outputs get checksums of their own, which would hide damage done to the inputs
        // since a query first read them.
        views.iter().try_for_each(|view| view.segment().verify())
    }

    /// Repeats the deletes that committed meanwhile, then replaces the inputs by the outputs.
    fn swap_in(&mut self) -> Result<()> {
        let state = self.shard.state();
        let since = state.history.between(*self.start, state.history.writes());
        drop(state);
        let since = since.ok_or_else(|| Error::internal("a merge's history was not kept"))?;
        let mut outputs = self.outputs.clone();
        for delete in since.iter().filter(|change| change.piece().is_none()) {
            delete.apply(&mut outputs)?;
        }

        let mut state = self.shard.state();
        if state.retired.is_some() {
            return Ok(());
        }
        let (inputs, others): (Vec<_>, Vec<_>) = state
            .history
            .latest()
            .iter()
            .cloned()
            .partition(|piece| self.runs.contains(&piece.run));
        let rows = |pieces: &[Piece]| pieces.iter().map(|piece| piece.view.rows()).sum::<u64>();
        if rows(&inputs) != rows(&outputs) {
            return Err(Error::internal("a merge changed the number of rows"));
        }
        state.dirty |= inputs.iter().chain(&self.outputs).any(|piece| piece.file.is_some());
        state.new_files.extend(self.outputs.drain(..).filter_map(|piece| piece.file));
        outputs.extend(others);
        state.history.repack(outputs);
        self.shard.context().host.failpoint("merge::after_swap");
        Ok(())
    }
}

impl Drop for Merge {
    fn drop(&mut self) {
        self.shard.state().merging.retain(|run| !self.runs.contains(run));
        let unused = self.outputs.iter().filter_map(|piece| piece.file.as_ref());
        unused.for_each(|name| self.shard.store.discard(name));
    }
}
