//! Where a query's frames and rows go.

use pcube_bounds::Cell;
use pcube_exec::{VALUE_BYTES, append_rows, check_size};
use pcube_model::{Batch, Field, Result};
use pcube_protocol::{Frame, RowSink};

/// The caller's end of a query.
pub struct Output<'a> {
    /// Sees the frames before the last.
    watcher: Option<&'a mut dyn FnMut(Frame)>,
    /// Without one, the rows are kept for the last frame.
    sink: Option<&'a mut RowSink<'a>>,
    kept: Vec<Vec<Cell>>,
    has_streamed: bool,
}

impl<'a> Output<'a> {
    pub fn new(
        watcher: Option<&'a mut (dyn FnMut(Frame) + '_)>,
        sink: Option<&'a mut RowSink<'_>>,
    ) -> Self {
        Self {
            watcher: watcher.map(|watcher| watcher as _),
            sink: sink.map(|sink| sink as _),
            kept: Vec::new(),
            has_streamed: false,
        }
    }

    pub fn is_watched(&self) -> bool {
        self.watcher.is_some()
    }

    /// Forgets the rows of a failed attempt, and says whether the caller can have seen none of it.
    pub fn restart(&mut self) -> bool {
        self.kept.clear();
        !self.is_watched() && !self.has_streamed
    }

    pub(super) fn show(&mut self, frame: Frame) {
        if let Some(watcher) = &mut self.watcher {
            watcher(frame);
        }
    }

    /// Passes on more rows. Groups have a limit of their own, so only plain rows are counted here.
    pub(super) fn write(
        &mut self,
        columns: &[Field],
        batch: Batch,
        are_plain_rows: bool,
    ) -> Result<()> {
        if let Some(sink) = &mut self.sink {
            self.has_streamed = true;
            return sink(columns, batch);
        }
        if are_plain_rows {
            check_size(0, (self.kept.len() + batch.rows()) * columns.len() * VALUE_BYTES)?;
        }
        append_rows(&mut self.kept, &batch);
        Ok(())
    }

    /// The rows that no sink took.
    pub(super) fn take_kept(&mut self) -> Vec<Vec<Cell>> {
        std::mem::take(&mut self.kept)
    }
}
