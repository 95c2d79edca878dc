//! A replica as a checkpoint. Small segments are inside it, and large ones are its files.

use std::sync::Arc;

use pcube_format::{
    Stored,
    v1::{SavedChange, SavedPiece, SavedShard, SavedWrite, Source},
};
use pcube_model::{Error, Result};
use pcube_node::{decode, encode};
use pcube_protocol::node::{Design, TxnId};
use pcube_replica::Checkpoint;

use super::{Change, History, Piece, Staged, State, Store};

/// The checkpoint of a shard with no rows.
pub fn blank(design: Arc<Design>) -> Result<Checkpoint> {
    let saved = SavedShard {
        design: design.to_v1(),
        writes: 0,
        pieces: vec![],
        queued: vec![],
        staged: vec![],
    };
    Ok(Checkpoint { state: encode(&saved)?, files: Vec::new() })
}

pub fn save(state: &State) -> Result<Checkpoint> {
    let mut saver = Saver::default();
    let pieces = state.history.latest().iter().map(|piece| saver.piece(piece)).collect();
    let queued = state.queued.iter().map(|write| write.iter().map(|c| saver.change(c)).collect());
    let queued = queued.collect();
    let staged = state.staged.iter().map(|(&txn, staged)| SavedWrite {
        txn: txn.to_v1(),
        whole: staged.whole.iter().map(|(&at, change)| (at, saver.change(change))).collect(),
        partial: staged.partial.to_v1(),
    });
    let (design, writes) = (state.design.to_v1(), state.history.writes());
    let saved = SavedShard { design, writes, pieces, queued, staged: staged.collect() };
    Ok(Checkpoint { state: encode(&saved)?, files: saver.files })
}

/// The replica in `checkpoint`. If one of its files cannot be read, it comes back damaged.
pub fn load(store: &Store, index: u64, checkpoint: &Checkpoint) -> Result<State> {
    let SavedShard { design, writes, pieces, queued, staged } = decode(&checkpoint.state)?;
    let history = History::new(writes, Vec::new(), store.context.host.now());
    let mut state = State::new(index, Stored::from_v1(design), history);
    state.damage =
        Loader { store, files: &checkpoint.files }.fill(&mut state, pieces, queued, staged).err();
    Ok(state)
}

#[derive(Default)]
struct Saver {
    files: Vec<String>,
}

impl Saver {
    fn piece(&mut self, piece: &Piece) -> SavedPiece {
        let source = match &piece.file {
            None => Source::Inline(piece.bytes.clone()),
            Some(name) => {
                self.files.push(name.to_string());
                Source::File(self.files.len() - 1)
            }
        };
        SavedPiece {
            run: piece.run,
            revision: piece.revision,
            source,
            deletions: piece.deletions(),
        }
    }

    fn change(&mut self, change: &Change) -> SavedChange {
        match change {
            Change::Add(piece) => SavedChange::Add(self.piece(piece)),
            Change::Delete(filter) => SavedChange::Delete(filter.to_v1()),
            Change::Summarize(summarize) => SavedChange::Summarize(summarize.to_v1()),
        }
    }
}

struct Loader<'a> {
    store: &'a Store,
    files: &'a [String],
}

impl Loader<'_> {
    fn fill(
        &self,
        state: &mut State,
        pieces: Vec<SavedPiece>,
        queued: Vec<Vec<SavedChange>>,
        staged: Vec<SavedWrite>,
    ) -> Result<()> {
        let pieces = pieces.into_iter().map(|piece| self.piece(piece));
        state.history.repack(pieces.collect::<Result<_>>()?);
        for write in queued {
            let changes = write.into_iter().map(|change| self.change(change));
            state.queued.push_back(changes.collect::<Result<_>>()?);
        }
        for SavedWrite { txn, whole, partial } in staged {
            let whole = whole.into_iter().map(|(at, change)| Ok((at, self.change(change)?)));
            let write =
                Staged { whole: whole.collect::<Result<_>>()?, partial: Stored::from_v1(partial) };
            state.staged.insert(TxnId::from_v1(txn), write);
        }
        Ok(())
    }

    fn piece(&self, piece: SavedPiece) -> Result<Piece> {
        let SavedPiece { run, revision, source, deletions } = piece;
        match source {
            Source::Inline(bytes) => self.store.inline(run, revision, bytes, &deletions),
            Source::File(position) => {
                let name = self.files.get(position);
                let name = name.ok_or_else(|| Error::internal("a checkpoint lacks a file"))?;
                self.store.open(run, revision, name, &deletions)
            }
        }
    }

    fn change(&self, change: SavedChange) -> Result<Change> {
        Ok(match change {
            SavedChange::Add(piece) => Change::Add(self.piece(piece)?),
            SavedChange::Delete(filter) => Change::Delete(Stored::from_v1(filter)),
            SavedChange::Summarize(summarize) => Change::Summarize(Stored::from_v1(summarize)),
        })
    }
}
