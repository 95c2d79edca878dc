//! A scan, ready to judge regions: settle one exactly if its summaries allow, else bound it.

use std::sync::Arc;

use pcube_model::{Aggregate, AggregateFunction, Scan, Value};
use smallvec::SmallVec;

use crate::{
    AggregateState, CountBounds, GroupBounds, Predicate, Region, ResidualFilter, Span, Subregion,
    Test, Verdict, Weight, constant_in, region::Whole, selection::Selection, span_in,
};

/// A [`Scan`] with its filters compiled.
#[derive(Debug)]
pub struct CompiledScan {
    /// What to compute.
    pub scan: Arc<Scan>,
    /// Every test that the filters make.
    pub tests: Vec<Test>,
    /// The WHERE clause.
    pub filter: Predicate,
    /// Each aggregate's FILTER clause.
    pub aggregate_filters: Vec<Predicate>,
}

impl CompiledScan {
    /// Compiles the scan's filters.
    pub fn new(scan: Arc<Scan>) -> Self {
        let mut tests = Vec::new();
        let filter = Predicate::compile(scan.filter.as_ref(), &mut tests);
        let compile = |call: &Aggregate| Predicate::compile(call.filter.as_ref(), &mut tests);
        let aggregate_filters = scan.aggregates.iter().map(compile).collect();
        Self { scan, tests, filter, aggregate_filters }
    }

    /// Settles the region if its summaries allow: `merge` gets the key of its one group and each
    /// aggregate's exact state. Otherwise gives what is left of the filter there, to bound it with.
    #[inline]
    pub fn settle(
        &self,
        region: &impl Region,
        merge: impl FnOnce(&[Value], &[AggregateState]),
    ) -> Option<ResidualFilter<'_>> {
        let residual = self.filter.residual(region).filter(|_| region.rows() > 0)?;
        let is_whole = residual.is_empty() && self.scan.listing.is_none();
        if is_whole && self.settle_all(region, merge).is_some() { None } else { Some(residual) }
    }

    fn settle_all(
        &self,
        region: &impl Region,
        merge: impl FnOnce(&[Value], &[AggregateState]),
    ) -> Option<()> {
        let mut key = SmallVec::<[Value; 4]>::new();
        for expr in &self.scan.keys {
            key.push(constant_in(expr, region)?);
        }
        let mut states = SmallVec::<[AggregateState; 4]>::new();
        for (aggregate, filter) in self.scan.aggregates.iter().zip(&self.aggregate_filters) {
            states.push(match filter.judge(region) {
                Verdict::None => AggregateState::new(aggregate),
                Verdict::Some => return None,
                Verdict::All => whole_state(aggregate, region)?,
            });
        }
        merge(&key, &states);
        Some(())
    }

    /// Bounds on what a region that could not be settled adds to the answer.
    #[inline]
    pub fn bound(&self, region: &impl Region, residual: &ResidualFilter<'_>) -> GroupBounds {
        let keys = match &self.scan.keys[..] {
            [] => Vec::new(),
            keys => keys.iter().map(|key| span_in(key, region)).collect(),
        };
        self.bound_part(region, residual, &Whole, keys)
    }

    /// Bounds on what a part of a region adds, given the spans of its `keys`.
    #[inline]
    pub fn bound_part(
        &self,
        region: &impl Region,
        residual: &ResidualFilter<'_>,
        part: &impl Subregion,
        keys: Vec<Span>,
    ) -> GroupBounds {
        let share = residual.share(region, part, Weight::Rows).and(part.share(Weight::Rows));
        let rows = CountBounds::of(share, region.rows());
        let mut aggregates = SmallVec::new();
        for (aggregate, own) in self.scan.aggregates.iter().zip(&self.aggregate_filters) {
            let rows = match own.is_always() {
                true => rows,
                false => {
                    CountBounds::of(share.and(own.share(region, part, Weight::Rows)), region.rows())
                }
            };
            aggregates.push(
                Selection { region, part, residual, own_filter: own, rows }.bounds(aggregate),
            );
        }
        GroupBounds { keys, rows, aggregates }
    }
}

/// The aggregate's exact state over every row of the region.
fn whole_state(aggregate: &Aggregate, region: &impl Region) -> Option<AggregateState> {
    let argument = &aggregate.argument;
    let stored = argument.as_column().and_then(|column| region.state(aggregate.function, column));
    stored.or_else(|| match constant_in(argument, region) {
        Some(value) => {
            let mut state = AggregateState::new(aggregate);
            state.add(&value, region.rows());
            Some(state)
        }
        None => (aggregate.function == AggregateFunction::Count && !span_in(argument, region).null)
            .then(|| AggregateState::Count(region.rows())),
    })
}
