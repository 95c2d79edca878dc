//! A segment less its deleted rows.

use std::sync::Arc;

use pcube_bounds::{Bucket, Envelope, Histogram, Sums};
use pcube_model::{Batch, Expr, Layout, Result};

use crate::{
    Outline, Segment,
    kernels::Mask,
    read::Reader,
    segment::format::{Extent, Rank},
};

/// A segment as one version of its table sees it. Views are immutable and cheap to clone; a delete
/// makes a new one that shares all but the paths that it changed.
#[derive(Clone, Debug)]
pub struct View {
    segment: Arc<Segment>,
    pub(crate) patches: Option<imbl::OrdMap<u32, Arc<Patch>>>,
    /// What is left of a summarized segment's blocks, once some cells are removed.
    pub(crate) outlines: Option<Arc<[Outline]>>,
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
        Self { segment, patches: None, outlines: None }
    }

    /// The segment that it reads.
    #[inline]
    pub fn segment(&self) -> &Arc<Segment> {
        &self.segment
    }

    /// How many rows are not deleted.
    pub fn rows(&self) -> u64 {
        if let Some(outlines) = &self.outlines {
            return outlines.iter().map(|outline| outline.rows).sum();
        }
        self.patch(0).map_or(self.segment.rows(), |root| root.rows.into())
    }

    /// How many are.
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

    /// An envelope of its rows that has no marginals.
    pub(crate) fn summaries(&self) -> Result<Envelope> {
        self.envelope_with(Vec::new())
    }

    fn envelope_with(&self, histograms: Vec<Histogram>) -> Result<Envelope> {
        if self.rows() == 0 {
            return Ok(Envelope::default());
        }
        let (reader, _) = Reader::filtered(self, None, self.stored_columns())?;
        let summaries = (0..self.stored_columns()).map(|column| reader.node(0).summary(column));
        Ok(Envelope::new(self.rows(), summaries.collect(), histograms))
    }

    /// The envelope of its rows.
    pub fn envelope(&self) -> Result<Envelope> {
        if self.is_summarized() {
            return Ok(self.cell_envelope());
        }
        let mut histograms = Vec::new();
        for column in self.segment.header.dimensions.iter().map(|dimension| dimension.column) {
            let (Some(stored), Some(dimension)) =
                (self.segment.column(column)?, self.segment.dimension(column)?)
            else {
                continue;
            };
            let bucket = |&Rank { lo, hi, rows }: &Rank| {
                (rows > 0).then(|| Bucket {
                    least: stored.coding.value(lo),
                    most: stored.coding.value(hi),
                    rows,
                })
            };
            let nulls = self.segment.rows() - u64::from(stored.extents[0].present);
            histograms.push(Histogram::new(
                column,
                nulls,
                dimension.ranks.iter().filter_map(bucket).collect(),
            ));
        }
        self.envelope_with(histograms)
    }

    /// The rows that pass `filter`, a leaf at a time. It reads only the leaves that may hold some.
    /// It fails if some were summarized.
    pub fn batches(
        &self,
        layout: &Layout,
        filter: Option<&Expr>,
    ) -> impl Iterator<Item = Result<Batch>> + use<> {
        let (types, mut stack) = (layout.types.clone(), vec![0]);
        let prepared = self
            .check_no_cell_matches(filter)
            .and_then(|()| Reader::filtered(self, filter, types.len()));
        std::iter::from_fn(move || {
            let next = match &prepared {
                Ok((reader, predicate)) => reader.next_leaf(predicate, &mut stack),
                Err(error) => stack.pop().map_or(Ok(None), |_| Err(error.clone())),
            };
            Some(next.transpose()?.and_then(|(leaf, rows)| leaf.batch(&types, &rows)))
        })
    }
}
