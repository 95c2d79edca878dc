//! A client's statement, between the thread that runs it and the calls that follow it.

use std::{iter, thread};

use pcube_model::{Batch, Error, ErrorCode, Field, Result};
use tokio::{sync::mpsc, task::JoinHandle};

use super::{Progress, Rows, StreamProgress, wire::check_size};
use crate::{Cancel, Database, Frame, Outcome, Request, Session};

/// The most frames that wait for a client. Later ones are skipped until it catches up.
const WAITING_FRAMES: usize = 16;

/// A batch this small waits for the next or for the end, so that a short result takes one call.
const HELD_ROWS: usize = 1024;

/// What the client asked for.
pub struct Order {
    pub request: Request,
    pub session: Session,
    pub is_watched: bool,
    pub is_streamed: bool,
}

/// The thread's end of a statement.
pub struct Runner {
    frames: mpsc::Sender<Frame>,
    rows: mpsc::Sender<Rows>,
    cancel: Cancel,
}

/// How a statement ended, with the rows that were held until then.
pub type End = (Option<Rows>, Outcome, Session);

/// The calls' end of a statement. Dropping it stops the statement.
pub struct Statement {
    frames: mpsc::Receiver<Frame>,
    rows: mpsc::Receiver<Rows>,
    end: JoinHandle<Result<End>>,
    cancel: Cancel,
}

impl Runner {
    pub fn run(self, database: &dyn Database, order: Order) -> Result<End> {
        let Order { request, mut session, is_watched, is_streamed } = order;
        let mut watcher = |frame| {
            drop(self.frames.try_send(frame));
            // The thread that sends it on is often woken on this core.
            thread::yield_now();
        };
        let watcher = is_watched.then_some(&mut watcher as _);
        let mut held = None;
        let mut sink = |columns: &[Field], batch: Batch| {
            let is_small = batch.rows() <= HELD_ROWS;
            let earlier = held.replace(Rows { columns: columns.to_vec(), batch });
            earlier
                .into_iter()
                .chain(held.take_if(|_| !is_small))
                .try_for_each(|rows| self.send(rows))
        };
        let outcome = match is_streamed {
            true => database.stream(&request, &mut session, &self.cancel, watcher, &mut sink),
            false => database.execute(&request, &mut session, &self.cancel, watcher),
        };
        Ok((held, outcome?, session))
    }

    fn send(&self, rows: Rows) -> Result<()> {
        let abandoned = |_| Error::new(ErrorCode::Cancelled, "the client stopped reading");
        self.rows.blocking_send(rows).map_err(abandoned)
    }
}

impl Statement {
    /// `spawn` starts the thread that runs it.
    pub fn start(
        cancel: Cancel,
        spawn: impl FnOnce(Runner) -> Result<JoinHandle<Result<End>>>,
    ) -> Result<Self> {
        let (frame_sender, frames) = mpsc::channel(WAITING_FRAMES);
        let (row_sender, rows) = mpsc::channel(1);
        let end = spawn(Runner { frames: frame_sender, rows: row_sender, cancel: cancel.clone() })?;
        Ok(Self { frames, rows, end, cancel })
    }

    /// Waits for its next frames or rows, or for its end.
    pub async fn progress(&mut self) -> Result<StreamProgress> {
        let mut frames = Vec::new();
        let mut rows = Vec::new();
        tokio::select! {
            Some(frame) = self.frames.recv() => frames.push(frame),
            Some(next) = self.rows.recv() => rows.push(next),
            else => {}
        }
        // Frames are made before any row, and must not arrive after one.
        frames.extend(iter::from_fn(|| self.frames.try_recv().ok()).take(WAITING_FRAMES));
        let mut end = None;
        if self.rows.is_closed() && self.rows.is_empty() && self.frames.is_empty() {
            end = Some((&mut self.end).await.map_err(Error::internal).flatten().map(
                |(held, outcome, session)| {
                    rows.extend(held);
                    (outcome, session)
                },
            ));
        }
        let mut news = StreamProgress { progress: Progress { frames, end }, rows };
        if check_size(&news).is_err() {
            news.progress.frames.clear();
            check_size(&news)?;
        }
        Ok(news)
    }
}

impl Drop for Statement {
    fn drop(&mut self) {
        self.cancel.cancel();
    }
}
