//! The cells that a view's deletions have spoiled.
//!
//! A cuboid is never patched. Until the segment is packed again, the cells inside one box around
//! the deleted rows are left to the rows, which do know of the deletions.

use pcube_model::{Cuboid, Expr, Level, Result, Value};

use super::rewrite::within;
use crate::{
    View,
    kernels::{self, Mask},
    read::{Leaf, NodeRef, Reader},
    segment::format::Extent,
};

/// Finding the box costs a look at each patched node, which past this many is not worth it.
pub(super) const MAX_PATCHES: usize = 1024;

/// A condition that the view's deleted rows meet, and that is constant in each of the cuboid's
/// cells. With it, the share of each level's range that it spans.
pub(super) fn spoiled(view: &View, cuboid: &Cuboid) -> Result<(Expr, Vec<f64>)> {
    let columns: Vec<usize> = cuboid.levels.iter().map(|level| level.column).collect();
    let reader = Reader::new(view.clone(), &[], &columns)?;
    let side = |&level: &Level| {
        let mut extent = Extent::default();
        widen(reader.node(0), level.column, &mut extent)?;
        side(&reader, level, extent, u64::from(extent.present) < view.deleted_rows())
    };
    let (sides, shares) =
        cuboid.levels.iter().map(side).collect::<Result<Vec<_>>>()?.into_iter().unzip();
    Ok((Expr::and(sides)?, shares))
}

fn side(reader: &Reader, level: Level, extent: Extent, has_nulls: bool) -> Result<(Expr, f64)> {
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

/// Widens `extent` to the column's values in the rows that are deleted below `node`.
fn widen(node: NodeRef<'_>, column: usize, extent: &mut Extent) -> Result<()> {
    match (node.patch, node.leaf()) {
        (None, _) => {}
        (Some(_), _) if node.is_empty() => {
            extent.merge(&NodeRef { patch: None, ..node }.extent(column))
        }
        (Some(_), Some(leaf)) => extent.merge(&deleted_from(leaf, column)?),
        (Some(_), None) => {
            node.children().try_for_each(|child| widen(node.reader.node(child), column, extent))?;
        }
    }
    Ok(())
}

fn deleted_from(leaf: Leaf<'_>, column: usize) -> Result<Extent> {
    let Some(packed) = leaf.packed(column)? else { return Ok(Extent::default()) };
    let mut deleted = Mask::full(leaf.node.stored.rows as usize);
    deleted.subtract(leaf.live().planes());
    let deleted = packed.present(&deleted);
    let mut extent = Extent { present: deleted.count() as u32, ..Extent::default() };
    if extent.present > 0 {
        let end = |greatest| {
            packed.extent.lo.saturating_add(kernels::extreme(packed.offsets, &deleted, greatest))
        };
        (extent.lo, extent.hi) = (end(false), end(true));
    }
    Ok(extent)
}
