//! A view's rows, decoded whole.

use pcube_model::{Batch, Expr, Layout, Result};

use crate::{View, read::SegmentReader};

impl View {
    /// The rows that pass `filter`, a leaf at a time. It reads only the leaves that may hold some.
    /// It fails if some were summarized.
    pub fn batches(
        &self,
        layout: &Layout,
        filter: Option<&Expr>,
    ) -> impl Iterator<Item = Result<Batch>> + use<> {
        let types = layout.types.clone();
        let mut stack = vec![0];
        let prepared = self
            .check_no_cell_matches(filter)
            .and_then(|()| SegmentReader::filtered(self, filter, types.len()));
        std::iter::from_fn(move || {
            let next = match &prepared {
                Ok((reader, predicate)) => reader.next_leaf(predicate, &mut stack),
                Err(error) => stack.pop().map_or(Ok(None), |_| Err(error.clone())),
            };
            Some(next.transpose()?.and_then(|(leaf, rows)| leaf.batch(&types, &rows)))
        })
    }
}
