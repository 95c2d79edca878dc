//! Deleting rows by patching the paths above them.
//!
//! A leaf that loses rows is summed up again from the rows that are left, and each node above it
//! from its children. Nothing is ever subtracted, so minimums and maximums stay right and sums stay
//! exact. The stored marginals are kept, and widened by the share that is gone.

use std::sync::Arc;

use pcube_bounds::{Envelope, Sums, Verdict};
use pcube_format::v1::Deletions;
use pcube_model::{Expr, Result, Summarize};

use crate::{
    Segment, View,
    format::Extent,
    kernels::{self, Mask},
    read::{Leaf, NodeRef, SegmentReader},
    view::Patch,
};

/// What a delete does to a node.
enum Fate {
    Spared,
    Emptied,
    /// It is a leaf, and keeps just these rows.
    Left(Box<Mask>),
    /// It is an inner node, and each child is judged in turn.
    Split,
}

impl View {
    /// The view without the rows that pass `filter`, and the envelope of those rows.
    pub fn delete(&self, filter: Option<&Expr>) -> Result<(Self, Envelope)> {
        if self.is_summarized() {
            return self.delete_cells(filter);
        }
        let (reader, predicate) = SegmentReader::filtered(self, filter, self.stored_columns())?;
        let after = self.pruned(&reader, &|node| {
            Ok(match (predicate.judge(&node), node.leaf()) {
                (Verdict::None, _) => Fate::Spared,
                (Verdict::All, _) => Fate::Emptied,
                (Verdict::Some, None) => Fate::Split,
                (Verdict::Some, Some(leaf)) => {
                    let mut left = leaf.live();
                    left.subtract(leaf.select(&predicate)?.planes());
                    Fate::Left(Box::new(left))
                }
            })
        })?;
        if after.rows() == self.rows() {
            return Ok((after, Envelope::default()));
        }
        let mut removed = self.summaries()?;
        removed.remove(&after.summaries()?);
        Ok((after, removed))
    }

    /// The view without the rows and cells that `summarize` replaces, and their envelope.
    pub fn without(&self, summarize: &Summarize) -> Result<(Self, Envelope)> {
        if !self.is_summarized() {
            return self.delete(summarize.filter.as_ref());
        }
        self.without_cells(summarize)
    }

    /// Which rows are deleted, for [`restore`](Self::restore). They carry no checksum of their own.
    pub fn deletions(&self) -> Vec<u8> {
        if self.is_summarized() {
            return self.cell_deletions();
        }
        let planes =
            |patch: &Patch| patch.live.as_ref().map_or(Vec::new(), |live| live.planes().to_vec());
        let patches = self.patches.iter().flatten();
        let deletions: Deletions =
            patches.map(|(&node, patch)| (node, (patch.rows > 0).then(|| planes(patch)))).collect();
        postcard::to_stdvec(&deletions).expect("numbers can always be written to memory")
    }

    /// The view of this segment that gave these [`deletions`](Self::deletions).
    pub fn restore(segment: Arc<Segment>, deletions: &[u8]) -> Result<Self> {
        if !segment.header.blocks.is_empty() {
            return Self::new(segment).restore_cells(deletions);
        }
        let damaged = || segment.file.corrupt("its list of deleted rows does not fit it");
        let deletions: Deletions = postcard::from_bytes(deletions).map_err(|_| damaged())?;
        let whole = Self::new(segment.clone());
        if deletions.is_empty() {
            return Ok(whole);
        }
        let (reader, _) = SegmentReader::filtered(&whole, None, whole.stored_columns())?;
        whole.pruned(&reader, &|node| {
            Ok(match (deletions.get(&node.id), node.leaf()) {
                (None, _) => Fate::Spared,
                (Some(None), _) => Fate::Emptied,
                (Some(Some(_)), None) => Fate::Split,
                (Some(Some(planes)), Some(leaf)) => {
                    let mut left = leaf.live();
                    if planes.len() != left.planes().len() {
                        return Err(damaged());
                    }
                    left.intersect(planes);
                    Fate::Left(Box::new(left))
                }
            })
        })
    }

    fn pruned(
        &self,
        reader: &SegmentReader,
        fate: &dyn Fn(NodeRef<'_>) -> Result<Fate>,
    ) -> Result<Self> {
        let mut after = self.clone();
        after.prune(reader.node(0), fate)?;
        Ok(after)
    }

    /// Patches the node if it loses rows, and returns the patch.
    fn prune(
        &mut self,
        node: NodeRef<'_>,
        fate: &dyn Fn(NodeRef<'_>) -> Result<Fate>,
    ) -> Result<Option<Arc<Patch>>> {
        let columns = self.stored_columns();
        let patch = match (if node.is_empty() { Fate::Spared } else { fate(node)? }, node.leaf()) {
            (Fate::Spared, _) => return Ok(None),
            (Fate::Emptied, _) => Patch::EMPTY,
            (Fate::Left(left), _) if left.count() == node.live_rows() as usize => return Ok(None),
            (Fate::Left(left), Some(leaf)) => Patch::of_leaf(leaf, left, columns)?,
            (Fate::Left(_) | Fate::Split, _) => {
                let children: Vec<_> =
                    node.children().map(|child| node.reader.node(child)).collect();
                let patches = children.iter().map(|&child| self.prune(child, fate));
                let patches = patches.collect::<Result<Vec<_>>>()?;
                if patches.iter().all(Option::is_none) {
                    return Ok(None);
                }
                let patched = children.into_iter().zip(&patches);
                let now = patched
                    .map(|(child, new)| NodeRef { patch: new.as_deref().or(child.patch), ..child });
                Patch::of_children(&now.collect::<Vec<_>>(), columns)
            }
        };
        let patch = Arc::new(patch);
        self.patches.get_or_insert_default().insert(node.id, patch.clone());
        Ok(Some(patch))
    }
}

impl Patch {
    const EMPTY: Self = Self { rows: 0, live: None, columns: Vec::new() };

    fn of_leaf(leaf: Leaf<'_>, left: Box<Mask>, columns: usize) -> Result<Self> {
        if left.is_empty() {
            return Ok(Self::EMPTY);
        }
        let column = |column: usize| {
            let Some(packed) = leaf.packed(column)? else {
                return Ok((Extent::default(), leaf.node.sums(column)));
            };
            let present = packed.present(&left);
            let data_type = packed.stored.data_type;
            let mut extent = Extent { present: present.count() as u32, ..Extent::default() };
            if extent.present > 0 {
                let end = |greatest| kernels::extreme(packed.offsets, &present, greatest);
                [extent.lo, extent.hi] =
                    [false, true].map(|greatest| packed.extent.lo.saturating_add(end(greatest)));
            }
            let values = data_type.is_numeric().then(|| leaf.column(column, data_type, &present));
            Ok((extent, values.transpose()?.as_ref().map(Sums::of)))
        };
        let columns = (0..columns).map(column).collect::<Result<_>>()?;
        Ok(Self { rows: left.count() as u32, live: Some(left), columns })
    }

    fn of_children(children: &[NodeRef<'_>], columns: usize) -> Self {
        let left = || children.iter().filter(|child| !child.is_empty());
        let column = |column: usize| {
            let parts = left().map(|child| (child.extent(column), child.sums(column)));
            parts.reduce(|(mut extent, mut sums), (more_extent, more_sums)| {
                extent.merge(&more_extent);
                sums.as_mut().zip(more_sums).into_iter().for_each(|(sums, more)| sums.merge(&more));
                (extent, sums)
            })
        };
        let rows = left().map(NodeRef::live_rows).sum();
        Self { rows, live: None, columns: (0..columns).filter_map(column).collect() }
    }
}
