//! HAVING, ORDER BY, LIMIT and the output columns, over cells that may be intervals.

use std::{cmp::Ordering, ops::Range};

use foldhash::HashMap;
use pcube_model::{Direction, Query, Result, Value};

use super::{
    merge::{Candidate, merge},
    ranking::{Entrant, Standing, standings},
};
use crate::{Answer, Cell, Report, check_size};

/// What earlier frames showed, by the position of the grouping set and then the key.
pub(crate) type Shown = HashMap<Vec<Value>, ShownRow>;

#[derive(Debug, Default)]
pub(crate) struct ShownRow {
    cells: Vec<Cell>,
    /// A node's children may know less than it did, but what was proven stays so.
    certain: bool,
}

/// A group that HAVING has not ruled out.
struct Row {
    group: Candidate,
    /// The position of its grouping set.
    set: Cell,
    sort_keys: Vec<Cell>,
}

/// The positions in the sorted result that OFFSET and LIMIT keep.
pub(super) fn window(query: &Query) -> Range<usize> {
    let position = |rows: u64| usize::try_from(rows).unwrap_or(usize::MAX);
    position(query.offset)..position(query.offset.saturating_add(query.limit.unwrap_or(u64::MAX)))
}

/// The answer that the reports support. With `shown`, no cell is wider than it was before, and a row
/// that was certain still is.
pub(crate) fn assemble(
    query: &Query,
    reports: &[Report],
    mut shown: Option<&mut Shown>,
) -> Result<Answer> {
    let (mut rows, mut unfound) = (Vec::new(), Vec::new());
    for (set, &left_out) in query.grouping_sets.iter().enumerate() {
        let certain = shown.iter().flat_map(|shown| shown.iter()).filter(|(_, row)| row.certain);
        let proven =
            certain.filter_map(|(identity, _)| identity.strip_prefix(&[Value::from(set as i64)]));
        let merged = merge(&query.scan, reports, left_out, proven)?;
        for group in merged.found {
            rows.extend(Row::new(query, set, group)?);
        }
        if let Some(group) = merged.unfound {
            unfound.extend(Row::new(query, set, group)?);
        }
        check_size(rows.len(), 0)?;
    }
    let directions = directions(query);
    let by_estimate = |a: &Row, b: &Row| a.by_estimate(b, query, &directions);
    let (settled, needed) =
        (reports.iter().all(|report| report.open.is_empty()), window(query).end);
    if settled && needed < rows.len() {
        rows.select_nth_unstable_by(needed, by_estimate);
        rows.truncate(needed);
    }
    rows.sort_unstable_by(by_estimate);

    let was_certain = |row: &Row| {
        shown
            .as_ref()
            .and_then(|shown| shown.get(&row.identity(query)))
            .is_some_and(|row| row.certain)
    };
    let (listed, more_rows) = choose(query, &rows, &unfound, &directions, settled, &was_certain);
    let mut answer = Answer { more_rows, ..Answer::default() };
    for (position, &(row, certain)) in listed.iter().enumerate() {
        let mut cells = rows[row].outputs(query, settled)?;
        if let Some(shown) = shown.as_deref_mut().filter(|_| !settled) {
            let earlier = shown.entry(rows[row].identity(query)).or_default();
            cells.iter_mut().zip(&earlier.cells).for_each(|(cell, earlier)| cell.tighten(earlier));
            *earlier = ShownRow { cells: cells.clone(), certain };
        }
        answer.rows.push(cells);
        answer.uncertain_rows.extend((!certain).then_some(position));
    }
    if !settled && answer.is_exact() {
        // Every cell is known, but a sort key that is not shown may still reorder the rows,
        // so the answer must not pass for exact.
        let entrants: Vec<_> = listed.iter().map(|&(row, _)| rows[row].entrant(query)).collect();
        answer.more_rows = !entrants.is_sorted_by(|a, b| a.certainly_precedes(b, &directions));
    }
    Ok(answer)
}

/// The direction of each ORDER BY term, and of the grouping set and keys that break ties.
fn directions(query: &Query) -> Vec<Direction> {
    let ties = std::iter::repeat_n(Direction::default(), 1 + query.scan.keys.len());
    query.order.iter().map(|term| term.direction).chain(ties).collect()
}

/// The rows to list, each with whether it is certain, and whether the answer may hold others.
fn choose(
    query: &Query,
    rows: &[Row],
    unfound: &[Row],
    directions: &[Direction],
    settled: bool,
    was_certain: &dyn Fn(&Row) -> bool,
) -> (Vec<(usize, bool)>, bool) {
    let window = window(query);
    if settled || window == (0..usize::MAX) {
        let listed = window.start.min(rows.len())..window.end.min(rows.len());
        let is_certain = |row: &Row| row.group.exists || was_certain(row);
        return (listed.map(|row| (row, is_certain(&rows[row]))).collect(), !unfound.is_empty());
    }
    let [entrants, unfound] =
        [rows, unfound].map(|rows| rows.iter().map(|row| row.entrant(query)).collect::<Vec<_>>());
    let (standings, mut more) = standings(&entrants, &unfound, directions, window.clone());
    let mut listed = Vec::new();
    for (row, standing) in standings.into_iter().enumerate() {
        match standing {
            Standing::In => listed.push((row, true)),
            Standing::InDoubt if was_certain(&rows[row]) => listed.push((row, true)),
            Standing::InDoubt if window.contains(&row) => listed.push((row, false)),
            Standing::InDoubt => more = true,
            Standing::Out => {}
        }
    }
    (listed, more)
}

impl Row {
    fn new(query: &Query, set: usize, mut group: Candidate) -> Result<Option<Self>> {
        if let Some(having) = &query.having {
            let passes = Cell::eval(having, &group.cells, group.settled)?.span();
            if !passes.may_be_true() {
                return Ok(None);
            }
            group.exists &= passes.is_true();
        }
        let terms =
            query.order.iter().map(|term| Cell::eval(&term.expr, &group.cells, group.settled));
        let sort_keys = terms.collect::<Result<_>>()?;
        Ok(Some(Self { group, set: Cell::Known((set as i64).into()), sort_keys }))
    }

    fn keys(&self, query: &Query) -> &[Cell] {
        &self.group.cells[..query.scan.keys.len()]
    }

    fn all_sort_keys(&self, query: &Query) -> impl Iterator<Item = &Cell> {
        self.sort_keys.iter().chain([&self.set]).chain(self.keys(query))
    }

    fn by_estimate(&self, other: &Self, query: &Query, directions: &[Direction]) -> Ordering {
        let pairs = self.all_sort_keys(query).zip(other.all_sort_keys(query)).zip(directions);
        let mut terms = pairs.map(|((a, b), way)| way.compare(a.estimate(), b.estimate()));
        terms.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
    }

    fn entrant(&self, query: &Query) -> Entrant<'_> {
        Entrant { keys: self.all_sort_keys(query).collect(), exists: self.group.exists }
    }

    fn identity(&self, query: &Query) -> Vec<Value> {
        let cells = [&self.set].into_iter().chain(self.keys(query));
        cells.map(|cell| cell.estimate().clone()).collect()
    }

    fn outputs(&self, query: &Query, settled: bool) -> Result<Vec<Cell>> {
        query.outputs.iter().map(|out| Cell::eval(&out.expr, &self.group.cells, settled)).collect()
    }
}
