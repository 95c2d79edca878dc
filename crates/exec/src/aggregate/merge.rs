//! Joins the shards' reports into one row of cells for each group.

use std::borrow::Cow;

use pcube_bounds::{
    AggregateBounds, AggregateState, BoundsByKey, Cell, GroupBounds, Span, cell, coalesce, finalize,
};
use pcube_model::{Result, Scan, Value};

use crate::{GroupTable, Report, check_size, focus::Focus};

/// Each group is compared with each bound that covers several groups. This caps the number of
/// comparisons.
const MAX_PAIRS: usize = 50_000;

/// A group, or a stand-in for groups that have not been found yet.
pub(super) struct Candidate {
    /// Its keys, its aggregates and its grouping set.
    pub cells: Vec<Cell>,
    /// Whether it certainly holds a row.
    pub exists: bool,
    /// Whether no unsettled row can belong to it.
    pub settled: bool,
    /// The estimated number of unsettled rows that belong to it.
    pub unsettled_rows: f64,
}

/// The groups of one grouping set.
pub(super) struct Merged<'a> {
    scan: &'a Scan,
    left_out: u64,
    groups: GroupTable,
    /// The groups at positions below this certainly hold a row.
    certain: usize,
    /// The bounds on each group's unsettled rows. Empty if no group has any.
    pending: Vec<Option<GroupBounds>>,
    /// Bounds on any group that is not among those found, if there may be one.
    pub unfound: Option<Candidate>,
}

impl<'a> Merged<'a> {
    /// Merges the reports for the grouping set that leaves out the keys whose bits are in
    /// `left_out`. Groups with the `proven` keys are known to exist, whatever the reports say.
    pub fn new<'k>(
        scan: &'a Scan,
        reports: &[Report],
        left_out: u64,
        proven: impl Iterator<Item = &'k [Value]>,
        focus: Option<&Focus>,
    ) -> Result<Self> {
        let dropped = |key: usize| key < 64 && left_out >> key & 1 == 1;
        let mut groups = GroupTable::new(scan);
        for report in reports {
            groups.absorb(&report.groups, dropped);
            check_size(groups.count(), 0)?;
        }
        check_size(0, groups.bytes())?;
        if (0..scan.keys.len()).all(dropped) {
            // The grand total has its row even when nothing matches.
            groups.find(&vec![Value::Null; scan.keys.len()]);
        }
        proven.for_each(|key| _ = groups.find(key));
        let certain = groups.count();
        focus.iter().flat_map(|focus| focus.keys()).for_each(|key| _ = groups.find(key));

        let (mixed, own): (Vec<_>, Vec<_>) =
            gather(reports, left_out, dropped).into_iter().partition(GroupBounds::is_mixed);
        let mut pending = Vec::new();
        for bounds in own {
            let key: Vec<Value> = bounds.keys.iter().filter_map(Span::as_point).collect();
            let group = groups.find(&key) as usize;
            pending.resize_with(groups.count(), || None);
            pending[group] = Some(bounds);
        }
        let mixed = coalesce(mixed, (MAX_PAIRS / groups.count().max(1)).max(1));
        let unfound = if focus.is_some() { None } else { unfound(scan, &mixed, left_out)? };
        if !mixed.is_empty() {
            share_out(mixed, &groups, &mut pending);
        }
        Ok(Self { scan, left_out, groups, certain, pending, unfound })
    }

    /// The groups found. Those outside the `focus` are left out, since a narrowed scan skips some
    /// of their rows.
    pub fn found(&self, focus: Option<&Focus>) -> impl Iterator<Item = Result<Candidate>> {
        let list = self.groups.list();
        let matters = move |&group: &u32| focus.is_none_or(|focus| focus.holds(list.key(group)));
        (0..list.count() as u32).filter(matters).filter_map(move |group| {
            let bounds = self.pending.get(group as usize).and_then(Option::as_ref);
            // A group in focus may turn out to have no row at all.
            let exists = (group as usize) < self.certain || bounds?.rows.lo > 0;
            let settled = bounds.is_none();
            let unsettled_rows = bounds.map_or(0.0, |bounds| bounds.rows.est);
            let keys = list.key(group).map(Cell::Known);
            let cells = cells(self.scan, keys, list.states(group), bounds, self.left_out);
            Some(cells.map(|cells| Candidate { cells, exists, settled, unsettled_rows }))
        })
    }
}

/// The reports' unsettled rows, with NULL for each key that is `dropped`.
fn gather(reports: &[Report], left_out: u64, dropped: impl Fn(usize) -> bool) -> Vec<GroupBounds> {
    let mut by_key = BoundsByKey::default();
    for bounds in reports.iter().flat_map(|report| &report.unsettled) {
        if left_out == 0 {
            by_key.add(bounds);
        } else {
            let mut bounds = bounds.clone();
            let keys = bounds.keys.iter_mut().enumerate().filter(|(at, _)| dropped(*at));
            keys.for_each(|(_, key)| *key = Span::point(Value::Null));
            by_key.add(&bounds);
        }
    }
    by_key.finish()
}

/// Adds each bound that covers several groups to every group in its key range, since any of them
/// may get all of its rows or none.
fn share_out(mixed: Vec<GroupBounds>, groups: &GroupTable, pending: &mut Vec<Option<GroupBounds>>) {
    pending.resize_with(groups.count(), || None);
    for mut bounds in mixed.into_iter().map(GroupBounds::weakened) {
        let covers = |&group: &usize| {
            let key = groups.list().key(group as u32);
            bounds.keys.iter().zip(key).all(|(span, key)| span.contains(&key))
        };
        let covered: Vec<usize> = (0..groups.count()).filter(covers).collect();
        bounds.scale_estimates(1.0 / covered.len() as f64);
        for group in covered {
            match &mut pending[group] {
                Some(known) => known.merge_bounds(&bounds),
                empty => *empty = Some(bounds.clone()),
            }
        }
    }
}

/// A stand-in for any group that the `mixed` bounds may hide, if there are such bounds.
fn unfound(scan: &Scan, mixed: &[GroupBounds], left_out: u64) -> Result<Option<Candidate>> {
    let mut weakened = mixed.iter().cloned().map(GroupBounds::weakened);
    let Some(mut all) = weakened.next() else { return Ok(None) };
    weakened.for_each(|bounds| all.merge(&bounds));
    let keys = all.keys.iter().map(|key| cell::bounded(key.clone(), None));
    let nothing =
        scan.aggregates.iter().map(|aggregate| Cow::Owned(AggregateState::new(aggregate)));
    let cells = cells(scan, keys, nothing, Some(&all), left_out)?;
    Ok(Some(Candidate { cells, exists: false, settled: false, unsettled_rows: 0.0 }))
}

/// One group's row: its keys, its aggregates, and the mask of its grouping set.
fn cells<'a>(
    scan: &Scan,
    keys: impl Iterator<Item = Cell>,
    states: impl Iterator<Item = Cow<'a, AggregateState>>,
    bounds: Option<&GroupBounds>,
    left_out: u64,
) -> Result<Vec<Cell>> {
    let mut cells = Vec::with_capacity(scan.keys.len() + scan.aggregates.len() + 1);
    let nothing = AggregateBounds::default();
    cells.extend(keys);
    for (at, (aggregate, state)) in scan.aggregates.iter().zip(states).enumerate() {
        cells.push(finalize(
            aggregate,
            &state,
            bounds.map_or(&nothing, |bounds| &bounds.aggregates[at]),
        )?);
    }
    cells.push(Cell::Known((left_out as i64).into()));
    Ok(cells)
}
