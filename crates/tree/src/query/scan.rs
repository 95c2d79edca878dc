//! Adds a leaf's selected rows to their groups.

use pcube_bounds::{Groups, Partial};
use pcube_model::{Aggregate, AggregateFunction as F, ExprKind, Result};

use super::{Search, grouping::Grouping, slots::Slots};
use crate::{
    kernels::{self, Mask},
    read::Leaf,
};

pub(super) fn scan_leaf(
    search: &Search,
    leaf: Leaf<'_>,
    rows: &Mask,
    groups: &mut Groups,
    slots: &mut Slots,
) -> Result<()> {
    let grouping = Grouping::new(search, leaf, rows, groups, slots)?;
    let mut sums = search.formula.in_leaf(leaf, rows, &grouping)?;
    let calls = search.plan.scan.aggregates.iter().zip(&search.plan.aggregate_filters);
    for (at, (aggregate, filter)) in calls.enumerate() {
        let mut filtered = None;
        if !filter.is_always() {
            leaf.narrow(filter, filtered.insert(rows.clone()))?;
        }
        let own_rows = filtered.as_ref().unwrap_or(rows);
        let mut add_sliced = |group: u32, rows: &Mask| {
            sliced(aggregate, leaf, rows).map(|partial| groups.merge(group, at, &partial))
        };
        match &grouping {
            _ if own_rows.is_empty() => {}
            _ if sums.as_mut().is_some_and(|sums| sums.take_on(at, own_rows)) => {}
            Grouping::One(group) if is_sliced(aggregate, leaf) => add_sliced(*group, own_rows)?,
            Grouping::One(group) => {
                let values = leaf.eval(&aggregate.argument, own_rows)?;
                groups.add(*group, at, |partial| partial.add_column(&values));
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

/// Whether the aggregate can be had from the planes, with no value unpacked.
fn is_sliced(aggregate: &Aggregate, leaf: Leaf<'_>) -> bool {
    match (&aggregate.argument.kind, aggregate.function) {
        (ExprKind::Literal(_), _) | (ExprKind::Column(_), F::Count | F::Min | F::Max) => true,
        (ExprKind::Column(column), F::Sum | F::Avg) => {
            leaf.node.reader.column(*column).is_none_or(|stored| stored.coding.sums_codes())
        }
        _ => false,
    }
}

/// The state of such an aggregate over these rows.
#[inline]
fn sliced(aggregate: &Aggregate, leaf: Leaf<'_>, rows: &Mask) -> Result<Partial> {
    let mut partial = Partial::new(aggregate);
    let packed = match &aggregate.argument.kind {
        ExprKind::Column(column) => leaf.packed(*column)?,
        _ => None,
    };
    let Some(packed) = packed else {
        aggregate.argument.as_literal().inspect(|value| partial.add(value, rows.count() as u64));
        return Ok(partial);
    };
    let present = packed.has_nulls().then(|| packed.present(rows));
    let rows = present.as_ref().unwrap_or(rows);
    let (count, lo, coding) = (rows.count() as u64, packed.extent.lo, &packed.stored.coding);
    Ok(match aggregate.function {
        _ if count == 0 => partial,
        F::Sum | F::Avg if count == packed.extent.present.into() => {
            Partial::Sum(count, packed.stored.total(leaf.node.id as usize))
        }
        F::Sum | F::Avg => {
            let total = coding.total(count, lo, kernels::sum(packed.offsets, rows));
            total.map_or(partial, |total| Partial::Sum(count, total))
        }
        F::Min | F::Max => {
            let offset = kernels::extreme(packed.offsets, rows, aggregate.function == F::Max);
            partial.add(&coding.value(lo.wrapping_add(offset)), 1);
            partial
        }
        _ => Partial::Count(count),
    })
}
