//! `pcube serve`, `pcube coordinator` and `pcube worker`: one kind of process, in three roles.

mod args;
mod descriptors;
mod listen;
mod logging;
mod process;
mod tuning;

pub use args::{CoordinatorArgs, GatewayArgs, ServeArgs, WorkerArgs};
pub use process::{Process, runtime, stop_signal};
