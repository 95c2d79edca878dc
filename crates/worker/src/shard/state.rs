//! What a replica knows: its log's staged parts, combined with the catalog's decisions.
//!
//! A decision never changes, so a replica may act on one whenever it hears of it, from whomever.
//! Replicas thus differ in what they know, and never in what a given number of writes adds up to.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    sync::Arc,
    time::Duration,
};

use pcube_model::{Error, ErrorCode, Result};
use pcube_node::Assembly;
use pcube_protocol::node::{Design, Head, Part, Stage, TxnId};

use super::{Change, History, Piece, Store};

/// The parts of an undecided write, by position.
#[derive(Default)]
pub struct Staged {
    pub whole: BTreeMap<u32, Change>,
    pub partial: BTreeMap<u32, Assembly>,
}

pub struct State {
    /// The last log index applied.
    pub applied: u64,
    pub design: Arc<Design>,
    pub staged: BTreeMap<TxnId, Staged>,
    /// Committed writes that `history` lacks, because the first of them deletes, which takes time.
    pub queued: VecDeque<Arc<[Change]>>,
    pub history: History,
    /// The runs that are being merged.
    pub merging: BTreeSet<u64>,
    /// Files written since the last checkpoint. The Raft node looks after all others.
    pub new_files: BTreeSet<Arc<str>>,
    /// Whether a checkpoint would free files or spare the next start some work.
    pub dirty: bool,
    /// Why the replica can no longer be trusted.
    pub damage: Option<Error>,
    /// When it was dropped or replaced. It then only serves the queries that are under way.
    pub retired: Option<Duration>,
}

impl State {
    pub fn new(applied: u64, design: Arc<Design>, history: History) -> Self {
        Self {
            applied,
            design,
            staged: BTreeMap::new(),
            queued: VecDeque::new(),
            history,
            merging: BTreeSet::new(),
            new_files: BTreeSet::new(),
            dirty: false,
            damage: None,
            retired: None,
        }
    }

    pub fn check(&self) -> Result<()> {
        self.damage.clone().map_or(Ok(()), Err)
    }

    /// How many committed writes it knows of.
    pub fn writes(&self) -> u64 {
        self.history.writes() + self.queued.len() as u64
    }

    /// A segment that is still arriving would be written once more, so it is worth waiting for.
    pub fn wants_checkpoint(&self, has_long_log: bool) -> bool {
        let is_receiving = self.staged.values().any(|staged| !staged.partial.is_empty());
        self.dirty || has_long_log && !is_receiving
    }

    pub fn adopt(&mut self, design: &Arc<Design>) {
        if design.revision > self.design.revision {
            self.design = design.clone();
        }
    }

    /// Applies a log entry. If its segment cannot be given a file, that is kept in memory instead,
    /// and the disk's error is returned inside.
    pub fn stage(&mut self, store: &Store, entry: Stage) -> Result<Result<()>> {
        self.adopt(&entry.design);
        if !self.learn(&entry.at.head, store.context.host.now())? {
            return Err(Error::internal("a shard's log skips a commit"));
        }
        let staged = self.staged.entry(entry.txn).or_default();
        if staged.whole.contains_key(&entry.position) {
            return Ok(Ok(()));
        }
        let (change, stored) = match entry.part {
            Part::Delete(filter) => (Change::Delete(filter), Ok(())),
            Part::Summarize(summarize) => (Change::Summarize(summarize), Ok(())),
            Part::Add(chunk) => {
                let assembly = staged.partial.entry(entry.position).or_default();
                let Some(bytes) = assembly.push(&chunk) else { return Ok(Ok(())) };
                staged.partial.remove(&entry.position);
                let (run, revision) = (self.applied, entry.design.revision);
                let (piece, stored) =
                    match store.keep(run, revision, bytes.clone(), &chunk.deletions) {
                        Ok(piece) => (piece, Ok(())),
                        Err(error) => {
                            (store.inline(run, revision, bytes, &chunk.deletions)?, Err(error))
                        }
                    };
                self.new_files.extend(piece.file.clone());
                (Change::Add(piece), stored)
            }
        };
        staged.whole.insert(entry.position, change);
        Ok(stored)
    }

    /// Takes in the commits of `head` as far as the log allows, and says whether that was all.
    pub fn learn(&mut self, head: &Head, now: Duration) -> Result<bool> {
        let logged = head.writes.saturating_sub(head.recent.len() as u64);
        while self.writes() < head.writes {
            let next = self.writes().checked_sub(logged).map(|next| head.recent[next as usize]);
            let Some(commit) = next.filter(|commit| commit.index <= self.applied) else {
                return Ok(false);
            };
            let staged = self.staged.remove(&commit.txn).filter(|staged| staged.partial.is_empty());
            let staged = staged.ok_or_else(|| {
                Error::new(ErrorCode::Corrupt, "a shard's log lacks a write that was committed")
            })?;
            self.queued.push_back(staged.whole.into_values().collect());
            self.fold_additions(now);
        }
        Ok(true)
    }

    /// Moves queued writes into the history, up to the first that deletes.
    pub fn fold_additions(&mut self, now: Duration) {
        let only_adds = |changes: &mut Arc<[Change]>| changes.iter().all(|c| c.piece().is_some());
        while let Some(changes) = self.queued.pop_front_if(only_adds) {
            let added = changes.iter().filter_map(Change::piece);
            let pieces: Vec<Piece> = self.history.latest().iter().chain(added).cloned().collect();
            self.dirty |= !self.new_files.is_empty();
            self.history.push(pieces, changes, now);
        }
    }

    /// Drops a write that will never commit.
    pub fn abort(&mut self, txn: TxnId) {
        self.dirty |= self.staged.remove(&txn).is_some();
    }
}
