//! Random writes, and a list of rows that says what they should do.

use rand::{RngExt, SeedableRng, rngs::StdRng};

pub const CREATE: &str = "CREATE TABLE IF NOT EXISTS t (id INT, k INT, v INT) WITH (dimensions = 'k, id', leaf_rows = 16)";
pub const LIST: &str = "SELECT id, k, v FROM t ORDER BY id LIMIT 100000";
pub const SUMMARY: &str = "SELECT count(*), sum(v), min(v), max(v) FROM t WHERE k < 60";

#[derive(Clone, Default)]
pub struct Model {
    /// In order of id.
    rows: Vec<[i64; 3]>,
    next_id: i64,
}

pub struct Step {
    /// A write under a key of its own.
    pub sql: String,
    pub changed: u64,
    pub after: Model,
}

pub fn steps(seed: u64, count: usize) -> Vec<Step> {
    let (mut random, mut model) = (StdRng::seed_from_u64(seed), Model::default());
    let step = |number| {
        let (sql, changed) = model.change(&mut random);
        let sql = format!("WITH KEY 'step {number}' {sql}");
        Step { sql, changed: changed as u64, after: model.clone() }
    };
    (0..count).map(step).collect()
}

impl Model {
    fn change(&mut self, random: &mut StdRng) -> (String, usize) {
        let low = random.random_range(0..100);
        let high = low + random.random_range(0..25);
        let (filter, before) = (format!("WHERE k BETWEEN {low} AND {high}"), self.rows.len());
        let matches = |row: &[i64; 3]| (low..=high).contains(&row[1]);
        match random.random_range(0..100) {
            0..30 => self.insert(1, random),
            30..60 => self.insert(random.random_range(2..200), random),
            60..78 => {
                self.rows.retain(|row| !matches(row));
                (format!("DELETE FROM t {filter}"), before - self.rows.len())
            }
            78..99 => {
                let matching = self.rows.iter_mut().filter(|row| matches(row));
                let changed = matching.map(|row| *row = [row[0], 99 - row[1], row[2] + row[1]]);
                (format!("UPDATE t SET k = 99 - k, v = v + k {filter}"), changed.count())
            }
            _ => {
                self.rows.clear();
                ("TRUNCATE t".to_owned(), before)
            }
        }
    }

    fn insert(&mut self, count: usize, random: &mut StdRng) -> (String, usize) {
        let values = (0..count).map(|_| {
            let (id, k, v) =
                (self.next_id, random.random_range(0..100), random.random_range(-999..999));
            self.next_id += 1;
            self.rows.push([id, k, v]);
            format!("({id}, {k}, {v})")
        });
        (format!("INSERT INTO t VALUES {}", values.collect::<Vec<_>>().join(", ")), count)
    }

    /// The answer to [`LIST`].
    pub fn list(&self) -> String {
        self.rows.iter().map(|[id, k, v]| format!("{id} {k} {v}")).collect::<Vec<_>>().join(", ")
    }

    /// The answer to [`SUMMARY`].
    pub fn summary(&self) -> [Option<i64>; 4] {
        let values = || self.rows.iter().filter(|row| row[1] < 60).map(|row| row[2]);
        [
            Some(values().count() as i64),
            values().reduce(|a, b| a + b),
            values().min(),
            values().max(),
        ]
    }
}
