//! Questions, and their exact answers.

use std::{collections::BTreeMap, time::Duration};

use pcube_model::{Limits, Value};
use rand::{RngExt, rngs::StdRng};

use super::{Filter, Row, SIDE, TABLE, or_null};

/// An exact answer: for each group's keys, its aggregates.
pub type Table = BTreeMap<Vec<Value>, Vec<Value>>;

const AGGREGATES: &str =
    "count(*), count(amount), sum(amount), min(amount), max(y), avg(amount), sum(id)";

#[derive(Clone, Debug)]
pub struct Query {
    filter: Filter,
    keys: &'static [Key],
    pub limits: Limits,
    /// Whether it asks for every frame, or only the last.
    pub is_watched: bool,
}

#[derive(Clone, Copy, Debug)]
enum Key {
    Id,
    X,
    Band,
    Tag,
}

impl Key {
    fn sql(self) -> &'static str {
        match self {
            Self::Id => "id",
            Self::X => "x",
            Self::Band => "y / 16",
            Self::Tag => "tag",
        }
    }

    fn of(self, row: &Row) -> Value {
        match self {
            Self::Id => row.id.into(),
            Self::X => row.x.into(),
            Self::Band => (row.y / 16).into(),
            Self::Tag => or_null(row.tag),
        }
    }
}

impl Query {
    pub fn random(random: &mut StdRng) -> Self {
        let keys: &[_] = match random.random_range(0..8) {
            0 | 1 => &[Key::Tag],
            2 => &[Key::Band, Key::Tag],
            3 => &[Key::X],
            _ => &[],
        };
        let mut limits = Limits::default();
        match random.random_range(0..6) {
            0 => limits.within = Some(0.2),
            1 => limits.deadline = Some(Duration::from_millis(random.random_range(1..1500))),
            // With no budget at all, the answer is the catalog's envelopes.
            2 => limits.budget = Some(random.random_range(0..4u64).pow(2)),
            _ => {}
        }
        let filter = if random.random_bool(0.2) { Filter::All } else { Filter::random(random) };
        Self { filter, keys, limits, is_watched: random.random_bool(0.7) }
    }

    /// The exact query that shows every column of every row that is never summarized.
    pub fn every_row() -> Self {
        Self::exact(Filter::X(0, SIDE - 1), &[Key::Id, Key::X, Key::Tag])
    }

    /// An exact query of all rows, which summarizing leaves answerable.
    pub fn totals() -> Self {
        Self::exact(Filter::All, &[Key::Tag])
    }

    fn exact(filter: Filter, keys: &'static [Key]) -> Self {
        Self { filter, keys, limits: Limits::default(), is_watched: false }
    }

    /// How many leading columns are group keys.
    pub fn key_count(&self) -> usize {
        self.keys.len()
    }

    pub fn sql(&self) -> String {
        let keys = self.keys.iter().map(|key| key.sql()).collect::<Vec<_>>().join(", ");
        let from = format!("FROM {TABLE} WHERE {}", self.filter);
        match self.keys {
            [] => format!("SELECT {AGGREGATES} {from}"),
            _ => format!("SELECT {keys}, {AGGREGATES} {from} GROUP BY {keys}"),
        }
    }

    pub fn answer<'a>(&self, rows: impl Iterator<Item = &'a Row>) -> Table {
        let mut groups = BTreeMap::<Vec<Value>, Vec<&Row>>::new();
        if self.keys.is_empty() {
            groups.insert(Vec::new(), Vec::new());
        }
        for row in rows.filter(|row| self.filter.matches(row)) {
            groups.entry(self.keys.iter().map(|key| key.of(row)).collect()).or_default().push(row);
        }
        groups.into_iter().map(|(keys, rows)| (keys, aggregates(&rows))).collect()
    }
}

fn aggregates(rows: &[&Row]) -> Vec<Value> {
    let amounts = || rows.iter().filter_map(|row| row.amount);
    let (count, sum) = (amounts().count() as i64, amounts().reduce(|a, b| a + b));
    vec![
        (rows.len() as i64).into(),
        count.into(),
        or_null(sum),
        or_null(amounts().min()),
        or_null(rows.iter().map(|row| row.y).max()),
        or_null(sum.map(|sum| sum as f64 / count as f64)),
        or_null(rows.iter().map(|row| row.id).reduce(|a, b| a + b)),
    ]
}
