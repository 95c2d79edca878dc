//! A scan, rewritten for the cells of one recipe.
//!
//! Whatever it reads besides keys and measures is known only by its span, which the ordinary rules
//! for bounding a region turn into intervals.

use std::sync::Arc;

use pcube_bounds::{CompiledScan, Test};
use pcube_model::{AggregateFunction, Expr, ExprKind, Recipe, Result, Scan, Summarize};

use super::cells::sources;
use crate::cells::{self, CellColumn};

/// Something that differs from cell to cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Attribute {
    Key(usize),
    /// The extremes of a measure, and whether it has NULLs.
    Measure(usize),
}

/// Where a cell's knowledge of a column comes from.
#[derive(Clone, Copy)]
pub(super) enum ColumnSource {
    /// The column is this attribute.
    Is(Attribute),
    /// The column is one of this key's sources.
    Source { key: usize, source: usize },
}

/// What a scan asks of an attribute.
pub(super) enum Probe {
    Test(usize),
    /// The span of a group key or an argument.
    Span(Expr),
    /// Its value, to be combined with other attributes.
    Value,
}

/// A scan, ready for any block of one recipe.
pub struct BlockScan {
    /// The recipe.
    pub recipe: Arc<Recipe>,
    /// The scan, which reads [`CellColumn`]s.
    pub compiled: CompiledScan,
    /// What the cells know of each column, sorted by column.
    column_sources: Vec<(usize, ColumnSource)>,
    /// What the scan asks of each attribute, sorted by attribute.
    pub(super) probes: Vec<(Attribute, Probe)>,
    /// For each measure that is an argument, whether its moments are needed.
    pub(super) arguments: Vec<Option<bool>>,
}

impl BlockScan {
    /// Rewrites a scan of the table's rows.
    pub fn new(scan: &Scan, recipe: &Arc<Recipe>) -> Result<Self> {
        use AggregateFunction as F;
        let mut scan = cells::rewrite(scan, &**recipe)?;
        let mut arguments = vec![None; recipe.keep.len()];
        for aggregate in &mut scan.aggregates {
            if let Some(measure) = CellColumn::measure_of(aggregate) {
                let needs_moments =
                    matches!(aggregate.function, F::Variance { .. } | F::StdDev { .. });
                *arguments[measure].get_or_insert(false) |= needs_moments;
            } else if aggregate.argument.as_literal().is_none() {
                // A region must know how many NULLs a bare column has, and only measures are counted.
                aggregate.argument.kind = ExprKind::Coalesce(vec![aggregate.argument.clone()]);
            }
        }
        let mut scan = Self {
            recipe: recipe.clone(),
            compiled: CompiledScan::new(Arc::new(scan)),
            column_sources: column_sources(recipe),
            probes: Vec::new(),
            arguments,
        };
        scan.probes = scan.find_probes();
        Ok(scan)
    }

    /// The scan that folds the `old` cells into a new summary. Its keys are the new recipe's, and
    /// then those new measures that the old cells do not keep.
    pub(super) fn absorbing(new: &Summarize, old: &Arc<Recipe>) -> Result<Self> {
        let is_kept = |measure: &Expr| old.keep.iter().any(|kept| measure.is_answered_by(kept));
        let unkept = new.recipe.keep.iter().filter(|measure| !is_kept(measure));
        Self::about(
            new.filter.as_ref(),
            new.recipe.keys.iter().chain(unkept).cloned().collect(),
            old,
        )
    }

    /// The scan for a DELETE or a SUMMARIZE: which cells match, and these expressions' values in
    /// them.
    pub(super) fn about(
        filter: Option<&Expr>,
        keys: Vec<Expr>,
        recipe: &Arc<Recipe>,
    ) -> Result<Self> {
        Self::new(
            &Scan { filter: filter.cloned(), keys, aggregates: Vec::new(), listing: None },
            recipe,
        )
    }

    pub(super) fn column_sources(&self, column: usize) -> impl Iterator<Item = ColumnSource> {
        let from = self.column_sources.partition_point(|(other, _)| *other < column);
        self.column_sources[from..]
            .iter()
            .take_while(move |(other, _)| *other == column)
            .map(|(_, source)| *source)
    }

    /// Whether a measure must be decoded.
    pub(super) fn reads(&self, measure: usize) -> bool {
        self.arguments[measure].is_some()
            || self.probes.iter().any(|(probed, _)| *probed == Attribute::Measure(measure))
    }

    fn find_probes(&self) -> Vec<(Attribute, Probe)> {
        use AggregateFunction as F;
        let tests = self.compiled.tests.iter().enumerate().map(|(at, test)| match test {
            Test::Member(column, _) => (vec![*column], Probe::Test(at)),
            Test::Holds(expr) => (expr.columns(), Probe::Test(at)),
        });
        // Statistics add up for these, so cells need not be told apart by their arguments.
        let arguments = self.compiled.scan.aggregates.iter().filter(|aggregate| {
            let adds_up = matches!(
                aggregate.function,
                F::Count
                    | F::Sum
                    | F::Avg
                    | F::Min
                    | F::Max
                    | F::Variance { .. }
                    | F::StdDev { .. }
            );
            !(adds_up && aggregate.argument.as_column().is_some())
        });
        let exprs =
            self.compiled.scan.keys.iter().chain(arguments.map(|aggregate| &aggregate.argument));
        let mut probes = Vec::new();
        for (columns, probe) in
            tests.chain(exprs.map(|expr| (expr.columns(), Probe::Span(expr.clone()))))
        {
            let column_sources = columns.into_iter().flat_map(|column| self.column_sources(column));
            let mut attributes: Vec<Attribute> =
                column_sources.map(ColumnSource::given_by).collect();
            attributes.sort_unstable();
            attributes.dedup();
            match attributes[..] {
                [only] => probes.push((only, probe)),
                _ => probes.extend(attributes.into_iter().map(|each| (each, Probe::Value))),
            }
        }
        probes.sort_by_key(|(probed, _)| *probed);
        probes
    }
}

impl ColumnSource {
    fn given_by(self) -> Attribute {
        match self {
            Self::Is(given) => given,
            Self::Source { key, .. } => Attribute::Key(key),
        }
    }
}

fn column_sources(recipe: &Recipe) -> Vec<(usize, ColumnSource)> {
    let mut column_sources = Vec::new();
    for (key, expr) in recipe.keys.iter().enumerate() {
        let itself = expr.as_column().into_iter().chain([CellColumn::Key(key).number()]);
        column_sources.extend(itself.map(|column| (column, ColumnSource::Is(Attribute::Key(key)))));
        let sources = sources(expr).into_iter().enumerate();
        column_sources
            .extend(sources.map(|(source, column)| (column, ColumnSource::Source { key, source })));
    }
    for (measure, expr) in recipe.keep.iter().enumerate() {
        let itself = expr.as_column().into_iter().chain([CellColumn::Measure(measure).number()]);
        column_sources
            .extend(itself.map(|column| (column, ColumnSource::Is(Attribute::Measure(measure)))));
    }
    column_sources.sort_by_key(|(column, _)| *column);
    column_sources
}
