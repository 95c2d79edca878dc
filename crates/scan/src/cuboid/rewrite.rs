//! A scan of cells as a scan of a cuboid's columns: a count becomes a sum of counts, and so on.

use pcube_cube::{Bin, Reads};
use pcube_model::{
    Aggregate, AggregateFunction as F, CompareOp, DataType, Error, Expr, Result, Scan, Value,
};
use pcube_segment::{
    cells::{self, CellColumn, CellSchema},
    cuboid::SUM_TYPE,
    format::{CuboidContents, SumStorage},
};

/// Where one of the original aggregates is found among the rewritten ones.
#[derive(Clone, Copy, Debug)]
pub(super) enum Origin {
    /// A count, given by the rewritten sum at this position.
    Count(usize),
    /// A sum or a mean of the cuboid's `measure`. The other fields are positions of rewritten
    /// aggregates. The true sum may exceed `sum` by `slack`.
    Sum { measure: usize, count: usize, sum: usize, slack: Option<usize> },
    /// The rewritten aggregate at this position, unchanged.
    Same(usize),
}

/// The bins that the scan cuts through, or `None` if a cuboid with these contents cannot answer it.
/// `shared` is what the scan's filters and keys read.
pub(super) fn reads(scan: &Scan, shared: &Reads, contents: &CuboidContents) -> Option<Vec<Bin>> {
    let mut own: Option<Reads> = None;
    for aggregate in &scan.aggregates {
        match aggregate.function {
            _ if contents.measure(aggregate).is_some() => {}
            F::Count if aggregate.argument.as_literal().is_some() => {}
            F::Count => {
                own.get_or_insert_with(|| shared.clone())
                    .add(&aggregate.argument.clone().is_null());
            }
            F::Min | F::Max | F::CountDistinct => {
                own.get_or_insert_with(|| shared.clone()).add(&aggregate.argument);
            }
            _ => return None,
        }
    }
    own.as_ref().unwrap_or(shared).boundary(&contents.cuboid)
}

/// The scan of the cells outside `boundary`, for a cuboid that [`reads`] has accepted. Its first
/// aggregate sums the cells' rows.
pub(super) fn over_cells(
    scan: &Scan,
    contents: &CuboidContents,
    boundary: Option<&Expr>,
) -> Result<(Scan, Vec<Origin>)> {
    let outside = boundary.cloned().map(Expr::logical_not).transpose()?;
    let filter = both(outside, scan.filter.clone())?;
    let scan = cells::rewrite(&Scan { filter, ..scan.clone() }, contents)?;
    let mut rewriter = Rewriter { contents, aggregates: Vec::new() };
    rewriter.sum(contents.count_column(), DataType::BigInt, None);
    let origins = scan.aggregates.iter().map(|aggregate| rewriter.aggregate(aggregate));
    let origins = origins.collect::<Result<_>>()?;
    let cells = Scan {
        filter: scan.filter.map(on_levels).transpose()?,
        keys: scan.keys.into_iter().map(on_levels).collect::<Result<_>>()?,
        aggregates: rewriter.aggregates,
        listing: None,
    };
    Ok((cells, origins))
}

/// The scan of the rows inside `boundary`.
pub(super) fn over_boundary(scan: &Scan, boundary: &Expr) -> Result<Scan> {
    Ok(Scan { filter: both(Some(boundary.clone()), scan.filter.clone())?, ..scan.clone() })
}

/// Whether the column is from `first` to `last`. It is never NULL, so that it and its negation
/// part all rows between them.
pub(super) fn within(column: Expr, first: Value, last: Value) -> Result<Expr> {
    let compare = |op, end| Expr::compare(op, column.clone(), Expr::literal(end, column.data_type));
    let ends = [compare(CompareOp::Ge, first)?, compare(CompareOp::Le, last)?];
    Expr::and([column.clone().is_null().logical_not()?].into_iter().chain(ends).collect())
}

fn both(first: Option<Expr>, second: Option<Expr>) -> Result<Option<Expr>> {
    match (first, second) {
        (Some(first), Some(second)) => Expr::and(vec![first, second]).map(Some),
        (first, second) => Ok(first.or(second)),
    }
}

/// Collects the aggregates over a cuboid's columns, each once.
struct Rewriter<'a> {
    contents: &'a CuboidContents,
    aggregates: Vec<Aggregate>,
}

impl Rewriter<'_> {
    fn aggregate(&mut self, aggregate: &Aggregate) -> Result<Origin> {
        let &Aggregate { function, ref argument, .. } = aggregate;
        let filter = aggregate.filter.clone().map(on_levels).transpose()?;
        let rows = self.contents.count_column();
        let Some(measure) = CellColumn::measure_of(aggregate) else {
            let argument = on_levels(argument.clone())?;
            if function != F::Count {
                return Ok(Origin::Same(self.add(Aggregate { function, argument, filter })));
            }
            let present =
                Some(argument.is_null().logical_not()?).filter(|test| *test != Expr::boolean(true));
            return Ok(Origin::Count(self.sum(rows, DataType::BigInt, both(filter, present)?)));
        };
        let sum = self.contents.sum_column(measure);
        let present = if self.contents.measures[measure].counted { sum - 1 } else { rows };
        Ok(match function {
            F::Count => Origin::Count(self.sum(present, DataType::BigInt, filter)),
            F::Min | F::Max => {
                let column = sum + if function == F::Min { 1 } else { 2 };
                let argument = Expr::column(column, argument.data_type);
                Origin::Same(self.add(Aggregate { function, argument, filter }))
            }
            _ => Origin::Sum {
                measure,
                count: self.sum(present, DataType::BigInt, filter.clone()),
                sum: self.sum(sum, SUM_TYPE, filter.clone()),
                slack: (self.contents.measures[measure].sums == SumStorage::Bounded)
                    .then(|| self.sum(sum + 1, SUM_TYPE, filter)),
            },
        })
    }

    fn sum(&mut self, column: usize, data_type: DataType, filter: Option<Expr>) -> usize {
        self.add(Aggregate { function: F::Sum, argument: Expr::column(column, data_type), filter })
    }

    fn add(&mut self, aggregate: Aggregate) -> usize {
        self.aggregates.iter().position(|known| *known == aggregate).unwrap_or_else(|| {
            self.aggregates.push(aggregate);
            self.aggregates.len() - 1
        })
    }
}

/// The expression with each key read from its level, which is the cuboid's column of that number.
fn on_levels(expr: Expr) -> Result<Expr> {
    match expr.as_column().map(CellColumn::at) {
        None => expr.map_operands(on_levels),
        Some(CellColumn::Key(level)) => Ok(Expr::column(level, expr.data_type)),
        Some(_) => Err(Error::internal("a cuboid lacks a column that it was chosen for")),
    }
}
