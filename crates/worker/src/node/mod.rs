//! What every node has, whatever its role.

mod context;
mod groups;
mod outbox;
mod tuning;

pub use context::{Context, Identity, unavailable};
pub use groups::{Groups, Machines, Miss, Storage, decode, encode};
pub use tuning::Tuning;
