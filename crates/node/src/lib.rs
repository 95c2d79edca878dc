//! What every node has, whatever its role.
//!
//! A [`Context`] is a node's identity, its [`Tuning`] and its way to its peers. [`Groups`] is the
//! task that drives its Raft groups, for any state [`Machines`]. Segments travel between nodes in
//! [`chunks()`].

mod chunks;
mod context;
mod groups;
mod outbox;
mod record;
mod tuning;

pub use chunks::{Assembly, chunks, restore_view};
pub use context::{Context, Identity, unavailable};
pub use groups::{Groups, Machines, Miss, Storage};
pub use record::{decode, encode, from_record, to_record};
pub use tuning::Tuning;
