//! Adds a leaf's selected rows to their groups.

use pcube_bounds::{Groups, Partial};
use pcube_model::{Aggregate, AggregateFunction, Column, ExprKind, Result, Value, Values};

use super::{Search, grouping::Grouping};
use crate::{
    kernels::{self, Mask},
    read::Leaf,
};

pub(super) fn scan_leaf(
    search: &Search,
    leaf: Leaf<'_>,
    rows: &Mask,
    groups: &mut Groups,
) -> Result<()> {
    let grouping = Grouping::new(search, leaf, rows, groups)?;
    let calls = search.plan.scan.aggregates.iter().zip(&search.plan.aggregate_filters);
    for (at, (aggregate, filter)) in calls.enumerate() {
        let mut filtered = None;
        if !filter.is_always() {
            leaf.narrow(filter, filtered.insert(rows.clone()))?;
        }
        let own_rows = filtered.as_ref().unwrap_or(rows);
        match &grouping {
            _ if own_rows.is_empty() => {}
            Grouping::One(group) => {
                add_rows(aggregate, leaf, own_rows, groups.partial(*group, at))?
            }
            Grouping::Parts(parts) if is_sliced(aggregate, leaf) => {
                for (group, part) in parts {
                    let mut part = part.clone();
                    filtered.as_ref().inspect(|filtered| part.intersect(filtered.planes()));
                    add_rows(aggregate, leaf, &part, groups.partial(*group, at))?;
                }
            }
            _ => {
                let values = leaf.eval(&aggregate.argument, own_rows)?;
                add_each(&values, &grouping.groups_of(own_rows), at, groups);
            }
        }
    }
    Ok(())
}

/// Whether the aggregate can be had from the planes, with no value unpacked.
fn is_sliced(aggregate: &Aggregate, leaf: Leaf<'_>) -> bool {
    use AggregateFunction as F;
    match (&aggregate.argument.kind, aggregate.function) {
        (ExprKind::Literal(_), _) | (ExprKind::Column(_), F::Count | F::Min | F::Max) => true,
        (ExprKind::Column(column), F::Sum | F::Avg) => {
            leaf.node.reader.column(*column).is_none_or(|stored| stored.coding.sums_codes())
        }
        _ => false,
    }
}

/// Adds rows that all belong to one group.
fn add_rows(
    aggregate: &Aggregate,
    leaf: Leaf<'_>,
    rows: &Mask,
    partial: &mut Partial,
) -> Result<()> {
    match &aggregate.argument.kind {
        ExprKind::Literal(value) => partial.add(value, rows.count() as u64),
        ExprKind::Column(column) if is_sliced(aggregate, leaf) => {
            let Some(packed) = leaf.packed(*column)? else { return Ok(()) };
            let rows = packed.present(rows);
            let (count, lo, coding) =
                (rows.count() as u64, packed.extent.lo, &packed.stored.coding);
            match partial {
                _ if count == 0 => {}
                Partial::Sum(..) => {
                    let total = coding.total(count, lo, kernels::sum(packed.offsets, &rows));
                    total.into_iter().for_each(|total| partial.merge(&Partial::Sum(count, total)));
                }
                Partial::Least(_) | Partial::Most(_) => {
                    let offset = kernels::extreme(
                        packed.offsets,
                        &rows,
                        matches!(partial, Partial::Most(_)),
                    );
                    partial.add(&coding.value(lo.wrapping_add(offset)), 1);
                }
                _ => partial.merge(&Partial::Count(count)),
            }
        }
        _ => partial.add_column(&leaf.eval(&aggregate.argument, rows)?),
    }
    Ok(())
}

/// Adds each value to its own group's state.
fn add_each(values: &Column, group_of_row: &[u32], aggregate: usize, groups: &mut Groups) {
    let rows = group_of_row.iter().enumerate().filter(|&(row, _)| !values.is_null(row));
    match &values.values {
        Values::Int(ints) => rows.for_each(|(row, &group)| {
            groups.partial(group, aggregate).add(&Value::from(ints[row]), 1);
        }),
        _ => rows
            .for_each(|(row, &group)| groups.partial(group, aggregate).add(&values.value(row), 1)),
    }
}
