//! Reading a view: judging its nodes, and filtering and decoding its leaves.

mod code_set;
mod leaf;
mod node;

use std::sync::Arc;

pub(crate) use leaf::{Leaf, Packed};
pub(crate) use node::NodeRef;
use pcube_bounds::{Predicate, Test, Verdict};
use pcube_model::{Expr, Result};

pub(crate) use self::code_set::CodeSet;
use crate::{View, kernels::Mask, segment::StoredColumn};

/// A view with some columns loaded, and some tests put in terms of its codes.
pub(crate) struct Reader {
    view: View,
    columns: Vec<Slot>,
    tests: Vec<BoundTest>,
}

#[derive(Clone)]
enum Slot {
    NotLoaded,
    /// The table gained the column after the segment was written, so it is NULL throughout.
    Absent,
    Stored(Arc<StoredColumn>),
}

enum BoundTest {
    Codes(CodeSet),
    /// Judged by the spans of its columns, and evaluated on the rows.
    General(Test),
}

impl Reader {
    /// Prepares to run `tests` and to read `columns`.
    pub fn new(view: View, tests: &[Test], columns: &[usize]) -> Result<Self> {
        let mut reader = Self { view, columns: Vec::new(), tests: Vec::with_capacity(tests.len()) };
        columns.iter().try_for_each(|&column| reader.load(column))?;
        for test in tests {
            match test {
                Test::Member(column, _) => reader.load(*column)?,
                Test::Holds(expr) => expr.columns().into_iter().try_for_each(|c| reader.load(c))?,
            }
            let bound = CodeSet::bind(test, &reader)?;
            reader
                .tests
                .push(bound.map_or_else(|| BoundTest::General(test.clone()), BoundTest::Codes));
        }
        Ok(reader)
    }

    /// Prepares to read every one of `columns` columns, in the rows that pass `filter`.
    pub fn filtered(
        view: &View,
        filter: Option<&Expr>,
        columns: usize,
    ) -> Result<(Self, Predicate)> {
        let mut tests = Vec::new();
        let predicate = Predicate::compile(filter, &mut tests);
        Ok((Self::new(view.clone(), &tests, &(0..columns).collect::<Vec<_>>())?, predicate))
    }

    fn load(&mut self, column: usize) -> Result<()> {
        if self.columns.len() <= column {
            self.columns.resize(column + 1, Slot::NotLoaded);
        }
        if matches!(self.columns[column], Slot::NotLoaded) {
            self.columns[column] =
                self.view.segment().column(column)?.map_or(Slot::Absent, Slot::Stored);
        }
        Ok(())
    }

    pub fn view(&self) -> &View {
        &self.view
    }

    /// A column that the reader was made for, unless the segment is older than it.
    #[inline]
    pub fn column(&self, column: usize) -> Option<&StoredColumn> {
        match &self.columns[column] {
            Slot::Stored(stored) => Some(stored),
            Slot::Absent => None,
            Slot::NotLoaded => panic!("column {column} was not loaded"),
        }
    }

    #[inline]
    pub fn node(&self, id: u32) -> NodeRef<'_> {
        NodeRef::new(self, id)
    }

    /// The next leaf in storage order that has rows passing `predicate`, with those rows. `stack`
    /// starts as the root, and holds the walk's place between calls.
    pub fn next_leaf(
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
