//! HAVING, ORDER BY, LIMIT and the output columns, over cells that may be intervals.

use std::{cmp::Ordering, ops::Range};

use foldhash::HashMap;
use pcube_model::{Direction, Query, Result, Value};

use super::{
    merge::{Candidate, Merged},
    ranking::{Entrant, Standing, standings},
};
use crate::{Answer, Cell, Report, check_size, focus::Focus};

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

/// What the reports support.
#[derive(Debug)]
pub(crate) struct Assembled {
    pub answer: Answer,
    /// The groups that may yet be in the answer or come before it, if few and all found.
    pub in_play: Option<Focus>,
}

/// The answer that the reports support. With `shown`, no cell is wider than it was before, and a row
/// that was certain still is.
pub(crate) fn assemble(
    query: &Query,
    reports: &[Report],
    mut shown: Option<&mut Shown>,
    focus: Option<&Focus>,
) -> Result<Assembled> {
    let directions = directions(query);
    let by_estimate = |a: &Row, b: &Row| a.by_estimate(b, query, &directions);
    let settled = reports.iter().all(|report| report.open.is_empty());
    let mut leaders = Leaders::new(if settled { window(query).end } else { usize::MAX });
    let (mut unfound, mut open_rows) = (Vec::new(), 0.0);
    for (set, &left_out) in query.grouping_sets.iter().enumerate() {
        let certain = shown.iter().flat_map(|shown| shown.iter()).filter(|(_, row)| row.certain);
        let proven =
            certain.filter_map(|(identity, _)| identity.strip_prefix(&[Value::from(set as i64)]));
        let merged = Merged::new(&query.scan, reports, left_out, proven, focus)?;
        for group in merged.found(focus) {
            let group = group?;
            open_rows += group.open_rows;
            Row::new(query, set, group)?.into_iter().for_each(|row| leaders.add(row, by_estimate));
        }
        if let Some(group) = merged.unfound {
            unfound.extend(Row::new(query, set, group)?);
        }
        check_size(leaders.rows.len(), 0)?;
    }
    let mut rows = leaders.rows;
    rows.sort_unstable_by(by_estimate);

    let was_certain = |row: usize| {
        let earlier = shown.as_ref().and_then(|shown| shown.get(&rows[row].identity(query)));
        earlier.is_some_and(|earlier| earlier.certain)
    };
    let (standings, more_to_find) = rank(query, &rows, &unfound, &directions, settled);
    let (listed, more_found) = choose(&standings, window(query), was_certain);
    let mut answer = Answer { more_rows: more_to_find || more_found, ..Answer::default() };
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
    let in_play = rows.iter().zip(standings).filter(|(_, standing)| *standing != Standing::After);
    let in_play = in_play.map(|(row, _)| (row.keys(query), row.group.open_rows));
    let may_focus = query.is_selective() && !settled && !more_to_find;
    Ok(Assembled { answer, in_play: may_focus.then(|| Focus::on(in_play, open_rows)).flatten() })
}

/// Rows among which are the first so many of all that were added.
struct Leaders {
    needed: usize,
    rows: Vec<Row>,
    /// Whether the row at `needed` is known to be too late.
    has_bar: bool,
}

impl Leaders {
    fn new(needed: usize) -> Self {
        Self { needed, rows: Vec::new(), has_bar: false }
    }

    fn add(&mut self, row: Row, order: impl Fn(&Row, &Row) -> Ordering) {
        if self.has_bar && order(&row, &self.rows[self.needed]).is_gt() {
            return;
        }
        self.rows.push(row);
        if self.rows.len() / 2 > self.needed {
            self.rows.select_nth_unstable_by(self.needed, order);
            self.rows.truncate(self.needed + 1);
            self.has_bar = true;
        }
    }
}

/// The direction of each ORDER BY term, and of the grouping set and keys that break ties.
fn directions(query: &Query) -> Vec<Direction> {
    let ties = std::iter::repeat_n(Direction::default(), 1 + query.scan.keys.len());
    query.order.iter().map(|term| term.direction).chain(ties).collect()
}

/// The standing of each row, and whether a group that is not found yet may be in the answer.
fn rank(
    query: &Query,
    rows: &[Row],
    unfound: &[Row],
    directions: &[Direction],
    settled: bool,
) -> (Vec<Standing>, bool) {
    let window = window(query);
    if settled || window == (0..usize::MAX) {
        let standing = |(place, row): (usize, &Row)| match row.group.exists {
            _ if place < window.start => Standing::Before,
            _ if place >= window.end => Standing::After,
            true => Standing::In,
            false => Standing::InDoubt,
        };
        return (rows.iter().enumerate().map(standing).collect(), !unfound.is_empty());
    }
    let [entrants, unfound] =
        [rows, unfound].map(|rows| rows.iter().map(|row| row.entrant(query)).collect::<Vec<_>>());
    standings(&entrants, &unfound, directions, window)
}

/// The rows to list, each with whether it is certain, and whether the answer may hold others.
fn choose(
    standings: &[Standing],
    window: Range<usize>,
    was_certain: impl Fn(usize) -> bool,
) -> (Vec<(usize, bool)>, bool) {
    let (mut listed, mut more) = (Vec::new(), false);
    for (row, standing) in standings.iter().enumerate() {
        match standing {
            Standing::In => listed.push((row, true)),
            Standing::InDoubt if was_certain(row) => listed.push((row, true)),
            Standing::InDoubt if window.contains(&row) => listed.push((row, false)),
            Standing::InDoubt => more = true,
            Standing::Before | Standing::After => {}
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
