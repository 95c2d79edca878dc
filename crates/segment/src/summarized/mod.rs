//! Summarized regions: cells that stand in for rows which were dropped on purpose.
//!
//! Cells live in segments of their own, whose tree is empty, so shards store, replicate and move
//! them like any other. They come in *blocks*, each a quasi-cube region: a
//! [`BlockHeader`](crate::BlockHeader) in the segment's header and a compressed body. A block is
//! never cut or joined once made, and what a cell says never changes, so every replica judges a
//! cell alike and no error is ever added twice.
//!
//! To a query a block is a node whose one refinement step settles what its cells can settle, and
//! leaves bounds that are final for the rest.

mod block_scan;
mod body;
mod cell_group;
mod cells;
mod encode;
mod explain;
mod header;
mod measure;
mod removal;
mod store;
mod summarizer;
mod values;

pub use block_scan::BlockScan;
pub use cell_group::CellGroup;
pub use explain::{Coefficient, Explained, Outlier};
pub use store::Blocks;
pub use summarizer::Summarizer;
