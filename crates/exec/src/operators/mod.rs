//! Operators on batches whose values are all known.
//!
//! Batches are pushed through a [`Pipeline`]. Only a sort holds rows back, so any other result
//! takes the memory of one batch however long it is.

mod sort;

use std::ops::Range;

use pcube_bounds::Cell;
use pcube_model::{Batch, Expr, Output, Plan, Result, SortKey, window};

use self::sort::Sort;
pub use self::sort::sorted_rows;

/// The most rows in a batch that an operator makes.
pub(crate) const BATCH_ROWS: usize = 4096;

/// Takes a result's rows, in order. No batch is empty. An error ends the query.
pub type Sink<'a> = dyn FnMut(Batch) -> Result<()> + 'a;

/// Turns a batch into rows of cells, for a caller that wants a result whole.
pub fn append_rows(rows: &mut Vec<Vec<Cell>>, batch: &Batch) {
    let cells = |row| batch.columns.iter().map(|column| Cell::Known(column.value(row))).collect();
    rows.extend((0..batch.rows()).map(cells));
}

/// Operators in the order in which rows meet them.
#[derive(Clone, Debug, Default)]
pub(crate) struct Pipeline(Vec<Operator>);

#[derive(Clone, Debug)]
enum Operator {
    Filter(Expr),
    Sort(Sort),
    Limit { window: Range<usize>, seen: usize },
    Project(Vec<Expr>),
}

impl Pipeline {
    /// The operators above the plan's leaf.
    pub fn above_leaf(plan: &Plan) -> Self {
        Self::for_first_rows(plan, usize::MAX)
    }

    /// The operators above the plan's leaf, when only the first `needed` rows of the result will be
    /// used.
    fn for_first_rows(plan: &Plan, needed: usize) -> Self {
        match plan {
            Plan::Query(_) => Self::default(),
            Plan::Sort { input, keys } => Self::above_leaf(input).sort(keys.clone(), needed),
            Plan::Limit { input, offset, limit } => {
                let window = window(*offset, *limit);
                Self::for_first_rows(input, window.end).limit(window)
            }
            Plan::Project { input, outputs } => {
                Self::for_first_rows(input, needed).project(outputs)
            }
        }
    }

    pub fn filter(mut self, condition: Option<Expr>) -> Self {
        self.0.extend(condition.map(Operator::Filter));
        self
    }

    pub fn sort(mut self, keys: Vec<SortKey>, needed: usize) -> Self {
        self.0.push(Operator::Sort(Sort::new(keys, needed)));
        self
    }

    pub fn limit(mut self, window: Range<usize>) -> Self {
        self.0.extend((window != (0..usize::MAX)).then_some(Operator::Limit { window, seen: 0 }));
        self
    }

    pub fn project(mut self, outputs: &[Output]) -> Self {
        self.0.push(Operator::Project(outputs.iter().map(|output| output.expr.clone()).collect()));
        self
    }

    /// Whether more input could push rows out of the result.
    pub fn can_displace_rows(&self) -> bool {
        self.0.iter().any(|operator| matches!(operator, Operator::Limit { .. }))
    }

    pub fn push(&mut self, batch: Batch, sink: &mut Sink<'_>) -> Result<()> {
        push(&mut self.0, batch, sink)
    }

    /// Ends the input, and passes on the rows that were held back.
    pub fn finish(&mut self, sink: &mut Sink<'_>) -> Result<()> {
        let mut operators = &mut self.0[..];
        while let Some((operator, later)) = operators.split_first_mut() {
            if let Operator::Sort(sort) = operator {
                sort.finish(BATCH_ROWS).try_for_each(|batch| push(later, batch, sink))?;
            }
            operators = later;
        }
        Ok(())
    }
}

fn push(operators: &mut [Operator], mut batch: Batch, sink: &mut Sink<'_>) -> Result<()> {
    for operator in operators {
        if batch.rows() == 0 {
            break;
        }
        batch = operator.apply(batch)?;
    }
    if batch.rows() == 0 { Ok(()) } else { sink(batch) }
}

impl Operator {
    /// Takes a batch, and returns the rows that go on to the next operator. A sort returns none.
    fn apply(&mut self, batch: Batch) -> Result<Batch> {
        Ok(match self {
            Self::Filter(condition) => {
                let truths = batch.eval(condition)?;
                let passes = |&row: &u32| truths.value(row as usize) == true.into();
                batch.take(&(0..batch.rows() as u32).filter(passes).collect::<Vec<_>>())
            }
            Self::Sort(sort) => {
                sort.push(batch)?;
                Batch::default()
            }
            Self::Limit { window, seen } => {
                let in_batch = |position: usize| position.saturating_sub(*seen).min(batch.rows());
                let kept = in_batch(window.start)..in_batch(window.end);
                *seen += batch.rows();
                if kept.len() == batch.rows() { batch } else { batch.slice(kept) }
            }
            Self::Project(exprs) => {
                Batch { columns: exprs.iter().map(|expr| batch.eval(expr)).collect::<Result<_>>()? }
            }
        })
    }
}
