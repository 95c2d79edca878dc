//! Which group-bys are worth storing, and in which order. No I/O, clocks or threads.
//!
//! A [`Lattice`] lists the group-bys of some columns. A [`Counter`] estimates how many cells each
//! has, in one pass over the rows. [`Chooser`] picks those that save most for their bytes, and
//! [`arrange`] gives each a sort order. [`Reads`] says what a query needs of a cuboid.
//!
//! Nothing here bears on an answer but [`Reads`]: a poor estimate or choice only costs time.

mod arrange;
mod choose;
mod count;
mod glance;
mod inventory;
mod lattice;
mod reads;
mod size;
mod sketch;
mod workload;

pub use arrange::arrange;
pub use choose::Chooser;
pub use count::{Counter, Estimate, guess_cells};
pub use glance::extrapolate_cells;
pub use inventory::{Held, Inventory, Source, cuboid_id};
pub use lattice::{Lattice, coarsest};
pub use reads::{Bin, Reads};
pub use size::{Candidate, Measure, Sizer};
pub use workload::{Demand, Workload};
