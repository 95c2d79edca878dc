//! A view, made ready for one scan.

use std::sync::Arc;

use pcube_bounds::{Predicate, Test};
use pcube_model::{Expr, Result};

use super::code_set::CodeSet;
use crate::{StoredColumn, View};

/// A view with some columns loaded, and some tests put in terms of its codes.
pub struct SegmentReader {
    view: View,
    pub(super) columns: Vec<Slot>,
    pub(super) tests: Vec<BoundTest>,
}

#[derive(Clone)]
pub(super) enum Slot {
    NotLoaded,
    /// The table gained the column after the segment was written, so it is NULL throughout.
    Absent,
    Stored(Arc<StoredColumn>),
}

pub(super) enum BoundTest {
    Codes(CodeSet),
    /// Judged by the spans of its columns, and evaluated on the rows.
    General(Test),
}

impl SegmentReader {
    /// Prepares to run `tests` and to read `columns`.
    pub fn new(view: View, tests: &[Test], columns: &[usize]) -> Result<Self> {
        let mut reader = Self { view, columns: Vec::new(), tests: Vec::with_capacity(tests.len()) };
        columns.iter().try_for_each(|&column| reader.load(column))?;
        for test in tests {
            match test {
                Test::Member(column, _) => reader.load(*column)?,
                Test::Holds(expr) => expr.columns().into_iter().try_for_each(|c| reader.load(c))?,
            }
            let bound = CodeSet::bind(test, reader.view.segment())?;
            reader
                .tests
                .push(bound.map_or_else(|| BoundTest::General(test.clone()), BoundTest::Codes));
        }
        Ok(reader)
    }

    /// Prepares to read every one of `columns` columns, in the rows that pass `filter`.
    pub(crate) fn filtered(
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

    /// The view that it reads.
    #[inline]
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
}
