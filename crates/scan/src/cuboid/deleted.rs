//! The cuboid cells that a view's deletions have made stale.
//!
//! A cuboid is never patched. Until the segment is packed again, the cells inside one box around
//! the deleted rows are left to the rows, which do know of the deletions.

use pcube_model::{Cuboid, Expr, Level, Result, Value};
use pcube_segment::{View, format::Extent, read::SegmentReader};

use super::rewrite::within;

/// Finding the box costs a look at each patched node, which past this many is not worth it.
pub(super) const MAX_PATCHES: usize = 1024;

/// A condition that the view's deleted rows meet, and that is constant in each of the cuboid's
/// cells. With it, the share of each level's range that it spans.
pub(super) fn spoiled(view: &View, cuboid: &Cuboid) -> Result<(Expr, Vec<f64>)> {
    let columns: Vec<usize> = cuboid.levels.iter().map(|level| level.column).collect();
    let reader = SegmentReader::new(view.clone(), &[], &columns)?;
    let side = |&level: &Level| {
        let extent = reader.deleted_extent(level.column)?;
        side(&reader, level, extent, u64::from(extent.present) < view.deleted_rows())
    };
    let (sides, shares) =
        cuboid.levels.iter().map(side).collect::<Result<Vec<_>>>()?.into_iter().unzip();
    Ok((Expr::and(sides)?, shares))
}

/// One level's part of that condition, for deleted rows in `extent`, and its share of the range.
fn side(
    reader: &SegmentReader,
    level: Level,
    extent: Extent,
    has_nulls: bool,
) -> Result<(Expr, f64)> {
    let Some(stored) = reader.column(level.column) else { return Ok((Expr::boolean(true), 1.0)) };
    let column = Expr::column(level.column, stored.data_type);
    let mut ways = Vec::from_iter(has_nulls.then(|| column.clone().is_null()));
    if extent.present > 0 {
        let first = level.grain.start(stored.coding.value(extent.lo), stored.data_type);
        let last = match stored.coding.value(extent.hi) {
            Value::Int(int) => Value::Int(level.grain.bin(int, stored.data_type).1),
            other => other,
        };
        ways.push(within(column, first, last)?);
    }
    let span = |extent: Extent| (extent.hi - extent.lo) as f64 + 1.0;
    Ok((Expr::or(ways)?, span(extent) / span(stored.extents[0])))
}
