//! Cells, and the rewriting of a scan for them.
//!
//! A *cell* stands for the rows that agree on some *keys*. It counts them, and keeps the count, sum
//! and extremes of some *measures*. A cuboid keeps cells beside their rows, and a summarized block
//! keeps them in place of their rows. The two store cells differently, and share this rewriting.

use pcube_model::{Aggregate, AggregateFunction, Expr, MAX_COLUMNS, Recipe, Result, Scan};

use crate::format::{CuboidContents, SumStorage};

/// What some cells know of their rows.
pub trait CellSchema {
    /// The position of the key that stands for `expr`, if one does.
    fn key(&self, expr: &Expr) -> Option<usize>;

    /// The position of the measure that gives this aggregate, if one does.
    fn measure(&self, aggregate: &Aggregate) -> Option<usize>;
}

/// What a column of a [rewritten](rewrite) scan reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CellColumn {
    /// A column of the table that the cells do not keep. At most its range is known.
    Table(usize),
    /// The key at this position.
    Key(usize),
    /// The measure at this position. Only a whole argument of an aggregate reads one.
    Measure(usize),
}

/// Keys and measures are numbered past the columns of any table.
const FIRST_KEY: usize = MAX_COLUMNS;
const FIRST_MEASURE: usize = FIRST_KEY + MAX_COLUMNS;

impl CellColumn {
    /// What the column with this number reads.
    pub fn at(column: usize) -> Self {
        match column {
            FIRST_MEASURE.. => Self::Measure(column - FIRST_MEASURE),
            FIRST_KEY.. => Self::Key(column - FIRST_KEY),
            _ => Self::Table(column),
        }
    }

    /// Its number in expressions.
    pub fn number(self) -> usize {
        match self {
            Self::Table(column) => column,
            Self::Key(key) => FIRST_KEY + key,
            Self::Measure(measure) => FIRST_MEASURE + measure,
        }
    }

    /// The measure that a rewritten aggregate reads, if it reads one.
    pub fn measure_of(aggregate: &Aggregate) -> Option<usize> {
        match Self::at(aggregate.argument.as_column()?) {
            Self::Measure(measure) => Some(measure),
            Self::Table(_) | Self::Key(_) => None,
        }
    }
}

/// The scan with each aggregate reading a measure if one gives it, and each other expression
/// reading keys wherever they stand for a part of it.
pub fn rewrite(scan: &Scan, schema: &impl CellSchema) -> Result<Scan> {
    let on_keys = |expr: &Expr| on_keys(expr.clone(), schema);
    let aggregate = |aggregate: &Aggregate| {
        let Aggregate { function, argument, filter } = aggregate;
        let argument = match schema.measure(aggregate) {
            Some(measure) => {
                Expr::column(CellColumn::Measure(measure).number(), argument.data_type)
            }
            None => on_keys(argument)?,
        };
        Ok(Aggregate {
            function: *function,
            argument,
            filter: filter.as_ref().map(on_keys).transpose()?,
        })
    };
    Ok(Scan {
        filter: scan.filter.as_ref().map(on_keys).transpose()?,
        keys: scan.keys.iter().map(on_keys).collect::<Result<_>>()?,
        aggregates: scan.aggregates.iter().map(aggregate).collect::<Result<_>>()?,
        listing: scan.listing.clone(),
    })
}

fn on_keys(expr: Expr, schema: &impl CellSchema) -> Result<Expr> {
    match schema.key(&expr) {
        Some(key) => Ok(Expr::column(CellColumn::Key(key).number(), expr.data_type)),
        None => expr.map_operands(|operand| on_keys(operand, schema)),
    }
}

/// A summarized cell's keys may be any expressions. A measure serves for every aggregate function,
/// since its statistics at least bound each.
impl CellSchema for Recipe {
    fn key(&self, expr: &Expr) -> Option<usize> {
        self.keys.iter().position(|key| expr.is_answered_by(key))
    }

    fn measure(&self, aggregate: &Aggregate) -> Option<usize> {
        self.keep
            .iter()
            .position(|kept| aggregate.argument.is_answered_by(kept) && !self.keys.contains(kept))
    }
}

/// A cuboid's key is the first value of a column's bin. It stands for the column only in
/// expressions that are constant in the bin, which is for the caller to check.
impl CellSchema for CuboidContents {
    fn key(&self, expr: &Expr) -> Option<usize> {
        let column = expr.as_column()?;
        self.cuboid.levels.iter().position(|level| level.column == column)
    }

    fn measure(&self, aggregate: &Aggregate) -> Option<usize> {
        use AggregateFunction as F;
        let column = aggregate.argument.as_column()?;
        let at = self.measures.iter().position(|measure| measure.column == column)?;
        let gives_it = match aggregate.function {
            F::Count => true,
            F::Sum | F::Avg => self.measures[at].sums != SumStorage::Modelled,
            F::Min | F::Max => self.measures[at].extremes,
            _ => false,
        };
        gives_it.then_some(at)
    }
}
