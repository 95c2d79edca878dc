//! Ctrl-C: it cancels the work in hand, and with none in hand, or a second time, ends the process.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use pcube_model::{Error, Result};
use pcube_protocol::Cancel;
use signal_hook::{consts::SIGINT, flag};

/// The process's handler of Ctrl-C.
pub struct Interrupt {
    /// Clear only while there is work that has not been cancelled.
    fatal: Arc<AtomicBool>,
}

impl Interrupt {
    pub fn install() -> Result<Self> {
        let fatal = Arc::new(AtomicBool::new(true));
        flag::register_conditional_default(SIGINT, fatal.clone())
            .and_then(|_| flag::register(SIGINT, fatal.clone()))
            .map_err(|error| Error::internal(format_args!("cannot handle Ctrl-C: {error}")))?;
        Ok(Self { fatal })
    }

    /// Runs `work` with a flag that Ctrl-C sets.
    pub fn cancelling<T>(&self, work: impl FnOnce(&Cancel) -> T) -> T {
        self.fatal.store(false, Ordering::Relaxed);
        let result = work(&self.fatal.clone().into());
        self.fatal.store(true, Ordering::Relaxed);
        result
    }
}
