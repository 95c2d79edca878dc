//! Refining nodes, on one thread.

use pcube_exec::pace;
use pcube_model::Result;
use pcube_segment::read::{Leaf, NodeRef};
use smallvec::smallvec;

use crate::state::{FrontierNode, GlobalState, LocalState, NodeId};

/// A node that is to be refined, and its width.
pub(crate) type WideNode = (NodeId, f32);

/// Goes depth first, and so in storage order, through all that is at least as wide as `threshold`.
pub(crate) struct Walk<'a> {
    pub global: &'a GlobalState,
    pub local: &'a mut LocalState,
    /// At zero, nodes are refined without being bounded first.
    pub threshold: f32,
    /// If set, wide nodes go here in place of being refined, for any thread to take.
    pub set_aside: Option<&'a mut Vec<WideNode>>,
}

impl<'a> Walk<'a> {
    /// A walk that leaves every node that it visits on the frontier, unless it settles.
    pub fn one_step(global: &'a GlobalState, local: &'a mut LocalState) -> Self {
        Self { global, local, threshold: f32::INFINITY, set_aside: None }
    }

    /// Visits the root of each view, and then each summarized block.
    pub fn visit_roots(&mut self) -> Result<()> {
        let readers = (0..).zip(&self.global.readers);
        let roots = readers.clone().map(|(reader, _)| NodeId { reader, node: 0 });
        let blocks = readers.flat_map(|(reader, read)| {
            (1..=read.view().blocks().len() as u32).map(move |node| NodeId { reader, node })
        });
        roots.chain(blocks).try_for_each(|id| self.visit(id))
    }

    /// Settles a node, or refines it, or leaves it on the frontier.
    pub fn visit(&mut self, id: NodeId) -> Result<()> {
        self.local.stats.nodes_read += 1;
        if let Some(block) = self.global.block(id) {
            self.visit_block(id, block);
            return Ok(());
        }
        let prepared = &self.global.prepared;
        let compiled = &prepared.compiled;
        let node = self.node(id);
        let groups = &mut self.local.groups;
        let Some(residual) = compiled.settle(&node, |key, states| groups.merge_group(key, states))
        else {
            return Ok(());
        };
        if self.local.listed.has_no_use_for(&compiled.scan, &node) {
            return Ok(());
        }
        if self.threshold == 0.0 {
            return self.refine_or_set_aside(id, f32::INFINITY);
        }
        let whole = compiled.bound(&node, &residual);
        if whole.rows.hi == 0 {
            return Ok(());
        }
        let width = whole.width();
        let is_mixed = whole.is_mixed() && compiled.scan.listing.is_none();
        if pace::refines(self.threshold, width, is_mixed && node.leaf().is_some()) {
            return self.refine_or_set_aside(id, width);
        }
        let by_group = is_mixed
            .then(|| prepared.aggregator.bound_groups(compiled, &node, &residual, &whole.keys));
        let bounds = by_group.transpose()?.flatten().unwrap_or_else(|| smallvec![whole]);
        self.local.frontier.push(FrontierNode { id, width: width.min(f32::MAX), bounds });
        Ok(())
    }

    /// Takes one step: scans a leaf or a block, or visits a node's children.
    pub fn refine(&mut self, id: NodeId) -> Result<()> {
        self.local.steps += 1;
        if let Some(block) = self.global.block(id) {
            return self.refine_block(id, block);
        }
        let node = self.node(id);
        if let Some(leaf) = node.leaf() {
            return self.scan_leaf(id, leaf);
        }
        node.prefetch_children();
        if self.threshold > 0.0 {
            node.prefetch_bounds(&self.global.prepared.columns);
        }
        node.children().try_for_each(|node| self.visit(NodeId { node, ..id }))
    }

    #[inline(always)]
    fn node(&self, id: NodeId) -> NodeRef<'a> {
        self.global.readers[id.reader as usize].node(id.node)
    }

    fn refine_or_set_aside(&mut self, id: NodeId, width: f32) -> Result<()> {
        match &mut self.set_aside {
            Some(wide) => wide.push((id, width)),
            None => self.refine(id)?,
        }
        Ok(())
    }

    fn scan_leaf(&mut self, id: NodeId, leaf: Leaf<'_>) -> Result<()> {
        let prepared = &self.global.prepared;
        let compiled = &prepared.compiled;
        let LocalState { groups, by_codes, listed, stats, .. } = self.local;
        stats.rows_read += u64::from(leaf.node.live_rows());
        leaf.prefetch(&prepared.columns);
        let rows = leaf.select(&compiled.filter)?;
        match &compiled.scan.listing {
            _ if rows.is_empty() => Ok(()),
            Some(listing) => listed.add(&compiled.scan.keys, listing, leaf, rows),
            None => prepared.aggregator.add(
                compiled,
                leaf,
                &rows,
                groups,
                &mut by_codes[id.reader as usize],
            ),
        }
    }

    fn visit_block(&mut self, id: NodeId, block: usize) {
        let reader = id.reader as usize;
        let view = self.global.readers[reader].view();
        let bounds = self.global.blocks[reader].visit(view, block, &mut self.local.groups);
        if let Some(bounds) = bounds.filter(|bounds| bounds.rows.hi > 0) {
            let width = bounds.width().min(f32::MAX);
            self.local.frontier.push(FrontierNode { id, width, bounds: smallvec![bounds] });
        }
    }

    fn refine_block(&mut self, id: NodeId, block: usize) -> Result<()> {
        let reader = id.reader as usize;
        let view = self.global.readers[reader].view();
        let LocalState { groups, summarized, stats, .. } = self.local;
        stats.nodes_read += u64::from(view.blocks()[block].cells);
        self.global.blocks[reader].refine(view, block, groups, summarized)
    }
}
