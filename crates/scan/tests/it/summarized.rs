//! Summarized regions, held against the rows that they replaced.

use std::{collections::BTreeMap, sync::Arc};

use pcube_bounds::{Answer, Cell, Stopped};
use pcube_model::{
    Aggregate, AggregateFunction as F, ArithmeticOp, Batch, CompareOp, DataType, ErrorCode, Expr,
    Layout, Limits, MaxError, Model, Output, Query, Recipe, Result, Scan, Summarize, Value,
};
use pcube_segment::{BlockHeader, Router, Summarizer, View, merge};
use rand::prelude::*;

use crate::{
    frames::{Shard, Trouble, run, verify},
    naive,
    queries::Generator,
    tables::{Row, TYPES, random_table, view_of, view_of_bytes},
};

/// A table of one shard, and the rows that it has been given.
struct Table {
    layout: Layout,
    shard: Shard,
    rows: Vec<Row>,
}

impl Table {
    fn new(layout: Layout, rows: &[Row]) -> Self {
        let mut table = Self { layout, shard: Shard::default(), rows: Vec::new() };
        table.insert(rows);
        table
    }

    fn add(&mut self, view: View) {
        self.shard.envelope.add(&view.envelope().unwrap());
        self.shard.views.push(view);
    }

    fn insert(&mut self, rows: &[Row]) {
        self.add(view_of(&self.layout, rows));
        self.rows.extend_from_slice(rows);
    }

    fn blocks(&self) -> Vec<BlockHeader> {
        self.shard.views.iter().flat_map(|view| view.blocks().to_vec()).collect()
    }

    /// Replaces every view, by way of its stored deletions, unless that fails for one.
    fn remove(
        &mut self,
        without: impl Fn(&View) -> Result<(View, pcube_bounds::Envelope)>,
    ) -> Result<()> {
        let changed = self.shard.views.iter().map(without).collect::<Result<Vec<_>>>()?;
        self.shard.views.clear();
        for (view, removed) in changed {
            self.shard.envelope.remove(&removed);
            let whole = view.deleted_rows() == 0;
            self.shard.views.push(if whole {
                view
            } else {
                View::restore(view.segment().clone(), &view.deletions())?
            });
        }
        Ok(())
    }

    fn summarize(&mut self, summarize: &Summarize) -> Result<()> {
        let mut summarizer = Summarizer::new(&summarize.recipe, self.layout.types.len());
        for view in &self.shard.views {
            for segment in view.absorbed_by(summarize)? {
                summarizer.add_cells(&view_of_bytes(segment), summarize)?;
            }
            for batch in view
                .batches(&self.layout, summarize.filter.as_ref())
                .filter(|_| !view.is_summarized())
            {
                summarizer.add_rows(&batch?, &self.layout.types)?;
            }
        }
        let blocks = summarizer.finish(&self.blocks(), &[])?;
        self.remove(|view| view.without(summarize))?;
        let ranges = [0..=u64::MAX / 2, u64::MAX / 2 + 1..=u64::MAX];
        blocks
            .deal(&ranges, self.rows.len() as u64)?
            .into_iter()
            .for_each(|(_, bytes)| self.add(view_of_bytes(bytes)));
        assert_eq!(self.shard.envelope.rows(), self.rows.len() as u64);
        Ok(())
    }

    fn delete(&mut self, filter: &Expr) -> Result<()> {
        self.remove(|view| view.delete(Some(filter)))?;
        self.rows.retain(|row| !naive::passes(Some(filter), row));
        Ok(())
    }

    /// Repacks it in two halves, as a split does.
    fn split(&mut self, cut: u64) {
        let router =
            Router::from_sample(&self.layout, &Batch::from_rows(&self.layout.types, &self.rows));
        let (layout, views) = (self.layout.clone(), std::mem::take(&mut self.shard).views);
        for range in [0..=cut, cut + 1..=u64::MAX] {
            let mut keep = |bytes| {
                self.add(view_of_bytes(bytes));
                Ok(())
            };
            merge(&layout, &views, Some((&router, range)), &mut keep).unwrap();
        }
    }

    fn ask(&self, query: &Query, limits: Limits) -> (Answer, Stopped) {
        let (mut frames, stopped, _) =
            run(query, std::slice::from_ref(&self.shard), limits, true, Trouble::default())
                .unwrap();
        if let Err(fault) = verify(query, &frames, &naive::answer(query, &self.rows).unwrap()) {
            panic!(
                "{fault}\n{query:?}\n{:?}",
                Vec::from_iter(self.blocks().iter().map(|block| &block.recipe))
            );
        }
        (frames.pop().unwrap(), stopped)
    }
}

fn column(index: usize) -> Expr {
    Expr::column(index, TYPES[index])
}

fn truncated(unit: &str, time: Expr) -> Expr {
    Expr::call("date_trunc", vec![Expr::text(unit), time]).unwrap()
}

fn recipe(keys: Vec<Expr>, keep: Vec<Expr>, max_error: Option<MaxError>) -> Arc<Recipe> {
    Arc::new(Recipe { keys, keep, max_error, models: Model::ALL.to_vec() })
}

/// The query for these functions of each measure, by these keys.
fn grouped(keys: &[Expr], functions: &[F], measures: &[Expr]) -> Query {
    let mut aggregates =
        vec![Aggregate { function: F::Count, argument: Expr::boolean(true), filter: None }];
    for (measure, &function) in measures
        .iter()
        .flat_map(|measure| functions.iter().map(move |function| (measure, function)))
    {
        if measure.data_type.is_numeric() || matches!(function, F::Count | F::Min | F::Max) {
            aggregates.push(Aggregate { function, argument: measure.clone(), filter: None });
        }
    }
    let set = Expr::column(keys.len() + aggregates.len(), DataType::BigInt);
    let types =
        keys.iter().map(|key| key.data_type).chain(aggregates.iter().map(Aggregate::data_type));
    let mut outputs: Vec<Expr> =
        types.enumerate().map(|(at, data_type)| Expr::column(at, data_type)).collect();
    outputs.insert(keys.len(), set);
    Query {
        scan: Scan { filter: None, keys: keys.to_vec(), aggregates, listing: None },
        grouping_sets: vec![0],
        having: None,
        outputs: outputs
            .into_iter()
            .map(|expr| Output { name: String::new(), expr, end: None })
            .collect(),
        order: Vec::new(),
        offset: 0,
        limit: None,
    }
}

fn random_recipe(random: &mut StdRng) -> Arc<Recipe> {
    let bins =
        Expr::arithmetic(ArithmeticOp::Divide, column(2), Expr::number("500").unwrap()).unwrap();
    let month = Expr::call("month", vec![column(7)]).unwrap();
    let keys = [
        column(0),
        column(1),
        column(6),
        column(9),
        bins,
        month,
        truncated(["day", "year"].choose(random).unwrap(), column(8)),
    ];
    let (key_count, measure_count) = (random.random_range(1..4), random.random_range(0..7));
    let keep = Vec::from_iter((1..9).map(column)).sample(random, measure_count).cloned().collect();
    let max_error = [None, None, Some(MaxError::Share(0.03)), Some(MaxError::Absolute(40.0))];
    let mut recipe = recipe(
        keys.sample(random, key_count).cloned().collect(),
        keep,
        *max_error.choose(random).unwrap(),
    );
    if random.random() {
        Arc::make_mut(&mut recipe).models = vec![*Model::ALL.choose(random).unwrap()];
    }
    recipe
}

fn seeds(usual: u64) -> impl Iterator<Item = StdRng> {
    let seeds = std::env::var("PCUBE_SEEDS").unwrap_or_else(|_| format!("0..{usual}"));
    let (first, end) = seeds.split_once("..").expect("PCUBE_SEEDS is a range, such as 0..1000");
    (first.parse().unwrap()..end.parse().unwrap())
        .inspect(|seed| println!("seed {seed}"))
        .map(StdRng::seed_from_u64)
}

#[test]
fn every_frame_holds_the_truth_whatever_was_summarized() {
    let (mut asked, mut lost) = (0, 0);
    for mut random in seeds(14) {
        let random = &mut random;
        let (layout, rows) = std::iter::repeat_with(|| random_table(random))
            .find(|(_, rows)| rows.len() > 1)
            .unwrap();
        let (early, late) = rows.split_at(rows.len() * 3 / 4);
        let (mut table, mut recipe) = (Table::new(layout, early), random_recipe(random));
        for step in 0..4 {
            let dimensions = Vec::from_iter(recipe.keys.iter().flat_map(Expr::columns));
            let mut generator = Generator { random, rows: &rows, dimensions: &dimensions };
            let (filter, doomed) = (generator.predicate(1), generator.predicate(0));
            let summarize = Summarize {
                filter: random.random::<bool>().then_some(filter),
                recipe: recipe.clone(),
            };
            for refusal in [
                table.summarize(&summarize).err(),
                (step > 1).then(|| table.delete(&doomed).err()).flatten(),
            ] {
                assert!(refusal.is_none_or(|error| error.code == ErrorCode::Summarized));
            }
            if random.random_bool(0.4) {
                table.split(random.random::<u64>() >> 1);
            }
            for turn in 0..3 {
                let mut generator = Generator { random, rows: &rows, dimensions: &dimensions };
                let query = match turn + step {
                    0 => generator.listing(),
                    _ if turn == 2 => with_filter(
                        grouped(&recipe.keys[1..], &[F::Sum, F::Avg, F::Max], &recipe.keep),
                        generator.predicate(1),
                    ),
                    _ => generator.grouped(),
                };
                if naive::answer(&query, &table.rows).is_some() {
                    let budget = random.random_bool(0.2).then(|| random.random_range(0..3));
                    lost += usize::from(
                        table.ask(&query, Limits { budget, ..Limits::default() }).1
                            == Stopped::Summarized,
                    );
                    asked += 1;
                }
            }
            match step {
                0 => table.insert(late),
                _ if random.random() => recipe = random_recipe(random),
                _ => drop(Arc::make_mut(&mut recipe).keys.drain(1..)),
            }
        }
    }
    assert!(asked < 100 || lost > asked / 5, "only {lost} of {asked} queries met lost detail");
}

fn with_filter(mut query: Query, filter: Expr) -> Query {
    query.scan.filter = Some(filter);
    query
}

#[test]
fn queries_at_the_grain_or_coarser_stay_exact() {
    for mut random in seeds(10) {
        let (layout, rows) = random_table(&mut random);
        let mut table = Table::new(layout, &rows);
        let (fine, coarse) = (truncated("day", column(8)), truncated("month", column(8)));
        let keep = Vec::from_iter((1..8).map(column));
        let functions = [F::Count, F::Sum, F::Avg, F::Min, F::Max, F::Variance { sample: true }];
        for keys in [vec![fine, column(9)], vec![coarse.clone(), column(9)]] {
            table
                .summarize(&Summarize {
                    filter: None,
                    recipe: recipe(keys.clone(), keep.clone(), None),
                })
                .unwrap();
            assert!(table.blocks().iter().all(|block| block.recipe.keys == keys));
            for (keys, measure) in [&keys[..], &keys[1..], std::slice::from_ref(&coarse)]
                .into_iter()
                .cycle()
                .zip(&keep)
            {
                let query = grouped(keys, &functions, std::slice::from_ref(measure));
                if naive::answer(&query, &rows).is_some() {
                    assert_eq!(table.ask(&query, Limits::default()).1, Stopped::Exact);
                }
            }
        }
    }
}

const DAY: i64 = 86_400_000_000;

/// Five noisy sales a day for each of 30 shops, over the days in the range.
fn sales(days: std::ops::Range<i64>, random: &mut StdRng) -> Vec<Row> {
    let sale = |(day, shop): (i64, i64)| {
        let mut row = vec![Value::Null; TYPES.len()];
        row[1] = shop.into();
        row[4] = ((shop + 5) * 1000 + random.random_range(0..3000)).into();
        row[8] = (day * DAY + random.random_range(0..DAY)).into();
        row
    };
    days.flat_map(|day| (0..150).map(move |sale| (day, sale % 30))).map(sale).collect()
}

fn by(unit: &str, max_error: Option<f64>) -> Summarize {
    let keys = vec![truncated(unit, column(8)), column(1)];
    Summarize {
        filter: None,
        recipe: recipe(keys, vec![column(4)], max_error.map(MaxError::Absolute)),
    }
}

/// Half the width of the widest interval on a cell's sum.
fn worst_error(table: &Table, summarize: &Summarize) -> f64 {
    let (answer, _) = table.ask(
        &grouped(&summarize.recipe.keys, &[F::Sum], &summarize.recipe.keep),
        Limits::default(),
    );
    let error = |cell: &Cell| match cell {
        Cell::Bounded { lo: Some(Value::Int(lo)), hi: Some(Value::Int(hi)), .. } => {
            (hi - lo) as f64 / 200.0
        }
        Cell::Bounded { .. } => f64::INFINITY,
        Cell::Known(_) => 0.0,
    };
    answer.rows.iter().flatten().map(error).fold(0.0, f64::max)
}

#[test]
fn errors_never_pile_up_past_the_limit() {
    let random = &mut StdRng::seed_from_u64(1);
    let mut table = Table::new(Layout::new(TYPES.to_vec(), vec![8], 512), &sales(0..40, random));
    let daily = by("day", Some(10.0));
    for late in [30..45, 0..5, 44..46] {
        table.summarize(&daily).unwrap();
        table.split(random.random::<u64>() >> 1);
        assert!((5.0..=10.0).contains(&worst_error(&table, &daily)));
        table.insert(&sales(late, random));
    }

    let cutoff = Expr::literal((7 * DAY).into(), DataType::Timestamp);
    table.delete(&Expr::compare(CompareOp::Lt, column(8), cutoff).unwrap()).unwrap();
    table.split(0);
    assert!(worst_error(&table, &daily) <= 10.0);

    for too_strict in [by("week", None), by("week", Some(50.0))] {
        assert_eq!(table.summarize(&too_strict).unwrap_err().code, ErrorCode::Summarized);
    }
    let weekly = by("week", Some(100.0));
    table.summarize(&weekly).unwrap();
    assert!(table.blocks().iter().all(|block| block.recipe == weekly.recipe));
    assert!(worst_error(&table, &weekly) <= 100.0);
}

#[test]
fn a_model_saves_space_and_shows_the_unusual_cell() {
    let mut rows = sales(0..40, &mut StdRng::seed_from_u64(1));
    rows[150 * 17 + 3][4] = 90_000.into();
    let mut bytes = BTreeMap::new();
    for max_error in [None, Some(10.0)] {
        let mut table = Table::new(Layout::new(TYPES.to_vec(), vec![8], 512), &rows);
        table.summarize(&by("day", max_error)).unwrap();
        let view = table.shard.views.last().unwrap();
        bytes.insert(max_error.is_some(), view.segment().bytes().len());
        let sums = view.explain(&view.blocks()[0], 2).unwrap().pop().unwrap();
        assert_eq!((sums.measure, sums.stored), (Some(0), max_error.is_some()));
        assert_eq!(sums.outliers[0].keys, [(17 * DAY).into(), 3.into()]);
        assert!(sums.outliers[0].score > 5.0 * sums.outliers[1].score.abs());
    }
    assert!(bytes[&true] * 5 < bytes[&false], "{bytes:?}");
}

#[test]
fn a_cell_is_never_cut_or_read_as_rows() {
    let mut table = Table::new(
        Layout::new(TYPES.to_vec(), vec![8], 512),
        &sales(0..3, &mut StdRng::seed_from_u64(1)),
    );
    table.summarize(&by("day", None)).unwrap();
    let before = |micros: i64| {
        Expr::compare(CompareOp::Lt, column(8), Expr::literal(micros.into(), DataType::Timestamp))
            .unwrap()
    };
    assert_eq!(table.delete(&before(DAY / 2)).unwrap_err().code, ErrorCode::Summarized);
    table.delete(&before(DAY)).unwrap();
    let view = table.shard.views.last().unwrap();
    assert_eq!((view.rows(), view.deleted_rows()), (300, 150));
    assert_eq!(view.batches(&table.layout, Some(&before(DAY))).count(), 0);
    let refused = view.batches(&table.layout, Some(&before(2 * DAY))).next().unwrap();
    assert_eq!(refused.unwrap_err().code, ErrorCode::Summarized);
}
