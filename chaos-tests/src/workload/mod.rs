//! The clients: what they ask, how they retry, and what they tell the history.

mod backups;

use std::{
    sync::atomic::{AtomicBool, AtomicI64, Ordering::Relaxed},
    time::Duration,
};

use parking_lot::Mutex;
use pcube_model::{Batch, Error, ErrorCode, Limits, Result};
use pcube_protocol::{Changed, ClusterStatus, Frame, Load, Outcome, Request};
use rand::{RngExt, rngs::StdRng};

pub use self::backups::Backups;
use crate::{
    check::{Counts, History, Observation, Verdict, check_key_space, ensure},
    model::{self, Filter, Query, Row, TABLE, Write},
};

/// Once faults have ended, a statement must succeed within this many tries.
const TRIES_AFTER_HEALING: usize = 40;
const RETRY_PAUSE: Duration = Duration::from_millis(250);

/// A database under test. A lost connection is [`ErrorCode::OutcomeUnknown`].
pub trait Target {
    /// Runs a statement, and gives its early frames too if it is watched.
    async fn execute(
        &self,
        request: Request,
        limits: Limits,
        is_watched: bool,
    ) -> (Vec<Frame>, Result<Outcome>);

    async fn load(&self, load: Load, batches: Vec<Batch>) -> Result<Changed>;

    async fn status(&self) -> Result<ClusterStatus>;

    async fn sleep(&self, time: Duration);
}

/// What the clients do, and how hard they push.
#[derive(Clone, Copy, Debug)]
pub struct Mix {
    /// The longest pause between a client's statements.
    pub pause: Duration,
    /// The most rows in a load.
    pub load_rows: usize,
    /// Whether some rows get summarized, after which an exact query may be refused.
    pub summarizes: bool,
}

/// What the clients of one run share.
pub struct Workload<T> {
    pub target: T,
    mix: Mix,
    history: Mutex<History>,
    last_id: AtomicI64,
    is_healed: AtomicBool,
}

impl<T: Target> Workload<T> {
    pub fn new(target: T, mix: Mix) -> Self {
        let (history, last_id, is_healed) = Default::default();
        Self { target, mix, history, last_id, is_healed }
    }

    pub async fn create_table(&self, random: &mut StdRng) -> Verdict {
        let sql = model::create_table(random.random_range(1..=4), 4 << random.random_range(0..4));
        self.insist(&sql, true, || self.run(Request::new(&sql))).await.map(drop)
    }

    /// One client's life, which lasts until [`Self::heal`].
    pub async fn client(&self, mut random: StdRng) -> Verdict {
        while !self.is_healed.load(Relaxed) {
            match random.random_range(0..40) {
                0..18 => _ = self.query(Query::random(&mut random)).await?,
                18..31 => self.write_with_key(&mut random).await?,
                31..35 => self.write_without_key(&mut random).await?,
                35..38 => self.maintain(&mut random).await?,
                _ => {
                    self.target.status().await.map_or(Ok(()), |status| check_key_space(&status))?
                }
            }
            self.target.sleep(self.mix.pause.mul_f64(random.random::<f64>().powi(2))).await;
        }
        Ok(())
    }

    /// Says that the faults have ended. Each client finishes its statement and stops.
    pub fn heal(&self) {
        self.is_healed.store(true, Relaxed);
    }

    /// Reads the whole table, and checks the run.
    pub async fn finish(&self) -> Verdict<Counts> {
        for query in [Query::totals(), Query::every_row()] {
            let mut tries = 0;
            while !self.query(query.clone()).await? {
                tries += 1;
                ensure!(
                    tries < TRIES_AFTER_HEALING,
                    "without faults, no answer to {}",
                    query.sql()
                );
                self.target.sleep(RETRY_PAUSE).await;
            }
        }
        self.history.lock().check()
    }

    /// Makes the cluster read its shards, without recording the answer.
    pub async fn touch_shards(&self) -> Verdict {
        let request = Request::new(Query::every_row().sql());
        let (_, outcome) = self.target.execute(request, Limits::default(), false).await;
        outcome.map(drop).map_err(|error| error.message)
    }

    /// Returns whether it ran to its end.
    async fn query(&self, query: Query) -> Verdict<bool> {
        let floor = self.history.lock().latest();
        let (frames, has_ended) = self.ask(&query, TABLE).await?;
        if !frames.is_empty() {
            self.history.lock().observe(Observation { query, floor, frames })?;
        }
        Ok(has_ended)
    }

    /// The frames that a query of `table` showed, and whether it ran to its end.
    async fn ask(&self, query: &Query, table: &str) -> Verdict<(Vec<Frame>, bool)> {
        let sql = query.sql_on(table);
        let (mut frames, outcome) =
            self.target.execute(Request::new(&sql), query.limits, query.is_watched).await;
        let has_ended = outcome.is_ok();
        match outcome {
            Ok(Outcome::Rows(last)) => frames.push(last),
            Ok(Outcome::Changed(_)) => return Err(format!("no rows came of {sql}")),
            Err(error) if error.code == ErrorCode::Summarized && self.mix.summarizes => {}
            Err(error) => excuse(&sql, &error)?,
        }
        Ok((frames, has_ended))
    }

    async fn write_with_key(&self, random: &mut StdRng) -> Verdict {
        let write = match random.random_range(0..10) {
            0..6 => self.addition(1, random),
            6 | 7 if random.random_bool(0.2) => Write::Delete(Filter::random(random)),
            6 | 7 => Write::Delete(Filter::And(
                [Filter::X(0, random.random_range(0..24)), Filter::random(random)].into(),
            )),
            _ => Write::Update {
                filter: Filter::random(random),
                amount_by: random.random_range(1..50),
                x_by: random.random_range(0..3) * 9,
            },
        };
        let key = format!("key-{}", self.last_id.fetch_add(1, Relaxed));
        let (floor, sql) = (self.history.lock().latest(), write.sql());
        let first = self.insist(&sql, false, || self.write(&write, Some(&key))).await?;
        if random.random_bool(0.15) {
            let again = self.insist(&sql, false, || self.write(&write, Some(&key))).await?;
            let is_same = Changed { repeated: true, ..first.clone() } == again;
            ensure!(is_same, "a repeat of {first:?} gave {again:?}: {sql}");
        }
        self.history.lock().acknowledge(write, floor, first)
    }

    async fn write_without_key(&self, random: &mut StdRng) -> Verdict {
        let (floor, write) = (self.history.lock().latest(), self.addition(-1, random));
        match self.write(&write, None).await {
            Ok(changed) => return self.history.lock().acknowledge(write, floor, changed),
            Err(error) if error.code == ErrorCode::OutcomeUnknown => {
                self.history.lock().doubt(write, floor);
            }
            // Any other error promises that nothing changed.
            Err(error) => excuse(&write.sql(), &error)?,
        }
        Ok(())
    }

    /// Statements that change how rows are kept, but no true answer.
    async fn maintain(&self, random: &mut StdRng) -> Verdict {
        let (name, keys) =
            [("by_tag", "tag"), ("by_x", "x, tag"), ("by_day", "day")][random.random_range(0..3)];
        let sql = match random.random_range(0..5) {
            0 => format!(
                "CREATE CUBE IF NOT EXISTS {name} ON {TABLE} ({keys}) WITH (budget = '100%')"
            ),
            1 => format!("DROP CUBE IF EXISTS {name} ON {TABLE}"),
            _ if self.mix.summarizes && random.random_bool(0.8) => model::summarize(),
            _ => format!("OPTIMIZE {TABLE}"),
        };
        self.run(Request::new(&sql)).await.map(drop).or_else(|error| excuse(&sql, &error))
    }

    /// New rows, whose ids have the sign of `sign`. Those that nothing can delete are few.
    fn addition(&self, sign: i64, random: &mut StdRng) -> Write {
        let is_load = random.random_bool(0.4);
        let most = if is_load && sign > 0 { self.mix.load_rows } else { 6 };
        let count = random.random_range(1..=most) as i64;
        let first = self.last_id.fetch_add(count, Relaxed) + 1;
        let mut rows: Vec<_> =
            (first..first + count).map(|id| Row::random(sign * id, random)).collect();
        if self.mix.summarizes && sign > 0 {
            rows.iter_mut().step_by(4).for_each(|row| row.x += model::SIDE);
        }
        if is_load { Write::Load(rows) } else { Write::Insert(rows) }
    }

    async fn write(&self, write: &Write, key: Option<&str>) -> Result<Changed> {
        let key = key.map(str::to_owned);
        let Write::Load(rows) = write else {
            return self.run(Request { key, ..Request::new(write.sql()) }).await;
        };
        let load = Load { table: TABLE.into(), schema: model::schema(), key, ..Load::default() };
        self.target
            .load(load, rows.chunks(rows.len().div_ceil(3)).map(model::batch).collect())
            .await
    }

    async fn run(&self, request: Request) -> Result<Changed> {
        match self.target.execute(request, Limits::default(), false).await.1? {
            Outcome::Changed(changed) => Ok(changed),
            Outcome::Rows(_) => Err(Error::internal("a write gave rows")),
        }
    }

    /// Tries until it succeeds, which it must soon do when the cluster is well.
    async fn insist<F>(&self, sql: &str, is_well: bool, attempt: impl Fn() -> F) -> Verdict<Changed>
    where
        F: Future<Output = Result<Changed>>,
    {
        let mut tries = 0;
        loop {
            let error = match attempt().await {
                Ok(changed) => return Ok(changed),
                Err(error) => error,
            };
            excuse(sql, &error)?;
            tries += usize::from(is_well || self.is_healed.load(Relaxed));
            ensure!(tries < TRIES_AFTER_HEALING, "without faults, still \"{error}\": {sql:.200}");
            self.target.sleep(RETRY_PAUSE).await;
        }
    }
}

/// Accepts the errors that faults may cause.
fn excuse(sql: &str, error: &Error) -> Verdict {
    use ErrorCode::{Conflict, Corrupt, Io, OutcomeUnknown, Unavailable};
    tracing::debug!("{:?} \"{error}\": {sql:.80}", error.code);
    let is_excused = matches!(error.code, Conflict | Corrupt | Io | OutcomeUnknown | Unavailable);
    ensure!(is_excused, "{:?} \"{error}\": {sql}", error.code);
    Ok(())
}
