//! The one judge of all three layers. It sees only what clients saw.

mod frames;
mod history;
mod status;

pub use history::{Counts, History, Observation};
pub use status::{check_key_space, check_replicated};

/// Whether a promise was kept, and if not, what broke it.
pub type Verdict<T = ()> = Result<T, String>;

/// Returns a broken promise from the function unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        if !$condition {
            return Err(format!($($message)+));
        }
    };
}
pub(crate) use ensure;
