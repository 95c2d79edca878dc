//! Pre-aggregates inside a segment.
//!
//! A cuboid is a small segment of its own, nested in the file of the rows that it sums up, so it
//! is written, checked, replicated and dropped with them and cannot go stale. Its rows are cells,
//! sorted by their levels, with these columns:
//!
//! ```text
//! each level    the first value of the cell's bin
//! count         the cell's rows
//! each measure  [values that are not NULL]  sum  [least  greatest]
//! ```
//!
//! So a scan of them runs on the same tree and kernels as any other.

mod cells;
mod models;
mod pack;

use pcube_cube::{Held, Inventory, cuboid_id};
use pcube_model::Result;

pub(crate) use self::pack::{pack, weigh};
pub use self::{
    cells::{MAX_LEAF_CELLS, SUM_TYPE},
    models::decode,
};
use crate::{View, format::CuboidHeader};

/// The sizes of the views' segments and of their cuboids.
pub fn inventory(views: &[View]) -> Result<Inventory> {
    let mut all = Inventory::default();
    for segment in views.iter().map(View::segment) {
        let held = |(at, header): (usize, &CuboidHeader)| {
            let cells = segment.cuboid(at)?;
            let levels = &cells.header.columns[..header.contents.count_column()];
            Ok(Held {
                id: cuboid_id(&header.contents.cube, &header.contents.cuboid),
                rows: segment.rows(),
                cells: header.cells(),
                bytes: header.bytes(),
                coordinate_bytes: levels.iter().map(|level| level.planes.bytes()).sum(),
            })
        };
        let cuboids = segment.cuboids().iter().enumerate().map(held);
        let cuboids = cuboids.collect::<Result<Vec<_>>>()?;
        let nested: u64 = cuboids.iter().map(|held| held.bytes).sum();
        all.merge(Inventory {
            bytes: (segment.bytes().len() as u64).saturating_sub(nested),
            cuboids,
        });
    }
    Ok(all)
}
