//! Operators above the scan, on exact columns or on intervals.
//!
//! Each shard sends a [`Report`]: exact states for the rows that it has settled, and bounds for the
//! rest. [`Progress`] merges the reports into answers that never widen, and says what to ask for
//! next; every decision on how much to ask is in [`pace`]. Rows whose values are all known leave as
//! column batches, through the plan's operators and into a [`Sink`].
//!
//! Nothing here reads a segment. Scans use this crate's [`GroupTable`], sort and [`Resources`], and
//! a coordinator needs no more than the reports.

mod aggregate;
mod focus;
mod group_table;
mod listing;
mod memory;
mod operators;
pub mod pace;
mod pool;
mod progress;
mod report;
mod resources;

pub use group_table::{GroupList, GroupTable};
pub use memory::{MemoryBudget, QueryMemory, VALUE_BYTES, check_size};
pub use operators::{Sink, append_rows, sorted_rows};
pub use pool::{Help, Task, ThreadPool};
pub use progress::{Next, Progress};
pub use report::{Effort, ListedRows, Page, Report};
pub use resources::Resources;
