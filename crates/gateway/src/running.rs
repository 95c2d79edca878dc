//! A statement on a blocking thread, and the bounded queue from it to its client's task.
//!
//! The first rows are held back, so a short result arrives as one frame, or as an error alone. Only
//! a long one comes in batches, and its query waits whenever the client falls behind.

use std::{
    cell::RefCell,
    sync::mpsc::{self as blocking, RecvTimeoutError},
    time::Duration,
};

use pcube_bounds::Cell;
use pcube_model::{Batch, Error, ErrorCode, Field, Result, Value, Values};
use pcube_protocol::{Cancel, Database, Frame, Outcome, Request, Session};
use tokio::sync::mpsc;

use crate::{limits, metrics::Timer};

/// How many frames before the last may wait for the client. It is spared any more.
const QUEUED_FRAMES: usize = 8;

/// How many batches may wait for the client, and about how large each is.
const QUEUED_BATCHES: usize = 4;
const BATCH_BYTES: usize = 128 << 10;

/// The places in the queue that frames leave free: for the batches, and for the end.
const RESERVED: usize = QUEUED_BATCHES + 1;

/// What a value counts for, besides any text.
const VALUE_BYTES: usize = 8;

/// How often a query that waits for its client looks whether it was cancelled.
const CANCEL_CHECK: Duration = Duration::from_millis(100);

/// What a client takes besides a statement's end.
#[derive(Clone, Copy)]
pub(crate) struct Delivery {
    pub frames: bool,
    pub batches: bool,
}

/// What a statement gives, in this order.
pub(crate) enum Part {
    /// A frame before the last.
    Frame(Frame),
    /// More rows of a long result. They come before those of the last frame.
    Rows(Vec<Field>, Batch),
    /// How it ended, and the session as it left it.
    End(Outcome, Session),
}

pub(crate) fn channel(cancel: Cancel, delivery: Delivery) -> (Producer, Running) {
    let (sender, receiver) = mpsc::channel(QUEUED_FRAMES + RESERVED);
    let (taken, receipts) = blocking::channel();
    let running = Running { parts: receiver, taken, stop: CancelOnDrop(cancel.clone()) };
    (Producer { parts: sender, receipts, cancel, delivery }, running)
}

/// The client's end. Dropping it stops the statement.
pub(crate) struct Running {
    parts: mpsc::Receiver<Result<Part>>,
    taken: blocking::Sender<()>,
    stop: CancelOnDrop,
}

impl Running {
    /// Nothing follows an error or [`Part::End`].
    pub async fn next(&mut self) -> Result<Part> {
        let lost = || Error::internal("the statement ended without a result");
        let part = self.parts.recv().await.ok_or_else(lost)??;
        if matches!(part, Part::Rows(..)) {
            _ = self.taken.send(());
        }
        Ok(part)
    }

    pub fn cancel_flag(&self) -> &Cancel {
        &self.stop.0
    }
}

/// The statement's end.
pub(crate) struct Producer {
    parts: mpsc::Sender<Result<Part>>,
    /// One for each batch that the client has taken.
    receipts: blocking::Receiver<()>,
    cancel: Cancel,
    delivery: Delivery,
}

impl Producer {
    pub fn run(
        self,
        database: &dyn Database,
        request: &Request,
        mut session: Session,
        timer: Timer,
    ) {
        let timer = RefCell::new(timer);
        let mut watch = |frame| {
            timer.borrow_mut().frame();
            if self.parts.capacity() > RESERVED {
                _ = self.parts.try_send(Ok(Part::Frame(frame)));
            }
        };
        let watcher = self.delivery.frames.then_some(&mut watch as &mut dyn FnMut(Frame));

        let mut held = Vec::new();
        let mut result_bytes = 0;
        let mut sent = 0;
        let mut sink = |columns: &[Field], batch: Batch| {
            result_bytes += size(&batch);
            held.push(batch);
            if result_bytes > limits::HELD_BYTES {
                timer.borrow_mut().frame();
                for batch in held.drain(..).flat_map(split) {
                    if sent >= QUEUED_BATCHES {
                        self.await_receipt()?;
                    }
                    let rows = Part::Rows(columns.to_vec(), batch);
                    self.parts.try_send(Ok(rows)).map_err(|_| cancelled())?;
                    sent += 1;
                }
            }
            Ok(())
        };
        let mut outcome = match self.delivery.batches {
            true => database.stream(request, &mut session, &self.cancel, watcher, &mut sink),
            false => database.execute(request, &mut session, &self.cancel, watcher),
        };
        if let Ok(Outcome::Rows(frame)) = &mut outcome {
            frame.answer.rows.splice(..0, held.iter().flat_map(cells));
        }
        timer.into_inner().finish(&outcome);
        _ = self.parts.try_send(outcome.map(|outcome| Part::End(outcome, session)));
    }

    fn await_receipt(&self) -> Result<()> {
        loop {
            match self.receipts.recv_timeout(CANCEL_CHECK) {
                Ok(()) => return Ok(()),
                Err(RecvTimeoutError::Timeout) if !self.cancel.is_cancelled() => {}
                Err(_) => return Err(cancelled()),
            }
        }
    }
}

pub(crate) fn cancelled() -> Error {
    Error::new(ErrorCode::Cancelled, "the query was cancelled")
}

/// About what a batch takes once written out, where a text counts each time that it is used.
fn size(batch: &Batch) -> usize {
    let texts = batch.columns.iter().filter(|column| matches!(column.values, Values::Text { .. }));
    let values = texts.flat_map(|column| (0..column.len()).map(|row| column.value(row)));
    let lengths = values.map(|value| if let Value::Text(text) = value { text.len() } else { 0 });
    batch.rows() * batch.columns.len() * VALUE_BYTES + lengths.sum::<usize>()
}

fn split(batch: Batch) -> impl Iterator<Item = Batch> {
    let rows = batch.rows();
    let step = rows.div_ceil(size(&batch) / BATCH_BYTES + 1).max(1);
    (0..rows).step_by(step).map(move |start| batch.slice(start..rows.min(start + step)))
}

fn cells(batch: &Batch) -> impl Iterator<Item = Vec<Cell>> {
    let row = |row| batch.columns.iter().map(|column| Cell::Known(column.value(row))).collect();
    (0..batch.rows()).map(row)
}

/// Tells work on another thread that the future which awaited it is gone.
pub(crate) struct CancelOnDrop(pub Cancel);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}
