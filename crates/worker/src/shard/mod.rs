//! One replica of one shard.
//!
//! Its state sits behind a lock that is never held while rows are read. Work on rows (deleting and
//! merging) takes the segments out, and swaps its result in.

mod history;
mod merge;
mod piece;
mod saved;
mod state;

use std::{mem, sync::Arc};

pub use history::{History, Pin};
pub use merge::Lane;
use parking_lot::{Mutex, MutexGuard};
use pcube_model::{Error, ErrorCode, Result};
use pcube_node::{Context, unavailable};
use pcube_protocol::node::{Head, Signal, Stage};
use pcube_replica::{Checkpoint, Node};
pub use piece::{Change, Piece, Store, guarded};
pub use saved::blank;
pub use state::{Staged, State};
use tokio::sync::Mutex as Turn;

pub struct Shard {
    pub store: Store,
    state: Mutex<State>,
    advanced: Signal,
    /// Held while the latest state's segments are being replaced.
    rewriting: Arc<Turn<()>>,
    small_lane: Turn<()>,
    large_lane: Turn<()>,
}

impl Shard {
    pub fn restore(store: Store, index: u64, checkpoint: &Checkpoint) -> Result<Self> {
        let state = saved::load(&store, index, checkpoint)?;
        if let Some(damage) = &state.damage {
            tracing::error!(shard = store.shard, "{damage}");
        }
        Ok(Self {
            store,
            state: Mutex::new(state),
            advanced: Signal::default(),
            rewriting: Arc::default(),
            small_lane: Turn::default(),
            large_lane: Turn::default(),
        })
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    fn context(&self) -> &Arc<Context> {
        &self.store.context
    }

    /// Applies a log entry, and says whether its writer may go on.
    pub fn apply(&self, index: u64, entry: Option<Stage>) -> Result<()> {
        let mut state = self.state();
        state.applied = index;
        let staged = state.check().and_then(|()| match entry {
            Some(entry) => state.stage(&self.store, entry),
            None => Ok(Ok(())),
        });
        state.damage = staged.clone().err();
        drop(state);
        self.advanced.raise();
        staged?
    }

    /// Replaces the log so far by a checkpoint, and frees the files that it does not name.
    pub fn checkpoint(&self, node: &mut Node) -> Result<()> {
        let mut state = self.state();
        if state.damage.is_some() || state.retired.is_some() {
            return Ok(());
        }
        let (index, checkpoint) = (state.applied, saved::save(&state)?);
        let mut unused = state.new_files.clone();
        checkpoint.files.iter().for_each(|name| _ = unused.remove(name.as_str()));
        self.context().host.failpoint("shard::checkpoint");
        match node.checkpoint(self.store.shard, index, checkpoint) {
            // A snapshot has overtaken this replica, which is about to be retired.
            Err(error) if error.code == ErrorCode::Conflict => return Ok(()),
            taken => taken?,
        }
        state.new_files.clear();
        state.dirty = false;
        drop(state);
        unused.iter().for_each(|name| self.store.discard(name));
        Ok(())
    }

    pub fn retire(&self) {
        let mut state = self.state();
        state.retired = Some(self.context().host.now());
        let unused = mem::take(&mut state.new_files);
        drop(state);
        unused.iter().for_each(|name| self.store.discard(name));
    }

    /// Takes the replica out of service if `error` shows that its data is corrupt.
    pub fn note(&self, error: &Error) {
        if error.code == ErrorCode::Corrupt {
            self.condemn(error);
        }
    }

    fn condemn(&self, error: &Error) {
        tracing::error!(shard = self.store.shard, "{error}");
        self.state().damage.get_or_insert_with(|| error.clone());
    }

    /// Takes in the commits of `head` as far as the log allows, and says whether that was all.
    pub fn learn(&self, head: &Head) -> Result<bool> {
        let mut state = self.state();
        state.check()?;
        let learned = state.learn(head, self.context().host.now());
        state.damage = learned.clone().err();
        learned
    }

    /// The segments of a committed state. Waits a little if the replica's log is behind.
    pub async fn pieces(self: &Arc<Self>, head: &Head) -> Result<Arc<[Piece]>> {
        let (context, shard) = (self.context(), self.store.shard);
        let node = context.identity.node;
        let learned = self.advanced.until(|| match self.learn(head) {
            Ok(false) if self.state().retired.is_none() => None,
            done => Some(done),
        });
        let learned = context.host.timeout(context.tuning.suspect_after, learned).await;
        if learned.transpose()? != Some(true) {
            return Err(unavailable(format!("node {node} is behind on shard {shard}")));
        }
        if self.state().history.writes() < head.writes {
            self.fold().await?;
        }
        let pieces = self.state().history.at(head.writes).cloned();
        let pieces = pieces.ok_or_else(|| {
            unavailable(format!("node {node} no longer has that version of shard {shard}"))
        })?;
        self.store.recheck(&pieces).inspect_err(|error| self.note(error))?;
        Ok(pieces)
    }

    /// Carries out the queued writes.
    pub async fn fold(self: &Arc<Self>) -> Result<()> {
        let turn = self.rewriting.clone().lock_owned().await;
        let shard = self.clone();
        let job = move || {
            let _turn = turn;
            while shard.fold_one().inspect_err(|error| shard.condemn(error))? {}
            Ok(())
        };
        self.context().host.compute(job).await
    }

    fn fold_one(&self) -> Result<bool> {
        let state = self.state();
        let Some(changes) = state.queued.front().cloned() else { return Ok(false) };
        let mut pieces = state.history.latest().to_vec();
        drop(state);
        self.store.recheck(&pieces)?;
        changes.iter().try_for_each(|change| change.apply(&mut pieces))?;
        let (mut state, now) = (self.state(), self.context().host.now());
        state.queued.pop_front();
        state.history.push(pieces, changes, now);
        state.fold_additions(now);
        state.dirty = true;
        Ok(true)
    }

    /// Reads every segment in full, to find damage.
    pub fn verify(&self, pieces: &[Piece]) -> Result<()> {
        let verified = pieces.iter().try_for_each(|piece| piece.view.segment().verify());
        verified.inspect_err(|error| self.note(error))
    }
}
