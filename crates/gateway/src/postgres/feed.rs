//! The query behind a long result, which runs on while its rows are sent and waits between a
//! portal's fetches.

use std::sync::Arc;

use parking_lot::Mutex;
use pcube_bounds::Stopped;
use pcube_model::{Batch, Error, Result};
use pcube_protocol::{Cancel, Frame, Outcome};
use tokio::sync::OwnedSemaphorePermit;

use super::{cancel::Alarm, report::Attempt, wire::Wire};
use crate::{
    backend::Turns,
    limits::{self, exceeded},
    running::{Part, Running, cancelled},
};

pub(super) struct Feed {
    running: Running,
    batch: Batch,
    /// The position in `batch` of the next row to send.
    position: usize,
    /// How many rows came before `batch`.
    pub passed: usize,
    clock: Clock,
}

/// What stops the query if it takes too long.
enum Clock {
    Fetching {
        _timeout: Option<Alarm>,
    },
    /// The turn is given back at once when this is dropped, or else when the alarm rings.
    Suspended {
        alarm: Alarm,
        _turn: Arc<Mutex<Option<OwnedSemaphorePermit>>>,
    },
}

impl Feed {
    pub fn new(batch: Batch, running: Running, timeout: Option<Alarm>) -> Self {
        Self {
            running,
            batch,
            position: 0,
            passed: 0,
            clock: Clock::Fetching { _timeout: timeout },
        }
    }

    pub fn cancel_flag(&self) -> &Cancel {
        self.running.cancel_flag()
    }

    /// Waits until there is a row to take, or else gives the last frame.
    pub async fn refill(&mut self, wire: &mut Wire) -> Attempt<Option<Frame>> {
        while self.position == self.batch.rows() {
            self.passed += self.position;
            wire.flush().await?;
            match wire.unless_closed(self.running.next()).await?? {
                Part::Rows(..) if self.cancel_flag().is_cancelled() => {
                    return Err(cancelled().into());
                }
                Part::Rows(_, batch) => (self.batch, self.position) = (batch, 0),
                Part::End(Outcome::Rows(frame), _) => return Ok(Some(uncancelled(frame)?)),
                _ => return Err(Error::internal("rows came without a last frame").into()),
            }
        }
        Ok(None)
    }

    /// The next row's batch, and its position there.
    pub fn take_row(&mut self) -> (&Batch, usize) {
        self.position += 1;
        (&self.batch, self.position - 1)
    }

    /// Lets the query wait for the next fetch, for a limited time.
    pub fn suspend(&mut self, suspensions: &Turns) -> Result<()> {
        let turn = suspensions.try_take().ok_or_else(|| {
            exceeded(format!(
                "{} portals are already suspended within long results; \
                 close some, or fetch all of the rows at once",
                limits::SUSPENDED_PORTALS
            ))
        })?;
        let cancel = self.cancel_flag().clone();
        let turn = Arc::new(Mutex::new(Some(turn)));
        let expiring = Arc::downgrade(&turn);
        let alarm = Alarm::set(limits::SUSPENSION, move || {
            cancel.cancel();
            if let Some(turn) = expiring.upgrade() {
                *turn.lock() = None;
            }
        });
        self.clock = Clock::Suspended { alarm, _turn: turn };
        Ok(())
    }

    /// Starts a fetch. If it is not the first, it gets a `timeout` of its own.
    pub fn resume(&mut self, timeout: impl FnOnce(&Cancel) -> Option<Alarm>) -> Result<()> {
        let Clock::Suspended { alarm, .. } = &self.clock else { return Ok(()) };
        if alarm.has_rung() {
            return Err(exceeded(format!(
                "the query was stopped after {:?} without a fetch; run it again",
                limits::SUSPENSION
            )));
        }
        self.clock = Clock::Fetching { _timeout: timeout(self.cancel_flag()) };
        Ok(())
    }
}

/// To PostgreSQL's clients a cancelled query is an error, whatever bounds it has reached.
pub(super) fn uncancelled(frame: Frame) -> Result<Frame> {
    if frame.stopped == Some(Stopped::Cancelled) { Err(cancelled()) } else { Ok(frame) }
}
