//! `pcube serve`, `pcube coordinator` and `pcube worker`: one kind of process, in three roles.

mod args;
mod commands;
mod descriptors;
mod listen;
mod logging;
mod process;
mod tuning;

pub use args::GatewayArgs;
pub use commands::{CoordinatorArgs, ServeArgs, WorkerArgs};
pub use process::{runtime, stop_signal};
