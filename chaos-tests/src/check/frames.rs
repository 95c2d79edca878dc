//! A query's frames against its exact answer.

use std::collections::BTreeMap;

use pcube_bounds::{Answer, Cell};
use pcube_model::Value;
use pcube_protocol::Frame;

use super::{Verdict, ensure};
use crate::model::{Query, Table};

/// Each listed group's aggregates, and whether it is said to be certain.
type Groups<'a> = BTreeMap<Vec<Value>, (&'a [Cell], bool)>;

/// What can be checked without knowing the truth.
pub fn check_sequence(query: &Query, frames: &[Frame]) -> Verdict {
    // An uncertain group may drop out of a frame, but it must not come back wider.
    let (mut shown, mut proven) = (BTreeMap::new(), Vec::new());
    for frame in frames {
        ensure!(frame.version == frames[0].version, "the frames describe two versions");
        let groups = groups(query, &frame.answer)?;
        for keys in proven.drain(..) {
            let is_certain = groups.get(&keys).is_some_and(|(_, certain)| *certain);
            ensure!(is_certain, "the certain group {keys:?} vanished or became uncertain");
        }
        for (keys, (cells, is_certain)) in groups {
            proven.extend(is_certain.then(|| keys.clone()));
            for (old, new) in shown.insert(keys.clone(), cells).into_iter().flatten().zip(cells) {
                ensure!(lies_within(new, old), "in group {keys:?}, {old:?} widened to {new:?}");
            }
        }
    }
    let last = frames.last().filter(|frame| frame.stopped.is_some());
    let may_be_bounds = query.limits.allow_bounds();
    ensure!(
        may_be_bounds || last.is_none_or(|f| f.answer.is_exact()),
        "an exact query gave bounds"
    );
    Ok(())
}

pub fn check_truth(query: &Query, frames: &[Frame], truth: &Table) -> Verdict {
    for (number, frame) in frames.iter().enumerate() {
        check_answer(query, &frame.answer, truth)
            .map_err(|why| format!("frame {number}: {why}"))?;
    }
    Ok(())
}

fn check_answer(query: &Query, answer: &Answer, truth: &Table) -> Verdict {
    let groups = groups(query, answer)?;
    let missing = truth.keys().find(|keys| !groups.contains_key(*keys));
    ensure!(answer.more_rows || missing.is_none(), "the group {missing:?} is missing");
    for (keys, (cells, is_certain)) in groups {
        let Some(values) = truth.get(&keys) else {
            ensure!(!is_certain, "the group {keys:?} does not exist");
            continue;
        };
        ensure!(cells.len() == values.len(), "a row has {} aggregates", cells.len());
        for (column, (cell, value)) in cells.iter().zip(values).enumerate() {
            let holds = lies_within(&Cell::Known(value.clone()), cell);
            ensure!(holds, "aggregate {column} of group {keys:?} is {value:?}, not {cell:?}");
        }
    }
    Ok(())
}

fn groups<'a>(query: &Query, answer: &'a Answer) -> Verdict<Groups<'a>> {
    let mut groups = Groups::new();
    for (position, row) in answer.rows.iter().enumerate() {
        let (keys, cells) = row.split_at_checked(query.key_count()).ok_or("a row is too short")?;
        let keys = keys.iter().map(|key| match key {
            Cell::Known(value) => Ok(value.clone()),
            Cell::Bounded { .. } => Err("a group key is an interval"),
        });
        let is_certain = !answer.uncertain_rows.contains(&position);
        let repeated = groups.insert(keys.collect::<Result<_, _>>()?, (cells, is_certain));
        ensure!(repeated.is_none(), "the group of {row:?} is listed twice");
    }
    Ok(groups)
}

/// Whether `outer` allows everything that `inner` does.
fn lies_within(inner: &Cell, outer: &Cell) -> bool {
    let ((inner_range, inner_null), (outer_range, outer_null)) = (allowed(inner), allowed(outer));
    let ranges_nest = inner_range.is_none_or(|[lo, hi]| {
        outer_range.is_some_and(|[outer_lo, outer_hi]| outer_lo <= lo && hi <= outer_hi)
    });
    ranges_nest && (outer_null || !inner_null)
}

/// The numbers that a cell allows, and whether it allows NULL. Every sum here is far below 2^53,
/// so integers are exact as floats, and an average is one correctly rounded division.
fn allowed(cell: &Cell) -> (Option<[f64; 2]>, bool) {
    let number = |value: &Value| match value {
        Value::Int(int) => *int as f64,
        Value::Float(float) => *float,
        Value::Text(_) | Value::Null => f64::NAN,
    };
    match cell {
        Cell::Known(Value::Null) => (None, true),
        Cell::Known(value) => (Some([number(value); 2]), false),
        Cell::Bounded { lo, hi, null, .. } => {
            let lo = lo.as_ref().map_or(f64::NEG_INFINITY, number);
            (Some([lo, hi.as_ref().map_or(f64::INFINITY, number)]), *null)
        }
    }
}
