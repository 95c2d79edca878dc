//! A segment less its deleted rows.

use std::sync::Arc;

use pcube_bounds::Sums;

use crate::{
    Segment,
    format::{BlockHeader, Extent},
    kernels::Mask,
};

/// A segment as one version of its table sees it. Views are immutable and cheap to clone; a delete
/// makes a new one that shares all but the paths that it changed.
#[derive(Clone, Debug)]
pub struct View {
    segment: Arc<Segment>,
    pub(crate) patches: Option<imbl::OrdMap<u32, Arc<Patch>>>,
    /// What is left of a summarized segment's blocks, once some cells are removed.
    pub(crate) blocks: Option<Arc<[BlockHeader]>>,
}

/// What stands in for a node once rows below it are deleted.
#[derive(Debug)]
pub(crate) struct Patch {
    pub rows: u32,
    /// For a leaf, the rows that are left.
    pub live: Option<Box<Mask>>,
    /// Each column's box and sums over the rows that are left. Empty when none is.
    pub columns: Vec<(Extent, Option<Sums>)>,
}

impl View {
    /// All of the segment's rows.
    pub fn new(segment: Arc<Segment>) -> Self {
        Self { segment, patches: None, blocks: None }
    }

    /// The segment that it reads.
    #[inline]
    pub fn segment(&self) -> &Arc<Segment> {
        &self.segment
    }

    /// How many rows are not deleted.
    pub fn rows(&self) -> u64 {
        if let Some(blocks) = &self.blocks {
            return blocks.iter().map(|header| header.rows).sum();
        }
        self.patch(0).map_or(self.segment.rows(), |root| root.rows.into())
    }

    /// How many rows are deleted.
    pub fn deleted_rows(&self) -> u64 {
        self.segment.rows() - self.rows()
    }

    #[inline]
    pub(crate) fn patch(&self, node: u32) -> Option<&Patch> {
        Some(self.patches.as_ref()?.get(&node)?)
    }

    pub(crate) fn stored_columns(&self) -> usize {
        self.segment.header.columns.len()
    }

    /// Whether it holds cells in place of rows.
    #[inline]
    pub fn is_summarized(&self) -> bool {
        !self.segment.header.blocks.is_empty()
    }

    /// Its blocks of summarized cells.
    pub fn blocks(&self) -> &[BlockHeader] {
        self.blocks.as_deref().unwrap_or(&self.segment.header.blocks)
    }

    /// How many nodes its deletions have changed.
    pub fn patched_nodes(&self) -> usize {
        self.patches.as_ref().map_or(0, imbl::OrdMap::len)
    }
}
