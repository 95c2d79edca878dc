//! Filtering and decoding one leaf.

use pcube_bounds::{Predicate, Region, Test, Verdict};
use pcube_model::{Batch, Column, DataType, Expr, Result, Values};
use smallvec::SmallVec;

use super::{
    code_set::CodeSet,
    node::NodeRef,
    reader::{BoundTest, SegmentReader},
};
use crate::{
    StoredColumn,
    format::Extent,
    kernels::{self, BLOCK_ROWS, Mask, Plane, Sliced, width_of},
};

/// With more cuts than this in a leaf, looking each row's code up is the quicker way.
const MAX_SLICED_CUTS: usize = 96;

/// A node that has rows in place of children.
#[derive(Clone, Copy)]
pub struct Leaf<'a> {
    /// Its box and summaries.
    pub node: NodeRef<'a>,
}

/// One column of a leaf, as it is stored.
#[derive(Clone, Copy)]
pub struct PackedColumn<'a> {
    /// The whole column.
    pub stored: &'a StoredColumn,
    /// The range of codes over all the rows that were written, deleted or not.
    pub extent: Extent,
    /// Each row's code less `extent.lo`.
    pub offsets: Sliced<'a>,
    /// The rows that are not NULL. `None` if no row is NULL.
    with_value: Option<&'a [Plane]>,
}

impl<'a> NodeRef<'a> {
    /// The node as a leaf, if it is one.
    #[inline]
    pub fn leaf(self) -> Option<Leaf<'a>> {
        (self.stored.children == 0).then_some(Leaf { node: self })
    }
}

impl SegmentReader {
    /// The next leaf in storage order that has rows passing `predicate`, with those rows. `stack`
    /// starts as the root, and holds the walk's place between calls.
    pub(crate) fn next_leaf(
        &self,
        predicate: &Predicate,
        stack: &mut Vec<u32>,
    ) -> Result<Option<(Leaf<'_>, Mask)>> {
        while let Some(id) = stack.pop() {
            let node = self.node(id);
            if node.is_empty() || predicate.judge(&node) == Verdict::None {
                continue;
            }
            stack.extend(node.children().rev());
            if let Some(leaf) = node.leaf() {
                let rows = leaf.select(predicate)?;
                if !rows.is_empty() {
                    return Ok(Some((leaf, rows)));
                }
            }
        }
        Ok(None)
    }
}

impl PackedColumn<'_> {
    /// Whether any row is NULL.
    #[inline]
    pub fn has_nulls(&self) -> bool {
        self.with_value.is_some()
    }

    /// Those of `rows` that are not NULL.
    #[inline]
    pub fn present(&self, rows: &Mask) -> Mask {
        let mut rows = rows.clone();
        self.with_value.inspect(|with_value| rows.intersect(with_value));
        rows
    }

    /// Those of `rows` that are NULL.
    pub fn nulls(&self, rows: &Mask) -> Option<Mask> {
        let with_value = self.with_value?;
        let mut nulls = rows.clone();
        nulls.subtract(with_value);
        Some(nulls)
    }
}

impl<'a> Leaf<'a> {
    /// The column's planes, unless every row is NULL.
    #[inline]
    pub fn packed(&self, column: usize) -> Result<Option<PackedColumn<'a>>> {
        let NodeRef { reader, id, stored: node, .. } = self.node;
        let Some(stored) = reader.column(column) else { return Ok(None) };
        let extent = stored.extents[id as usize];
        if extent.present == 0 {
            return Ok(None);
        }
        let blocks = (node.rows as usize).div_ceil(BLOCK_ROWS);
        let width = width_of(extent.hi - extent.lo);
        let marks = if extent.present < node.rows { blocks } else { 0 };
        let file = &reader.view().segment().file;
        let planes =
            file.items(stored.planes, extent.first_plane as usize, marks + blocks * width)?;
        let (with_value, planes) = planes.split_at(marks);
        let with_value = (marks > 0).then_some(with_value);
        Ok(Some(PackedColumn { stored, extent, offsets: Sliced { planes, width }, with_value }))
    }

    /// Prefetches the first planes of the tested columns and of `columns`. The kernels prefetch the
    /// rest as they go.
    pub fn prefetch(&self, columns: &[usize]) {
        let tested = self.node.cutting_sets().map(|set| set.column);
        for column in tested.chain(columns.iter().copied()) {
            if let Ok(Some(PackedColumn { offsets, .. })) = self.packed(column) {
                kernels::prefetch(
                    &offsets.planes[..offsets.planes.len().min(kernels::PLANES_AHEAD)],
                );
            }
        }
    }

    /// The rows that are not deleted.
    #[inline]
    pub fn live(&self) -> Mask {
        let patched = self.node.patch.and_then(|patch| patch.live.as_deref());
        patched.map_or_else(|| Mask::full(self.node.stored.rows as usize), Mask::clone)
    }

    /// The live rows that pass.
    #[inline]
    pub fn select(&self, predicate: &Predicate) -> Result<Mask> {
        let mut rows = self.live();
        self.narrow(predicate, &mut rows)?;
        Ok(rows)
    }

    /// Drops the rows that do not pass. A test sees only the rows that are still undecided.
    pub fn narrow(&self, predicate: &Predicate, rows: &mut Mask) -> Result<()> {
        match predicate {
            Predicate::Test(test) => match (self.node.judge(*test), &self.node.reader.tests[*test])
            {
                (Verdict::All, _) => {}
                (Verdict::Some, BoundTest::Codes(set)) => self.narrow_by_codes(set, rows)?,
                (Verdict::Some, BoundTest::General(Test::Holds(expr))) => {
                    self.narrow_by(expr, rows)?
                }
                // A set test has no code set only if its column is all NULL, and then its verdict
                // is never `Some`.
                (Verdict::None | Verdict::Some, _) => rows.clear(),
            },
            Predicate::All(parts) => parts.iter().try_for_each(|part| self.narrow(part, rows))?,
            Predicate::Any(parts) => {
                let mut undecided = rows.clone();
                for part in parts {
                    let mut passed = undecided.clone();
                    self.narrow(part, &mut passed)?;
                    undecided.subtract(passed.planes());
                }
                rows.subtract(undecided.planes());
            }
        }
        Ok(())
    }

    fn narrow_by_codes(&self, set: &CodeSet, rows: &mut Mask) -> Result<()> {
        let Some(packed) = self.packed(set.column)? else { return Ok(()) };
        let PackedColumn { extent: Extent { lo, hi, .. }, offsets, with_value, .. } = packed;
        let passing_nulls = set.null.then(|| packed.nulls(rows)).flatten();
        let (first, last) = (set.cuts_up_to(lo), set.cuts_up_to(hi));
        if last - first > MAX_SLICED_CUTS {
            let passes = |offset: u64| set.inside_after(set.cuts_up_to(lo.wrapping_add(offset)));
            rows.keep(kernels::unpack(offsets, rows).into_iter().map(passes));
        } else {
            let cuts: SmallVec<[u64; 8]> =
                set.cuts[first..last].iter().map(|cut| cut - lo).collect();
            kernels::retain(offsets, &cuts, set.inside_after(first), rows);
        }
        with_value.inspect(|with_value| rows.intersect(with_value));
        passing_nulls.inspect(|nulls| rows.unite(nulls.planes()));
        Ok(())
    }

    fn narrow_by(&self, expr: &Expr, rows: &mut Mask) -> Result<()> {
        if !rows.is_empty() {
            let truths = self.eval(expr, rows)?;
            match &truths.values {
                Values::Int(ints) => {
                    rows.keep(
                        ints.iter().enumerate().map(|(row, &int)| int != 0 && !truths.is_null(row)),
                    );
                }
                _ => rows.keep((0..truths.len()).map(|row| truths.value(row) == true.into())),
            }
        }
        Ok(())
    }

    /// The column's values in these rows.
    pub fn column(&self, column: usize, data_type: DataType, rows: &Mask) -> Result<Column> {
        let Some(PackedColumn { stored, extent, offsets, with_value }) = self.packed(column)?
        else {
            return Ok(Column::all_null(data_type, rows.count()));
        };
        if stored.data_type != data_type {
            return Err(self
                .node
                .reader
                .view()
                .segment()
                .file
                .corrupt("a column has another type than in its table"));
        }
        Ok(Column {
            values: stored.coding.values(kernels::unpack(offsets, rows), extent.lo, extent.hi),
            nulls: with_value.map(|with_value| rows.missing_from(with_value)),
        })
    }

    /// For each of these rows, a number below [`StoredColumn::symbols`] that stands for its value.
    pub fn symbols(&self, column: usize, rows: &Mask) -> Result<Vec<u64>> {
        let Some(PackedColumn { stored, extent, offsets, with_value }) = self.packed(column)?
        else {
            return Ok(vec![0; rows.count()]);
        };
        let first = extent.lo.wrapping_sub(stored.extents[0].lo);
        let last = stored.symbols() - 1;
        let mut symbols = kernels::unpack(offsets, rows);
        symbols.iter_mut().for_each(|it| *it = it.wrapping_add(first).saturating_add(1).min(last));
        let nulls = with_value.map(|with_value| rows.missing_from(with_value)).unwrap_or_default();
        symbols.iter_mut().zip(nulls).filter(|(_, null)| *null).for_each(|(it, _)| *it = 0);
        Ok(symbols)
    }

    /// These rows, with every column decoded.
    pub fn batch(&self, types: &[DataType], rows: &Mask) -> Result<Batch> {
        let columns =
            types.iter().enumerate().map(|(at, &data_type)| self.column(at, data_type, rows));
        Ok(Batch { columns: columns.collect::<Result<_>>()? })
    }

    /// The expression's values in these rows.
    pub fn eval(&self, expr: &Expr, rows: &Mask) -> Result<Column> {
        if let Some(column) = expr.as_column() {
            return self.column(column, expr.data_type, rows);
        }
        let mut read = SmallVec::<[(usize, DataType); 8]>::new();
        expr.visit(&mut |expr| {
            read.extend(expr.as_column().map(|column| (column, expr.data_type)))
        });
        read.sort_unstable_by_key(|&(column, _)| column);
        read.dedup_by_key(|&mut (column, _)| column);
        let inputs = read.iter().map(|&(column, data_type)| self.column(column, data_type, rows));
        let inputs = inputs.collect::<Result<Vec<_>>>()?;
        expr.eval(
            &|wanted| &inputs[read.partition_point(|&(column, _)| column < wanted)],
            rows.count(),
        )
    }
}
