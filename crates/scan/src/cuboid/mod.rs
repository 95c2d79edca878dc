//! Scanning a segment by way of its cuboids.
//!
//! The scan is rewritten to read a cuboid's cells, and its reports are translated back. Cells that
//! the scan cuts through, or that have lost a row, form the *boundary*, and are left to the rows.

mod cost;
mod decoded;
mod deleted;
mod rewrite;
mod route;
mod translate;

pub use self::decoded::DecodedCuboids;
pub(crate) use self::{
    cost::leaves_to_scan,
    route::{CuboidPlanner, CuboidRoute, ModelledRoute},
    translate::Translation,
};
