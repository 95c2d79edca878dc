//! Aggregating at the nodes of a tree: adding a leaf's rows to their groups, and bounding the groups
//! of a node that mixes several.

mod bands;
mod by_group;
mod formula;
mod grouping;
mod keys;
mod perfect_hash;

use pcube_bounds::{AggregateState, CompiledScan, GroupBounds, ResidualFilter, Span};
use pcube_exec::GroupTable;
use pcube_model::{Aggregate, AggregateFunction as F, ExprKind, Result, Scan};
use pcube_segment::{
    kernels::{self, Mask},
    read::{Leaf, NodeRef},
};
use smallvec::SmallVec;

pub(crate) use self::perfect_hash::PerfectHash;
use self::{formula::Formula, grouping::Grouping, keys::GroupKeys};

/// What is worked out once about a scan's keys and aggregates.
pub(crate) struct LeafAggregator {
    keys: GroupKeys,
    formula: Formula,
}

impl LeafAggregator {
    pub fn new(scan: &Scan) -> Self {
        Self { keys: GroupKeys::new(&scan.keys), formula: Formula::new(&scan.aggregates) }
    }

    /// One bound for each group of the node, if its marginals tell them apart.
    pub fn bound_groups(
        &self,
        compiled: &CompiledScan,
        node: &NodeRef<'_>,
        residual: &ResidualFilter<'_>,
        keys: &[Span],
    ) -> Result<Option<SmallVec<[GroupBounds; 1]>>> {
        by_group::bound_groups(compiled, &self.keys, node, residual, keys)
    }

    /// Adds the selected `rows` of a leaf to their groups.
    pub fn add(
        &self,
        compiled: &CompiledScan,
        leaf: Leaf<'_>,
        rows: &Mask,
        groups: &mut GroupTable,
        by_codes: &mut PerfectHash,
    ) -> Result<()> {
        let grouping = Grouping::new(&self.keys, leaf, rows, groups, by_codes)?;
        let mut sums = self.formula.in_leaf(leaf, rows, &grouping)?;
        let calls = compiled.scan.aggregates.iter().zip(&compiled.aggregate_filters);
        for (at, (aggregate, filter)) in calls.enumerate() {
            let mut filtered = None;
            if !filter.is_always() {
                leaf.narrow(filter, filtered.insert(rows.clone()))?;
            }
            let own_rows = filtered.as_ref().unwrap_or(rows);
            let mut add_sliced = |group: u32, rows: &Mask| {
                sliced(aggregate, leaf, rows).map(|state| groups.merge(group, at, &state))
            };
            match &grouping {
                _ if own_rows.is_empty() => {}
                _ if sums.as_mut().is_some_and(|sums| sums.take_on(at, own_rows)) => {}
                Grouping::One(group) if is_sliced(aggregate, leaf) => add_sliced(*group, own_rows)?,
                Grouping::One(group) => {
                    let values = leaf.eval(&aggregate.argument, own_rows)?;
                    groups.add(*group, at, |state| state.add_column(&values));
                }
                Grouping::Parts(parts) if is_sliced(aggregate, leaf) && filter.is_always() => {
                    parts.iter().try_for_each(|(group, part)| add_sliced(*group, part))?;
                }
                Grouping::Parts(_) if is_sliced(aggregate, leaf) => {
                    let mut parts = grouping.parts(own_rows).into_iter().flatten();
                    parts.try_for_each(|(group, part)| add_sliced(group, &part))?;
                }
                _ => {
                    let values = leaf.eval(&aggregate.argument, own_rows)?;
                    groups.add_each(&grouping.groups_of(rows, own_rows), at, &values);
                }
            }
        }
        sums.into_iter().for_each(|sums| sums.finish(groups));
        Ok(())
    }
}

/// Whether the aggregate can be computed on the bit planes, with no value unpacked.
fn is_sliced(aggregate: &Aggregate, leaf: Leaf<'_>) -> bool {
    match (&aggregate.argument.kind, aggregate.function) {
        (ExprKind::Literal(_), _) | (ExprKind::Column(_), F::Count | F::Min | F::Max) => true,
        (ExprKind::Column(column), F::Sum | F::Avg) => {
            leaf.node.reader.column(*column).is_none_or(|stored| stored.coding.sums_codes())
        }
        _ => false,
    }
}

/// The state over these rows of an aggregate that [`is_sliced`].
#[inline]
fn sliced(aggregate: &Aggregate, leaf: Leaf<'_>, rows: &Mask) -> Result<AggregateState> {
    let mut state = AggregateState::new(aggregate);
    let packed = match &aggregate.argument.kind {
        ExprKind::Column(column) => leaf.packed(*column)?,
        _ => None,
    };
    let Some(packed) = packed else {
        aggregate.argument.as_literal().inspect(|value| state.add(value, rows.count() as u64));
        return Ok(state);
    };
    let present = packed.has_nulls().then(|| packed.present(rows));
    let rows = present.as_ref().unwrap_or(rows);
    let count = rows.count() as u64;
    let lo = packed.extent.lo;
    let coding = &packed.stored.coding;
    Ok(match aggregate.function {
        _ if count == 0 => state,
        F::Sum | F::Avg if count == packed.extent.present.into() => {
            AggregateState::Sum(count, packed.stored.total(leaf.node.id as usize))
        }
        F::Sum | F::Avg => {
            let total = coding.total(count, lo, kernels::sum(packed.offsets, rows));
            total.map_or(state, |total| AggregateState::Sum(count, total))
        }
        F::Min | F::Max => {
            let offset = kernels::extreme(packed.offsets, rows, aggregate.function == F::Max);
            state.add(&coding.value(lo.wrapping_add(offset)), 1);
            state
        }
        _ => AggregateState::Count(count),
    })
}
