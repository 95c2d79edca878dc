//! Scanning the blocks of a summarized segment.
//!
//! To a scan, a block is a node that takes one step to refine. That step settles what its cells can
//! settle, and leaves bounds that are final for the rest.

use pcube_bounds::{AggregateBounds, BoundsByKey, GroupBounds, Verdict};
use pcube_exec::GroupTable;
use pcube_model::{Result, Scan};
use pcube_segment::{
    View,
    summarized::{BlockScan, CellGroup},
};

/// A scan, ready for each block of one view.
#[derive(Default)]
pub(crate) struct BlockScans {
    /// One for each recipe.
    scans: Vec<BlockScan>,
    /// For each block, the position of its scan.
    of_block: Vec<usize>,
}

impl BlockScans {
    pub fn new(scan: &Scan, view: &View) -> Result<Self> {
        let mut all = Self::default();
        for header in view.blocks() {
            let known = all.scans.iter().position(|scan| scan.recipe == header.recipe);
            all.of_block.push(known.unwrap_or(all.scans.len()));
            if known.is_none() {
                all.scans.push(BlockScan::new(scan, &header.recipe)?);
            }
        }
        Ok(all)
    }

    /// Settles a block by its header if that can be done, and otherwise bounds it.
    pub fn visit(&self, view: &View, block: usize, groups: &mut GroupTable) -> Option<GroupBounds> {
        let whole = CellGroup::whole(&self.scans[self.of_block[block]], &view.blocks()[block]);
        settle_or_bound(&whole, groups)
    }

    /// Adds all that a block's cells can tell: what is exact to `groups`, and the rest to `bounds`.
    pub fn refine(
        &self,
        view: &View,
        block: usize,
        groups: &mut GroupTable,
        bounds: &mut BoundsByKey,
    ) -> Result<()> {
        let scan = &self.scans[self.of_block[block]];
        CellGroup::for_each_in(view, &view.blocks()[block], scan, |cells| {
            if let Some(mut rest) = settle_or_bound(cells, groups) {
                settle_some(cells, &mut rest, groups);
                bounds.add(&rest);
            }
        })
    }
}

fn settle_or_bound(cells: &CellGroup<'_>, groups: &mut GroupTable) -> Option<GroupBounds> {
    let residual =
        cells.scan.compiled.settle(cells, |key, states| groups.merge_group(key, states))?;
    Some(cells.bound(&residual))
}

/// Settles those aggregates that the cells know exactly, and takes them out of the `bounds`.
fn settle_some(cells: &CellGroup<'_>, bounds: &mut GroupBounds, groups: &mut GroupTable) {
    let compiled = &cells.scan.compiled;
    let Some(key) = cells.key().filter(|_| compiled.scan.listing.is_none()) else { return };
    let group = groups.find(&key);
    for (at, aggregate) in compiled.scan.aggregates.iter().enumerate() {
        if compiled.aggregate_filters[at].judge(cells) == Verdict::All
            && let Some(state) = cells.exact_state(aggregate)
        {
            groups.merge(group, at, &state);
            bounds.aggregates[at] = AggregateBounds::default();
        }
    }
}
