//! The box around a view's deleted rows.

use pcube_model::Result;

use super::{leaf::Leaf, node::NodeRef, reader::SegmentReader};
use crate::{
    format::Extent,
    kernels::{self, Mask},
};

impl SegmentReader {
    /// The range of a column's codes in the rows that are deleted. It visits each patched node.
    pub fn deleted_extent(&self, column: usize) -> Result<Extent> {
        let mut extent = Extent::default();
        widen(self.node(0), column, &mut extent)?;
        Ok(extent)
    }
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
