//! The progressive walk over segments, whether it meets rows, cuboid cells or summarized cells.
//!
//! A [`Scanner`] is a scan made ready for one node, and a [`Cursor`] is its place in one shard. The
//! cursor keeps a *frontier* of nodes that are neither settled nor ruled out. To [`refine`] a node
//! is to replace it by its children, or to scan it if it is a leaf. Between rounds, each row is
//! either in the settled states or below the frontier, so a report can always be taken.
//!
//! A scan only reads. It knows nothing of versions, replicas or what happens to its reports.

mod aggregate;
mod blocks;
mod branch;
mod cuboid;
mod cursor;
mod job;
mod listing;
mod prepared;
mod preview;
mod refine;
mod scanner;
mod state;
mod walk;

pub use cuboid::DecodedCuboids;
pub use cursor::Cursor;
pub use refine::refine;
pub use scanner::Scanner;
