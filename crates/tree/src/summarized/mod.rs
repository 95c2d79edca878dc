//! Summarized regions: cells that stand in for rows which were dropped on purpose.
//!
//! Cells live in segments of their own, whose tree is empty, so shards store, replicate and move
//! them like any other. They come in *blocks*, each a quasi-cube region: an [`Outline`] in the
//! segment's header and a compressed body. A block is never cut or joined once made, and what a
//! cell says never changes, so every replica judges a cell alike and no error is ever added twice.
//!
//! To a query a block is a node whose one refinement step settles what its cells can settle, and
//! leaves bounds that are final for the rest.

mod body;
mod cells;
mod encode;
mod figures;
mod insight;
mod lumps;
mod measure;
mod outline;
mod question;
mod removal;
mod store;
mod summarizer;
mod values;

pub use insight::{Coefficient, Explained, Outlier};
pub use outline::{Outline, Precision};
pub(crate) use question::Questions;
pub use store::Blocks;
pub use summarizer::Summarizer;

/// The most cells in a block. More give a model more to work with, and cost more to decode.
const BLOCK_CELLS: usize = 1 << 14;
