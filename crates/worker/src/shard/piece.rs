//! A replica's segments, and the changes that writes make to them.

use std::{
    iter,
    panic::{AssertUnwindSafe, catch_unwind, resume_unwind},
    slice,
    sync::Arc,
    time::SystemTime,
};

use bytes::Bytes;
use parking_lot::Mutex;
use pcube_model::{Error, ErrorCode, Expr, Result, Summarize};
use pcube_node::{Context, chunks, restore_view};
use pcube_protocol::node::{Chunk, Part, ShardId};
use pcube_replica::{Disk, group_file};
use pcube_segment::View;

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
    /// When its file was last written, as of the checks that its blocks have passed.
    modified: Option<Arc<Mutex<SystemTime>>>,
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

    /// The parts that would make the same change to another shard. None borrows from a mapping,
    /// whose bytes could be lost before they are sent.
    pub fn into_parts(self, chunk_bytes: usize) -> Box<dyn Iterator<Item = Result<Part>> + Send> {
        let piece = match self {
            Self::Add(piece) => piece,
            Self::Delete(filter) => return Box::new(iter::once(Ok(Part::Delete(filter)))),
            Self::Summarize(how) => return Box::new(iter::once(Ok(Part::Summarize(how)))),
        };
        Box::new(chunks(piece.bytes.clone(), piece.deletions(), chunk_bytes).map(move |chunk| {
            let start = chunk.offset as usize;
            let bytes = piece.view.segment().copy(start..start + chunk.bytes.len())?;
            Ok(Part::Add(Chunk { bytes, ..chunk }))
        }))
    }
}

fn shrink(pieces: &mut Vec<Piece>, left_of: impl Fn(&View) -> Result<View>) -> Result<()> {
    for piece in pieces.iter_mut() {
        piece.view = guarded(slice::from_ref(piece), || left_of(&piece.view))?;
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
        Ok(Piece { run, revision, file: None, bytes, view, modified: None })
    }

    pub fn open(&self, run: u64, revision: u64, name: &str, deletions: &[u8]) -> Result<Piece> {
        let modified = self.disk.modified(name).map(|time| Arc::new(Mutex::new(time)));
        let bytes = self.disk.read(name).map_err(|error| match self.disk.list() {
            Ok(names) if !names.iter().any(|listed| listed == name) => {
                Error::new(ErrorCode::Corrupt, format!("the segment file {name} is missing"))
            }
            _ => error,
        })?;
        let view = restore_view(name, bytes.clone(), deletions)?;
        Ok(Piece { run, revision, file: Some(name.into()), bytes, view, modified })
    }

    /// Verifies each piece whose file another program has written to. Its mapping shows the new
    /// bytes, even in blocks that have passed their checks.
    pub fn recheck(&self, pieces: &[Piece]) -> Result<()> {
        for piece in pieces {
            if let (Some(name), Some(known)) = (&piece.file, &piece.modified)
                && let Some(modified) = self.disk.modified(name)
                && modified != *known.lock()
            {
                piece.view.segment().verify()?;
                *known.lock() = modified;
            }
        }
        Ok(())
    }

    /// Removes a file that no checkpoint names. If that fails, the next start removes it.
    pub fn discard(&self, name: &str) {
        if let Err(error) = self.disk.remove(name) {
            tracing::warn!("{error}");
        }
    }
}

/// Runs `read`, and replaces its outcome by a `Corrupt` error if one of `pieces` has lost bytes.
///
/// A block is checksummed when it is first read. Its file may be cut short or become unreadable
/// later, and the mapping then holds zeros. So every use of segments goes through here.
pub fn guarded<T>(pieces: &[Piece], read: impl FnOnce() -> Result<T>) -> Result<T> {
    let check = || pieces.iter().try_for_each(|piece| piece.view.segment().check_intact());
    check()?;
    // Zeros may break an invariant of bytes that were already checked.
    let outcome = catch_unwind(AssertUnwindSafe(read));
    check()?;
    outcome.unwrap_or_else(|panic| resume_unwind(panic))
}
