//! What ORDER BY, OFFSET and LIMIT let through while the sort keys are still intervals.
//!
//! Each row has a best and a worst place that its keys could give it. A row is certainly in the
//! window if it stays inside however the others fall, and certainly out if enough rows that
//! certainly exist come before even its best place.

use std::{cmp::Ordering, ops::Range};

use pcube_bounds::Cell;
use pcube_model::{Direction, Value};

/// A row to be ranked.
pub(super) struct RankedRow<'a> {
    /// Its ORDER BY terms, then whatever breaks ties.
    pub keys: Vec<&'a Cell>,
    /// Whether it is certainly among the rows being sorted.
    pub exists: bool,
}

/// Whether a row is in the window.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Standing {
    In,
    InDoubt,
    /// OFFSET skips it, if it exists.
    Before,
    /// LIMIT cuts it off, so that no other row's place depends on it.
    After,
}

/// Where a cell may sort: at a value, or beyond all values but on the near side of NULL.
#[derive(Clone, Copy)]
enum Place<'a> {
    First,
    At(&'a Value),
    Last,
}

/// The earliest place at which a cell may sort if `best`, and otherwise the latest.
fn extreme<'a>(cell: &'a Cell, direction: Direction, best: bool) -> Place<'a> {
    match cell {
        Cell::Known(value) => Place::At(value),
        Cell::Bounded { null: true, .. } if direction.nulls_first == best => {
            Place::At(&Value::Null)
        }
        Cell::Bounded { lo, hi, .. } => match if best == direction.descending { hi } else { lo } {
            Some(end) => Place::At(end),
            None if best => Place::First,
            None => Place::Last,
        },
    }
}

fn compare(a: &[Place<'_>], b: &[Place<'_>], directions: &[Direction]) -> Ordering {
    let mut terms = a.iter().zip(b).zip(directions).map(|((a, b), direction)| {
        let tier = |place: &Place<'_>| match place {
            Place::At(Value::Null) if direction.nulls_first => 0,
            Place::First => 1,
            Place::At(Value::Null) => 4,
            Place::At(_) => 2,
            Place::Last => 3,
        };
        match (a, b) {
            (Place::At(a), Place::At(b)) => direction.compare(a, b),
            _ => tier(a).cmp(&tier(b)),
        }
    });
    terms.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
}

impl<'a> RankedRow<'a> {
    fn places(&self, directions: &[Direction], best: bool) -> Vec<Place<'a>> {
        self.keys.iter().zip(directions).map(|(key, way)| extreme(key, *way, best)).collect()
    }

    /// Whether it comes before `other` however the intervals close.
    pub fn certainly_precedes(&self, other: &Self, directions: &[Direction]) -> bool {
        compare(&self.places(directions, false), &other.places(directions, true), directions)
            .is_lt()
    }
}

/// The standing of each row, and whether any of the `unfound` rows, of which there may be any
/// number, may be in the window.
pub(super) fn standings(
    ranked: &[RankedRow<'_>],
    unfound: &[RankedRow<'_>],
    directions: &[Direction],
    window: Range<usize>,
) -> (Vec<Standing>, bool) {
    fn sorted<'a>(mut places: Vec<Vec<Place<'a>>>, ways: &[Direction]) -> Vec<Vec<Place<'a>>> {
        places.sort_unstable_by(|a, b| compare(a, b, ways));
        places
    }
    let bests = sorted(ranked.iter().map(|row| row.places(directions, true)).collect(), directions);
    let certain = ranked.iter().filter(|row| row.exists);
    let worsts = sorted(certain.map(|row| row.places(directions, false)).collect(), directions);
    let unfound: Vec<_> = unfound.iter().map(|row| row.places(directions, true)).collect();
    let certainly_before = |best: &[Place<'_>]| {
        worsts.partition_point(|worst| compare(worst, best, directions).is_lt())
    };
    let standing = |row: &RankedRow<'_>| {
        let (best, worst) = (row.places(directions, true), row.places(directions, false));
        let may_precede = |other: &Vec<Place<'_>>| compare(other, &worst, directions).is_le();
        let earliest = certainly_before(&best);
        // The count includes the row itself.
        let latest = match unfound.iter().any(may_precede) {
            true => usize::MAX - 1,
            false => bests.partition_point(may_precede) - 1,
        };
        if earliest >= window.end {
            Standing::After
        } else if latest < window.start {
            Standing::Before
        } else if row.exists && earliest >= window.start && latest < window.end {
            Standing::In
        } else {
            Standing::InDoubt
        }
    };
    let more = unfound.iter().any(|best| certainly_before(best) < window.end);
    (ranked.iter().map(standing).collect(), more)
}
