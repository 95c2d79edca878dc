//! HAVING, ORDER BY, LIMIT and the output columns, over cells that may be intervals.

use std::{cmp::Ordering, ops::Range};

use foldhash::HashMap;
use pcube_bounds::{Answer, Cell, cell};
use pcube_model::{Direction, Query, Result, Value};

use super::{
    merge::{Candidate, Merged},
    ranking::{RankedRow, Standing, standings},
};
use crate::{Report, check_size, focus::Focus};

/// What earlier frames showed, by the position of the grouping set and then the key.
pub(crate) type Shown = HashMap<Vec<Value>, ShownRow>;

#[derive(Debug, Default)]
pub(crate) struct ShownRow {
    cells: Vec<Cell>,
    /// Whether the row was proven to be in the answer. A node's children may give looser bounds
    /// than the node did, so the proof is remembered.
    certain: bool,
}

/// A group that HAVING has not ruled out.
struct Row {
    group: Candidate,
    /// The position of its grouping set.
    set: Cell,
    sort_keys: Vec<Cell>,
}

/// The keys of the groups of one grouping set that an earlier frame showed to be in the answer.
pub(super) fn certain_keys(shown: Option<&Shown>, set: usize) -> impl Iterator<Item = &[Value]> {
    let certain = shown.into_iter().flatten().filter(|(_, row)| row.certain);
    certain.filter_map(move |(identity, _)| identity.strip_prefix(&[Value::from(set as i64)]))
}

/// An answer built from the shards' current reports.
#[derive(Debug)]
pub(crate) struct Assembled {
    pub answer: Answer,
    /// The groups that may still be in the answer or sort before it. It is set only if they are few
    /// and no unseen group can be among them.
    pub in_play: Option<Focus>,
}

/// The answer that reports with unsettled rows support. With `shown`, no cell is wider than it was
/// before, and a row that was certain still is.
pub(crate) fn assemble(
    query: &Query,
    reports: &[Report],
    mut shown: Option<&mut Shown>,
    focus: Option<&Focus>,
) -> Result<Assembled> {
    let directions = directions(query);
    let Candidates { mut rows, unfound, unsettled_rows } =
        candidates(query, reports, shown.as_deref(), focus)?;
    rows.sort_unstable_by(|a, b| a.by_estimate(b, query, &directions));
    let was_certain = |row: usize| {
        let earlier = shown.as_ref().and_then(|shown| shown.get(&rows[row].identity(query)));
        earlier.is_some_and(|earlier| earlier.certain)
    };
    let (standings, more_to_find) = rank(query, &rows, &unfound, &directions);
    let (listed, more_found) = choose(&standings, query.window(), was_certain);
    let mut answer = Answer { more_rows: more_to_find || more_found, ..Answer::default() };
    for (position, &(row, certain)) in listed.iter().enumerate() {
        let mut cells = rows[row].outputs(query)?;
        if let Some(shown) = shown.as_deref_mut() {
            let earlier = shown.entry(rows[row].identity(query)).or_default();
            cells
                .iter_mut()
                .zip(&earlier.cells)
                .for_each(|(now, earlier)| cell::tighten(now, earlier));
            *earlier = ShownRow { cells: cells.clone(), certain };
        }
        answer.rows.push(cells);
        answer.uncertain_rows.extend((!certain).then_some(position));
    }
    if answer.is_exact() {
        // Every cell is known, but a sort key that is not shown may still reorder the rows,
        // so the answer must not pass for exact.
        let ranked: Vec<_> = listed.iter().map(|&(row, _)| rows[row].ranked(query)).collect();
        answer.more_rows = !ranked.is_sorted_by(|a, b| a.certainly_precedes(b, &directions));
    }
    let in_play = rows.iter().zip(standings).filter(|(_, standing)| *standing != Standing::After);
    let in_play = in_play.map(|(row, _)| (row.keys(query), row.group.unsettled_rows));
    let may_focus = query.is_selective() && !more_to_find;
    Ok(Assembled {
        answer,
        in_play: may_focus.then(|| Focus::on(in_play, unsettled_rows)).flatten(),
    })
}

/// The groups of all grouping sets that HAVING has not ruled out.
#[derive(Default)]
struct Candidates {
    rows: Vec<Row>,
    /// Stand-ins for the groups that are not found yet.
    unfound: Vec<Row>,
    /// About how many unsettled rows the groups found have, ruled out or not.
    unsettled_rows: f64,
}

fn candidates(
    query: &Query,
    reports: &[Report],
    shown: Option<&Shown>,
    focus: Option<&Focus>,
) -> Result<Candidates> {
    let mut all = Candidates::default();
    for (set, &left_out) in query.grouping_sets.iter().enumerate() {
        let merged = Merged::new(&query.scan, reports, left_out, certain_keys(shown, set), focus)?;
        for group in merged.found(focus) {
            let group = group?;
            all.unsettled_rows += group.unsettled_rows;
            all.rows.extend(Row::new(query, set, group)?);
        }
        if let Some(group) = merged.unfound {
            all.unfound.extend(Row::new(query, set, group)?);
        }
        check_size(all.rows.len(), 0)?;
    }
    Ok(all)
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
) -> (Vec<Standing>, bool) {
    let window = query.window();
    if window == (0..usize::MAX) {
        let standing = |row: &Row| if row.group.exists { Standing::In } else { Standing::InDoubt };
        return (rows.iter().map(standing).collect(), !unfound.is_empty());
    }
    let [ranked, unfound] =
        [rows, unfound].map(|rows| rows.iter().map(|row| row.ranked(query)).collect::<Vec<_>>());
    standings(&ranked, &unfound, directions, window)
}

/// The rows to list, each with whether it is certain, and whether the answer may hold others.
fn choose(
    standings: &[Standing],
    window: Range<usize>,
    was_certain: impl Fn(usize) -> bool,
) -> (Vec<(usize, bool)>, bool) {
    let mut listed = Vec::new();
    let mut more = false;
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
            let passes = cell::span(&cell::eval(having, &group.cells, group.settled)?);
            if !passes.may_be_true() {
                return Ok(None);
            }
            group.exists &= passes.is_true();
        }
        let terms =
            query.order.iter().map(|term| cell::eval(&term.expr, &group.cells, group.settled));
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

    fn ranked(&self, query: &Query) -> RankedRow<'_> {
        RankedRow { keys: self.all_sort_keys(query).collect(), exists: self.group.exists }
    }

    fn identity(&self, query: &Query) -> Vec<Value> {
        let cells = [&self.set].into_iter().chain(self.keys(query));
        cells.map(|cell| cell.estimate().clone()).collect()
    }

    fn outputs(&self, query: &Query) -> Result<Vec<Cell>> {
        query.outputs.iter().map(|out| cell::eval(&out.expr, &self.group.cells, false)).collect()
    }
}
