//! A replica's segments, and the changes that writes make to them.

use std::sync::Arc;

use bytes::Bytes;
use pcube_model::{Error, ErrorCode, Expr, Result, Summarize};
use pcube_protocol::node::{Part, ShardId};
use pcube_replica::{Disk, group_file};
use pcube_tree::View;

use crate::{chunks, node::Context, restore_view};

/// One segment of a replica, less its deleted rows.
#[derive(Clone)]
pub struct Piece {
    /// Shared by the segments that one merge made, which are only ever merged again together.
    pub run: u64,
    /// The revision of the design that it was made under.
    pub revision: u64,
    /// Its file, unless it is small enough to live in checkpoints.
    pub file: Option<Arc<str>>,
    pub bytes: Bytes,
    pub view: View,
}

impl Piece {
    /// Which rows are deleted; empty if none is.
    pub fn deletions(&self) -> Bytes {
        if self.view.deleted_rows() == 0 { Bytes::new() } else { self.view.deletions().into() }
    }
}

/// One step of a write, ready to take effect.
#[derive(Clone)]
pub enum Change {
    Add(Piece),
    Delete(Option<Expr>),
    Summarize(Summarize),
}

impl Change {
    pub fn piece(&self) -> Option<&Piece> {
        match self {
            Self::Add(piece) => Some(piece),
            Self::Delete(_) | Self::Summarize(_) => None,
        }
    }

    pub fn apply(&self, pieces: &mut Vec<Piece>) -> Result<()> {
        match self {
            Self::Add(piece) => pieces.push(piece.clone()),
            Self::Delete(None) => pieces.clear(),
            Self::Delete(Some(filter)) => shrink(pieces, |view| Ok(view.delete(Some(filter))?.0))?,
            Self::Summarize(summarize) => shrink(pieces, |view| Ok(view.without(summarize)?.0))?,
        }
        Ok(())
    }

    /// The parts that would make the same change to another shard.
    pub fn into_parts(self, chunk_bytes: usize) -> Vec<Part> {
        match self {
            Self::Add(piece) => {
                chunks(piece.bytes.clone(), piece.deletions(), chunk_bytes).map(Part::Add).collect()
            }
            Self::Delete(filter) => vec![Part::Delete(filter)],
            Self::Summarize(summarize) => vec![Part::Summarize(summarize)],
        }
    }
}

fn shrink(pieces: &mut Vec<Piece>, left_of: impl Fn(&View) -> Result<View>) -> Result<()> {
    for piece in pieces.iter_mut() {
        piece.view = left_of(&piece.view)?;
    }
    pieces.retain(|piece| piece.view.rows() > 0);
    Ok(())
}

/// Where one replica keeps its segments.
#[derive(Clone)]
pub struct Store {
    pub shard: ShardId,
    pub context: Arc<Context>,
    pub disk: Arc<dyn Disk>,
}

impl Store {
    /// Keeps a new segment: in a mapped file, unless it is small.
    pub fn keep(&self, run: u64, revision: u64, bytes: Bytes, deletions: &[u8]) -> Result<Piece> {
        if bytes.len() < self.context.tuning.inline_bytes {
            return self.inline(run, revision, bytes, deletions);
        }
        let name = group_file(self.shard, format!("{:016x}.seg", self.context.host.random()));
        let written = self.disk.write(&name, &bytes);
        let piece = written.and_then(|()| self.open(run, revision, &name, deletions));
        piece.inspect_err(|_| self.discard(&name))
    }

    pub fn inline(&self, run: u64, revision: u64, bytes: Bytes, deletions: &[u8]) -> Result<Piece> {
        let name = format!("a logged segment of shard {}", self.shard);
        let view = restore_view(&name, bytes.clone(), deletions)?;
        Ok(Piece { run, revision, file: None, bytes, view })
    }

    pub fn open(&self, run: u64, revision: u64, name: &str, deletions: &[u8]) -> Result<Piece> {
        let bytes = self.disk.read(name).map_err(|error| match self.disk.list() {
            Ok(names) if !names.iter().any(|listed| listed == name) => {
                Error::new(ErrorCode::Corrupt, format!("the segment file {name} is missing"))
            }
            _ => error,
        })?;
        let view = restore_view(name, bytes.clone(), deletions)?;
        Ok(Piece { run, revision, file: Some(name.into()), bytes, view })
    }

    /// Removes a file that no checkpoint names. If that fails, the next start removes it.
    pub fn discard(&self, name: &str) {
        if let Err(error) = self.disk.remove(name) {
            tracing::warn!("{error}");
        }
    }
}
