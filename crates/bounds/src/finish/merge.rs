//! Joins the shards' reports into one row of cells for each group.

use pcube_model::{Result, Scan, Value};

use super::aggregate::conclude;
use crate::{
    Bracket, Cell, Groups, Open, Opens, Partial, Report, Span, check_size, report::coalesce,
};

/// Each group is held against each stretch of mixed rows; this caps the number of such pairs.
const MAX_PAIRS: usize = 50_000;

/// A group, or a stand-in for groups that have not been found yet.
pub(super) struct Candidate {
    /// Its keys, its aggregates and its grouping set.
    pub cells: Vec<Cell>,
    /// Whether it certainly holds a row.
    pub exists: bool,
    /// Whether no open row can belong to it.
    pub settled: bool,
}

/// The groups of one grouping set.
pub(super) struct Merged {
    pub found: Vec<Candidate>,
    /// Bounds on any group that is not among those found, if there may be one.
    pub unfound: Option<Candidate>,
}

/// Merges the reports for the grouping set that leaves out the keys whose bits are in `left_out`.
/// Groups with the `proven` keys are known to exist, whatever the reports say.
pub(super) fn merge<'a>(
    scan: &Scan,
    reports: &[Report],
    left_out: u64,
    proven: impl Iterator<Item = &'a [Value]>,
) -> Result<Merged> {
    let dropped = |key: usize| key < 64 && left_out >> key & 1 == 1;
    let mut groups = Groups::new(scan);
    let mut key = Vec::new();
    for (full, partials) in reports.iter().flat_map(|report| report.groups.iter()) {
        key.clear();
        key.extend(full.iter().enumerate().map(|(at, value)| match dropped(at) {
            true => Value::Null,
            false => value.clone(),
        }));
        groups.merge(&key, partials);
    }
    check_size(groups.count(), groups.cells())?;
    if (0..scan.keys.len()).all(dropped) {
        // The grand total has its row even when nothing matches.
        groups.find(&vec![Value::Null; scan.keys.len()]);
    }
    for key in proven {
        groups.find(key);
    }
    let certain = groups.count();

    let mut opens = Opens::default();
    for open in reports.iter().flat_map(|report| &report.open) {
        if left_out == 0 {
            opens.add(open);
        } else {
            let mut open = open.clone();
            let keys = open.keys.iter_mut().enumerate().filter(|(at, _)| dropped(*at));
            keys.for_each(|(_, key)| *key = Span::point(Value::Null));
            opens.add(&open);
        }
    }
    let (mixed, own): (Vec<_>, Vec<_>) = opens.finish().into_iter().partition(Open::is_mixed);
    let mut pending: Vec<Option<Open>> = Vec::new();
    for open in own {
        let key: Vec<Value> = open.keys.iter().filter_map(Span::as_point).collect();
        let group = groups.find(&key) as usize;
        pending.resize_with(groups.count(), || None);
        pending[group] = Some(open);
    }
    pending.resize_with(groups.count(), || None);
    let mixed = coalesce(mixed, (MAX_PAIRS / groups.count().max(1)).max(1));
    let unfound = unfound(scan, &mixed, left_out)?;
    share_out(mixed, &groups, &mut pending);

    let rows = groups.list().iter().zip(pending).enumerate();
    let found = rows.map(|(group, ((key, partials), open))| {
        let keys = key.iter().cloned().map(Cell::Known);
        Ok(Candidate {
            cells: cells(scan, keys, partials, open.as_ref(), left_out)?,
            exists: group < certain || open.as_ref().is_some_and(|open| open.rows.lo > 0),
            settled: open.is_none(),
        })
    });
    Ok(Merged { found: found.collect::<Result<_>>()?, unfound })
}

fn weakened(mut open: Open) -> Open {
    open.rows.lo = 0;
    open.brackets.iter_mut().for_each(Bracket::weaken);
    open
}

/// Any group in a mixed stretch's range may get all of its rows, or none.
fn share_out(mixed: Vec<Open>, groups: &Groups, pending: &mut [Option<Open>]) {
    for mut open in mixed.into_iter().map(weakened) {
        let covers =
            |key: &[Value]| open.keys.iter().zip(key).all(|(span, key)| span.contains(key));
        let keys = groups.list().iter().enumerate();
        let covered: Vec<usize> =
            keys.filter(|(_, (key, _))| covers(key)).map(|(at, _)| at).collect();
        let fair = 1.0 / covered.len() as f64;
        open.brackets.iter_mut().for_each(|bracket| bracket.scale_estimates(fair));
        for group in covered {
            match &mut pending[group] {
                Some(known) => known.merge_bounds(&open),
                empty => *empty = Some(open.clone()),
            }
        }
    }
}

fn unfound(scan: &Scan, mixed: &[Open], left_out: u64) -> Result<Option<Candidate>> {
    let mut stretches = mixed.iter().cloned().map(weakened);
    let Some(mut all) = stretches.next() else { return Ok(None) };
    stretches.for_each(|open| all.merge(&open));
    let keys = all.keys.iter().map(|key| Cell::new(key.clone(), None));
    let nothing: Vec<Partial> = scan.aggregates.iter().map(Partial::new).collect();
    let cells = cells(scan, keys, &nothing, Some(&all), left_out)?;
    Ok(Some(Candidate { cells, exists: false, settled: false }))
}

fn cells(
    scan: &Scan,
    keys: impl Iterator<Item = Cell>,
    partials: &[Partial],
    open: Option<&Open>,
    left_out: u64,
) -> Result<Vec<Cell>> {
    let (mut cells, nothing) =
        (Vec::with_capacity(scan.keys.len() + partials.len() + 1), Bracket::default());
    cells.extend(keys);
    for (at, (aggregate, partial)) in scan.aggregates.iter().zip(partials).enumerate() {
        cells.push(conclude(aggregate, partial, open.map_or(&nothing, |open| &open.brackets[at]))?);
    }
    cells.push(Cell::Known((left_out as i64).into()));
    Ok(cells)
}
