//! A scan, ready to judge regions: settle one exactly if its summaries allow, else bound it.

use std::sync::Arc;

use pcube_model::{Aggregate, AggregateFunction, Expr, ExprKind, Scan, Value};
use smallvec::SmallVec;

use crate::{
    Count, Groups, Open, Part, Partial, Predicate, Region, Residue, Span, Test, Verdict, Weight,
    region::Whole, selection::Selection,
};

/// A [`Scan`] with its filters compiled.
#[derive(Debug)]
pub struct Plan {
    /// What to compute.
    pub scan: Arc<Scan>,
    /// Every test that the filters make.
    pub tests: Vec<Test>,
    /// The WHERE clause.
    pub filter: Predicate,
    /// Each aggregate's FILTER clause.
    pub aggregate_filters: Vec<Predicate>,
}

/// All that `expr` may be in the region.
pub fn span_in(expr: &Expr, region: &impl Region) -> Span {
    match expr.as_column() {
        Some(column) => region.span(column),
        None => Span::of(expr, &|column| region.span(column)),
    }
}

/// The value of `expr`, if it is certain to be the same throughout the region.
pub fn constant_in(expr: &Expr, region: &impl Region) -> Option<Value> {
    match &expr.kind {
        ExprKind::Literal(value) => Some(value.clone()),
        ExprKind::Column(column) => region.constant(*column),
        _ => span_in(expr, region).as_point(),
    }
}

impl Plan {
    /// Compiles the scan's filters.
    pub fn new(scan: Arc<Scan>) -> Self {
        let mut tests = Vec::new();
        let filter = Predicate::compile(scan.filter.as_ref(), &mut tests);
        let compile = |call: &Aggregate| Predicate::compile(call.filter.as_ref(), &mut tests);
        let aggregate_filters = scan.aggregates.iter().map(compile).collect();
        Self { scan, tests, filter, aggregate_filters }
    }

    /// Accounts for the region in `groups` if that can be done exactly. Otherwise gives what is left
    /// of the filter there, to bound it with.
    #[inline]
    pub fn settle(&self, region: &impl Region, groups: &mut Groups) -> Option<Residue<'_>> {
        let residue = self.filter.residue(region).filter(|_| region.rows() > 0)?;
        let is_whole = residue.is_empty() && self.scan.listing.is_none();
        if is_whole && self.settle_all(region, groups).is_some() { None } else { Some(residue) }
    }

    fn settle_all(&self, region: &impl Region, groups: &mut Groups) -> Option<()> {
        let mut key = SmallVec::<[Value; 4]>::new();
        for expr in &self.scan.keys {
            key.push(constant_in(expr, region)?);
        }
        let mut partials = SmallVec::<[Partial; 4]>::new();
        for (aggregate, filter) in self.scan.aggregates.iter().zip(&self.aggregate_filters) {
            partials.push(match filter.judge(region) {
                Verdict::None => Partial::new(aggregate),
                Verdict::Some => return None,
                Verdict::All => whole_partial(aggregate, region)?,
            });
        }
        let group = groups.find(&key);
        partials.iter().enumerate().for_each(|(at, partial)| groups.merge(group, at, partial));
        Some(())
    }

    /// Bounds on what a region that could not be settled adds to the answer.
    #[inline]
    pub fn bound(&self, region: &impl Region, residue: &Residue<'_>) -> Open {
        let keys = match &self.scan.keys[..] {
            [] => Vec::new(),
            keys => keys.iter().map(|key| span_in(key, region)).collect(),
        };
        self.bound_part(region, residue, &Whole, keys)
    }

    /// Bounds on what a part of a region adds, given all that its `keys` may be.
    #[inline]
    pub fn bound_part(
        &self,
        region: &impl Region,
        residue: &Residue<'_>,
        part: &impl Part,
        keys: Vec<Span>,
    ) -> Open {
        let share = residue.share(region, part, Weight::Rows).and(part.share(Weight::Rows));
        let rows = Count::of(share, region.rows());
        let mut brackets = SmallVec::new();
        for (aggregate, own) in self.scan.aggregates.iter().zip(&self.aggregate_filters) {
            let rows = match own.is_always() {
                true => rows,
                false => Count::of(share.and(own.share(region, part, Weight::Rows)), region.rows()),
            };
            brackets.push(
                Selection { region, part, residue, own_filter: own, rows }.bracket(aggregate),
            );
        }
        Open { keys, rows, brackets }
    }
}

/// The aggregate's exact state over every row of the region.
fn whole_partial(aggregate: &Aggregate, region: &impl Region) -> Option<Partial> {
    let argument = &aggregate.argument;
    let stored = argument.as_column().and_then(|column| region.partial(aggregate.function, column));
    stored.or_else(|| match constant_in(argument, region) {
        Some(value) => {
            let mut partial = Partial::new(aggregate);
            partial.add(&value, region.rows());
            Some(partial)
        }
        None => (aggregate.function == AggregateFunction::Count && !span_in(argument, region).null)
            .then(|| Partial::Count(region.rows())),
    })
}
