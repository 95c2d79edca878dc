//! Keeps a library's panic on a malformed file from reaching the caller or the terminal.

use std::{
    cell::Cell,
    panic::{self, AssertUnwindSafe},
    sync::Once,
};

use pcube_model::{Error, Result};

thread_local! {
    static SHIELDED: Cell<bool> = const { Cell::new(false) };
}

/// Runs `decode`, which calls a third-party decoder, and reports a panic as a damaged file. After
/// an error, the decoder must not be used again.
pub fn shielded<T>(decode: impl FnOnce() -> Result<T>) -> Result<T> {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !SHIELDED.get() {
                report(info);
            }
        }));
    });
    let outer = SHIELDED.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(decode));
    SHIELDED.set(outer);
    outcome.unwrap_or_else(|_| Err(Error::invalid("the file is damaged: it does not decode")))
}
