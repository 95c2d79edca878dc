//! A blocking stream, made to pause at a deadline.

use std::{
    io::{self, Read},
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        mpsc::{self, Receiver, RecvTimeoutError},
    },
    thread,
    time::{Duration, Instant},
};

use crate::{Options, text::names_itself};

/// A reader that gives what has arrived, and `WouldBlock` once its deadline has passed.
#[derive(Clone)]
pub struct Tap(Arc<Mutex<TapState>>);

struct TapState {
    chunks: Receiver<io::Result<Vec<u8>>>,
    pending: io::Cursor<Vec<u8>>,
    failure: Option<io::Error>,
    deadline: Instant,
    is_closed: bool,
    /// A read has returned the end of the input.
    told_end: bool,
}

impl Tap {
    pub fn open(mut reader: Box<dyn Read + Send>) -> Self {
        // The bound makes a fast producer wait for the database.
        let (sender, chunks) = mpsc::sync_channel(64);
        thread::spawn(move || {
            let mut chunk = vec![0; 64 << 10];
            loop {
                let read = match reader.read(&mut chunk) {
                    Ok(0) => return,
                    Err(cause) if cause.kind() == io::ErrorKind::Interrupted => continue,
                    read => read.map(|len| chunk[..len].to_vec()),
                };
                let has_failed = read.is_err();
                if sender.send(read).is_err() || has_failed {
                    return;
                }
            }
        });
        let state = TapState {
            chunks,
            pending: io::Cursor::default(),
            failure: None,
            deadline: Instant::now(),
            is_closed: false,
            told_end: false,
        };
        Self(Arc::new(Mutex::new(state)))
    }

    /// Lets reads wait for so long, counted from now.
    pub fn wait_for(&self, wait: Duration) {
        self.state().deadline = Instant::now() + wait;
    }

    /// Whether a read has returned the end of the input.
    pub fn is_ended(&self) -> bool {
        self.state().told_end
    }

    fn state(&self) -> MutexGuard<'_, TapState> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Waits for the deadline, and says whether there is enough to tell the format by: a whole line,
    /// and for CSV with a header to find, two.
    pub fn has_start(&self, options: &Options) -> bool {
        let mut state = self.state();
        while state.pending.get_ref().len() < 1 << 20 && state.receive() {}
        let start = String::from_utf8_lossy(state.pending.get_ref());
        let whole = &start[..start.rfind('\n').map_or(0, |end| end + 1)];
        let lines = whole
            .lines()
            .skip(options.skip.unwrap_or(0) as usize)
            .filter(|line| !line.trim().is_empty());
        let needs =
            if options.header == Some(false) || names_itself(whole, options) { 1 } else { 2 };
        state.is_closed || start.len() >= 1 << 20 || lines.count() >= needs
    }
}

impl TapState {
    /// Appends the next chunk, unless none comes before the deadline.
    fn receive(&mut self) -> bool {
        let Some(wait) = self.deadline.checked_duration_since(Instant::now()) else { return false };
        match self.chunks.recv_timeout(wait) {
            Ok(Ok(chunk)) => {
                self.pending.get_mut().extend(chunk);
                return true;
            }
            Ok(Err(cause)) => (self.failure, self.is_closed) = (Some(cause), true),
            Err(RecvTimeoutError::Disconnected) => self.is_closed = true,
            Err(RecvTimeoutError::Timeout) => {}
        }
        false
    }
}

impl Read for Tap {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let mut state = self.state();
        if state.pending.position() == state.pending.get_ref().len() as u64 {
            state.pending = io::Cursor::default();
            if !state.receive() {
                state.told_end = state.is_closed;
                let pause = (!state.is_closed).then(|| io::ErrorKind::WouldBlock.into());
                return state.failure.take().or(pause).map_or(Ok(0), Err);
            }
        }
        state.pending.read(bytes)
    }
}
