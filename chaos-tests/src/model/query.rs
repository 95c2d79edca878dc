//! Questions, and their exact answers.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use pcube_model::{Limits, Value};
use rand::{RngExt, rngs::StdRng};

use super::{Filter, Row, SIDE, TABLE, or_null};

/// An exact answer: for each group's keys, its aggregates.
pub type Table = BTreeMap<Vec<Value>, Vec<Value>>;

const AGGREGATES: &str =
    "count(*), count(amount), sum(amount), min(amount), max(y), avg(amount), sum(id), sum(rate)";

/// Those that no summary or cuboid can settle.
const HOLISTIC: &str = ", count(DISTINCT y), percentile_disc(0.5) WITHIN GROUP (ORDER BY amount)";

#[derive(Clone, Debug)]
pub struct Query {
    filter: Filter,
    keys: &'static [Key],
    /// Whether it lists plain rows, each known by its id, and aggregates nothing.
    lists_rows: bool,
    is_holistic: bool,
    /// HAVING keeps the groups with more rows than this.
    more_than: Option<i64>,
    /// How many of the largest groups to skip, and how many to keep.
    top: Option<[usize; 2]>,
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
    Month,
}

impl Key {
    fn sql(self) -> &'static str {
        match self {
            Self::Id => "id",
            Self::X => "x",
            Self::Band => "y / 16",
            Self::Tag => "tag",
            Self::Month => "EXTRACT(month FROM day)",
        }
    }

    fn of(self, row: &Row) -> Value {
        match self {
            Self::Id => row.id.into(),
            Self::X => row.x.into(),
            Self::Band => (row.y / 16).into(),
            Self::Tag => or_null(row.tag),
            Self::Month => row.month().into(),
        }
    }
}

impl Query {
    pub fn random(random: &mut StdRng) -> Self {
        let lists_rows = random.random_bool(0.12);
        let keys: &[_] = match random.random_range(0..8) {
            _ if lists_rows => &[Key::Id, Key::Tag],
            0 | 1 => &[Key::Tag],
            2 => &[Key::Band, Key::Tag],
            3 => &[Key::X],
            4 => &[Key::Month],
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
        let mut sometimes = || !keys.is_empty() && !lists_rows && random.random_bool(0.3);
        let (has_having, has_limit) = (sometimes(), sometimes());
        Self {
            filter,
            keys,
            lists_rows,
            is_holistic: random.random_bool(0.15),
            more_than: has_having.then(|| 1 << random.random_range(0..7)),
            top: has_limit.then(|| [random.random_range(0..4) / 3, random.random_range(1..4)]),
            limits,
            is_watched: random.random_bool(0.7),
        }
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
        let (is_holistic, more_than, top, limits, is_watched) = Default::default();
        Self { filter, keys, lists_rows: false, is_holistic, more_than, top, limits, is_watched }
    }

    /// How many leading columns are group keys.
    pub fn key_count(&self) -> usize {
        self.keys.len()
    }

    pub fn sql(&self) -> String {
        self.sql_on(TABLE)
    }

    /// The same query of a copy of the table.
    pub fn sql_on(&self, table: &str) -> String {
        let keys = self.keys.iter().map(|key| key.sql()).collect::<Vec<_>>().join(", ");
        if self.lists_rows {
            return format!("SELECT {keys}, y, amount FROM {table} WHERE {}", self.filter);
        }
        let holistic = if self.is_holistic { HOLISTIC } else { "" };
        let body = format!("{AGGREGATES}{holistic} FROM {table} WHERE {}", self.filter);
        if self.keys.is_empty() {
            return format!("SELECT {body}");
        }
        let having = self.more_than.map(|rows| format!(" HAVING count(*) > {rows}"));
        let top = self.top.map(|[offset, limit]| {
            format!(" ORDER BY count(*) DESC, {keys} LIMIT {limit} OFFSET {offset}")
        });
        let [having, top] = [having, top].map(Option::unwrap_or_default);
        format!("SELECT {keys}, {body} GROUP BY {keys}{having}{top}")
    }

    pub fn answer<'a>(&self, rows: impl Iterator<Item = &'a Row>) -> Table {
        let rows = rows.filter(|row| self.filter.matches(row));
        let keys_of = |row: &Row| self.keys.iter().map(|key| key.of(row)).collect();
        if self.lists_rows {
            return rows
                .map(|row| (keys_of(row), vec![row.y.into(), or_null(row.amount)]))
                .collect();
        }
        let mut groups = BTreeMap::<Vec<Value>, Vec<&Row>>::new();
        if self.keys.is_empty() {
            groups.insert(Vec::new(), Vec::new());
        }
        for row in rows {
            groups.entry(keys_of(row)).or_default().push(row);
        }
        let mut groups = Vec::from_iter(groups);
        groups.retain(|(_, rows)| self.more_than.is_none_or(|least| rows.len() as i64 > least));
        groups.sort_by_key(|(_, rows)| Reverse(rows.len()));
        let [offset, limit] = self.top.unwrap_or([0, usize::MAX]);
        let row = |(keys, rows): (_, Vec<_>)| {
            let more = self.is_holistic.then(|| holistic(&rows)).into_iter().flatten();
            (keys, aggregates(&rows).into_iter().chain(more).collect())
        };
        groups.into_iter().skip(offset).take(limit).map(row).collect()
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
        or_null(rows.iter().map(|row| row.rate()).reduce(|a, b| a + b)),
    ]
}

fn holistic(rows: &[&Row]) -> [Value; 2] {
    let distinct = rows.iter().map(|row| row.y).collect::<BTreeSet<_>>().len() as i64;
    let mut amounts: Vec<i64> = rows.iter().filter_map(|row| row.amount).collect();
    amounts.sort_unstable();
    [distinct.into(), or_null(amounts.get(amounts.len().saturating_sub(1) / 2).copied())]
}
