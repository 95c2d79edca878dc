//! A node of the tree, as it stands after a view's deletions.

use std::ops::Range;

use pcube_bounds::{
    AggregateState, Moments, NumericStats, Region, Share, Span, Summary, Sums, Verdict, Weight,
};
use pcube_model::{AggregateFunction, Value};

use super::{
    code_set::CodeSet,
    reader::{BoundTest, SegmentReader, Slot},
};
use crate::{
    StoredColumn,
    format::{Extent, Node, NodeSums},
    kernels::prefetch,
    view::Patch,
};

/// A node of a reader's view.
#[derive(Clone, Copy)]
pub struct NodeRef<'a> {
    /// The reader that it belongs to.
    pub reader: &'a SegmentReader,
    /// Its position in breadth-first order. The root's is zero.
    pub id: u32,
    /// The node as it was written, before any deletion.
    pub stored: Node,
    pub(crate) patch: Option<&'a Patch>,
}

impl SegmentReader {
    /// The node at this position.
    #[inline(always)]
    pub fn node(&self, id: u32) -> NodeRef<'_> {
        let stored = self.view().segment().nodes[id as usize];
        NodeRef { reader: self, id, stored, patch: self.view().patch(id) }
    }
}

impl<'a> NodeRef<'a> {
    /// How many of its rows are not deleted.
    #[inline]
    pub fn live_rows(&self) -> u32 {
        self.patch.map_or(self.stored.rows, |patch| patch.rows)
    }

    /// Whether all of its rows are deleted. The nodes below such a one must not be read.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.live_rows() == 0
    }

    /// The positions of its children.
    #[inline]
    pub fn children(&self) -> Range<u32> {
        self.stored.first_child..self.stored.first_child + self.stored.children
    }

    /// Prefetches what judging its children will read. A walk of the tree otherwise misses the
    /// cache once for each column of each node.
    #[inline]
    pub fn prefetch_children(&self) {
        for slot in &self.reader.columns {
            if let Slot::Stored(stored) = slot {
                prefetch(&stored.extents[self.child_positions()]);
            }
        }
    }

    /// Prefetches what bounding its children's sums of `columns` will read.
    pub fn prefetch_bounds(&self, columns: &[usize]) {
        for stored in columns.iter().filter_map(|&column| self.reader.column(column)) {
            prefetch(stored.figures.get(self.child_positions()).unwrap_or_default());
        }
        let children = &self.reader.view().segment().nodes[self.child_positions()];
        for set in self.cutting_sets() {
            children.iter().for_each(|child| set.prefetch(child.marginals));
        }
    }

    #[inline]
    fn child_positions(&self) -> Range<usize> {
        self.children().start as usize..self.children().end as usize
    }

    /// The code sets of the tests that some of its rows pass and others fail.
    #[inline]
    pub(super) fn cutting_sets(&self) -> impl Iterator<Item = &'a CodeSet> {
        self.reader.tests.iter().filter_map(|test| match test {
            BoundTest::Codes(set)
                if set.judge(&self.extent(set.column), self.live_rows()) == Verdict::Some =>
            {
                Some(set)
            }
            _ => None,
        })
    }

    /// The range of its codes in this column.
    #[inline(always)]
    pub fn extent(&self, column: usize) -> Extent {
        match self.patch {
            Some(patch) => {
                patch.columns.get(column).map_or_else(Extent::default, |(extent, _)| *extent)
            }
            None => self
                .reader
                .column(column)
                .map_or_else(Extent::default, |c| c.extents[self.id as usize]),
        }
    }

    pub(crate) fn sums(&self, column: usize) -> Option<Sums> {
        match self.patch {
            Some(patch) => patch.columns.get(column)?.1.clone(),
            None => self.reader.column(column)?.sums(self.id as usize),
        }
    }

    pub(crate) fn summary(&self, column: usize) -> Summary {
        let Span { lo, hi, .. } = self.span(column);
        let (least, most) = (lo.unwrap_or(Value::Null), hi.unwrap_or(Value::Null));
        Summary { present: self.present(column), least, most, sums: self.sums(column) }
    }

    /// What is left of the weight that the stored marginals were measured on.
    fn kept(&self, weight: Weight) -> Option<f64> {
        let then = Self { patch: None, ..*self };
        let measure = |node: &Self| match weight {
            Weight::Rows => Some(node.rows() as f64),
            Weight::Present(column) => Some(node.present(column) as f64),
            Weight::Positive(column) => Some(node.numeric_stats(column)?.positive),
            Weight::Negative(column) => Some(node.numeric_stats(column)?.negative),
        };
        Some(measure(self)? / measure(&then)?)
    }

    /// How much of the weight has its code in the set.
    #[inline]
    pub fn share_in(&self, set: &CodeSet, weight: Weight) -> Share {
        let known = || {
            let weights = &self.reader.view().segment().header.weights;
            let share =
                set.share(self.stored.marginals, weights.iter().position(|&kept| kept == weight)?)?;
            Some(if self.patch.is_some() {
                share.after_deleting(self.kept(weight)?)
            } else {
                share
            })
        };
        known().unwrap_or(Share::UNKNOWN)
    }

    /// The verdict of a test on the rows whose `column` lies in `extent`, if it tests that column.
    #[inline]
    pub fn judge_within(&self, test: usize, column: usize, extent: &Extent) -> Option<Verdict> {
        match &self.reader.tests[test] {
            BoundTest::Codes(set) if set.column == column => Some(set.judge(extent, 1)),
            _ => None,
        }
    }

    #[inline]
    fn figures(&self, column: usize, stored: &StoredColumn) -> Option<NodeSums> {
        let Some(patch) = self.patch else { return stored.figures.get(self.id as usize).copied() };
        let Sums { total, positive, negative, moments } = patch.columns.get(column)?.1.as_ref()?;
        let positive = *positive;
        let negative = *negative;
        let squares = moments.squares;
        Some(NodeSums { sum: total.to_f64(), positive, negative, squares, ..NodeSums::default() })
    }
}

impl Region for NodeRef<'_> {
    #[inline]
    fn rows(&self) -> u64 {
        self.live_rows().into()
    }

    #[inline]
    fn present(&self, column: usize) -> u64 {
        self.extent(column).present.into()
    }

    #[inline]
    fn span(&self, column: usize) -> Span {
        let Extent { lo, hi, present, .. } = self.extent(column);
        let stored = self.reader.column(column).filter(|_| present > 0);
        let [lo, hi] = [lo, hi].map(|code| stored.map(|stored| stored.coding.value(code)));
        Span { lo, hi, value: present > 0, null: present < self.live_rows() }
    }

    #[inline]
    fn constant(&self, column: usize) -> Option<Value> {
        match self.extent(column) {
            Extent { present: 0, .. } => Some(Value::Null),
            Extent { lo, hi, present, .. } if lo == hi && present == self.live_rows() => {
                Some(self.reader.column(column)?.coding.value(lo))
            }
            _ => None,
        }
    }

    #[inline(always)]
    fn judge(&self, test: usize) -> Verdict {
        match &self.reader.tests[test] {
            BoundTest::Codes(set) => set.judge(&self.extent(set.column), self.live_rows()),
            BoundTest::General(test) => test.judge(&|column| self.span(column)),
        }
    }

    #[inline]
    fn share(&self, test: usize, weight: Weight) -> Share {
        match &self.reader.tests[test] {
            BoundTest::Codes(set) => self.share_in(set, weight),
            BoundTest::General(_) => Share::UNKNOWN,
        }
    }

    #[inline]
    fn numeric_stats(&self, column: usize) -> Option<NumericStats> {
        let stored = self.reader.column(column)?;
        let extent = self.extent(column);
        let NodeSums { sum, positive, negative, squares, .. } = self.figures(column, stored)?;
        let [least, most] = [extent.lo, extent.hi].map(|code| stored.coding.number(code));
        Some(NumericStats { least, most, sum, positive, negative, squares })
    }

    fn moments(&self, column: usize) -> Option<Moments> {
        Some(self.sums(column)?.moments)
    }

    #[inline]
    fn state(&self, function: AggregateFunction, column: usize) -> Option<AggregateState> {
        use AggregateFunction as F;
        let stored = self.reader.column(column)?;
        match function {
            F::Count => Some(AggregateState::Count(self.present(column))),
            F::Sum | F::Avg if self.patch.is_none() => {
                Some(AggregateState::Sum(self.present(column), stored.total(self.id as usize)))
            }
            _ => self.summary(column).state(function),
        }
    }
}
