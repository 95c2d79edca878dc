//! The bytes of a table: segments, and building, merging and deleting from them.
//!
//! A [`Segment`] is an immutable run of rows in Z-order, stored as bit-sliced columns under a pCube
//! tree. It may also hold [`cuboid`]s of those rows, or [`summarized`] cells in place of rows; both
//! are [`cells`]. A [`View`] is a segment less its deleted rows, and [`read`] judges its nodes and
//! decodes its leaves. [`merge`] rewrites views as fresh segments, and a [`Router`] says which shard
//! a row belongs to.
//!
//! Nothing here runs a query, or knows of versions, logs or the network.

mod build;
pub mod cells;
pub mod coding;
pub mod cuboid;
mod delete;
mod encode;
mod envelope;
mod file;
pub mod format;
pub mod kernels;
mod merge;
pub mod read;
mod router;
mod rows;
mod segment;
mod stored;
pub mod summarized;
mod survey;
mod view;
mod zorder;

pub use cuboid::inventory;
pub use format::{BlockHeader, Precision};
pub use merge::{fit_one_segment, merge, sample};
pub use router::Router;
pub use segment::{Dimension, Segment, StoredColumn};
pub use summarized::{Blocks, Coefficient, Explained, Outlier, Summarizer};
pub use survey::Survey;
pub use view::View;
