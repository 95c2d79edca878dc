//! Where rows are kept and scanned.
//!
//! A [`Segment`] is an immutable run of rows in Z-order, stored as bit-sliced columns under a pCube
//! tree. A [`View`] is a segment less its deleted rows. A [`Cursor`] answers a scan over views by
//! degrees, and [`merge`] rewrites views as fresh segments. A [`Router`] says which shard a row
//! belongs to.
//!
//! Nothing here knows of versions, logs or the network, and the only file access is mapping one.

mod build;
mod cuboid;
mod delete;
mod kernels;
mod merge;
mod query;
mod read;
mod router;
mod segment;
mod summarized;
mod view;
mod zorder;

pub use cuboid::{Survey, inventory, sources};
pub use merge::{fit_one_segment, merge, sample};
pub use query::{Cursor, Search, refine};
pub use router::Router;
pub use segment::Segment;
pub use summarized::{Blocks, Coefficient, Explained, Outlier, Outline, Precision, Summarizer};
pub use view::View;
