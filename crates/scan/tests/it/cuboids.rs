//! Queries that go by way of cuboids must give the frames that the naive evaluator allows.

use std::collections::BTreeSet;

use pcube_model::{
    Aggregate, AggregateFunction as F, Cube, Cuboid, DataType, Expr, Grain, Layout, Level,
    MaxError, Query, Scan, Value, calendar::TimeUnit,
};
use pcube_segment::{Survey, View, inventory};
use rand::prelude::*;

use crate::{
    frames::{Shard, check_query},
    harness::scanner,
    naive,
    queries::Generator,
    tables::{Row, TYPES, random_table, view_of},
};

fn cube(cuboids: Vec<Vec<Level>>, measures: Vec<usize>, budget: f64) -> Cube {
    let cuboids = cuboids.into_iter().map(|levels| Cuboid { levels }).collect();
    Cube { name: "c".into(), columns: Vec::new(), measures, budget, cuboids, max_error: None }
}

const DATE: usize = 7;
const TIMESTAMP: usize = 8;

fn random_level(column: usize, random: &mut StdRng) -> Level {
    use TimeUnit::{Day, Month, Week};
    let grain = match column {
        _ if random.random_bool(0.2) => Grain::Exact,
        DATE | TIMESTAMP => Grain::Time(*[Day, Week, Month, Month].choose(random).unwrap()),
        1..=5 => Grain::Width(*[4, 10].choose(random).unwrap()),
        _ => Grain::Exact,
    };
    Level { column, grain }
}

/// A random table with cuboids over its two dimensions, whose values are crowded enough for that
/// to pay. Its other columns are as wild as ever.
fn cubed_table(random: &mut StdRng) -> (Layout, Vec<Row>) {
    let wild =
        std::iter::repeat_with(|| random_table(random).1).find(|rows| rows.len() > 50).unwrap();
    let mut dimensions = [
        *[DATE, TIMESTAMP].choose(random).unwrap(),
        *[0, 1, 3, 4, 5, 6, 9].choose(random).unwrap(),
    ];
    let mut rows: Vec<Row> = (0..500).map(|_| wild.choose(random).unwrap().clone()).collect();
    // The first and last bins of the calendar are cut short.
    let (first_day, last_day) = DataType::Date.int_range().unwrap();
    let middle = *[0, 0, 24 * first_day + 1500, 24 * (last_day + 1) - 1500].choose(random).unwrap();
    for row in &mut rows {
        let hours = middle as i64 + random.random_range(-1500..1500);
        row[DATE] = hours.div_euclid(24).into();
        row[TIMESTAMP] = (hours * 3_600_000_000).into();
        row[dimensions[1]] = wild[random.random_range(0..6)][dimensions[1]].clone();
        if random.random_bool(0.03) {
            row[dimensions[0]] = Value::Null;
        }
    }
    let mut layout = Layout::new(TYPES.to_vec(), dimensions.to_vec(), random.random_range(4..9));
    let cuboid = |levels: usize| {
        dimensions.shuffle(random);
        dimensions[..levels].iter().map(|&column| random_level(column, random)).collect()
    };
    layout.cubes.push(cube([2, 2, 1].map(cuboid).into(), (1..7).collect(), 100.0));
    let limits = [MaxError::Share(0.03), MaxError::Share(0.5), MaxError::Absolute(20.0)];
    layout.cubes[0].max_error = limits.choose(random).copied().filter(|_| random.random_bool(0.4));
    (layout, rows)
}

/// A query of the usual generator, made to filter and group by the dimensions alone.
fn query_for(layout: &Layout, rows: &[Row], random: &mut StdRng) -> Query {
    let is_additive = |Aggregate { function, argument, .. }: &Aggregate| {
        let is_of_levels = argument.columns().iter().all(|read| layout.dimensions.contains(read));
        match function {
            F::Sum | F::Avg => argument.as_column().is_some(),
            F::Count | F::Min | F::Max => argument.as_column().is_some() || is_of_levels,
            _ => *function == F::CountDistinct && is_of_levels,
        }
    };
    let fits = |Query { scan, .. }: &Query| {
        let filters = scan.aggregates.iter().flat_map(|aggregate| &aggregate.filter);
        let mut read = scan.filter.iter().chain(&scan.keys).chain(filters).flat_map(Expr::columns);
        read.all(|column| layout.dimensions.contains(&column))
            && scan.aggregates.iter().all(is_additive)
    };
    let is_grouped = random.random_bool(0.8);
    let mut generator = Generator { random, rows, dimensions: &layout.dimensions };
    let mut query = std::iter::repeat_with(|| generator.grouped())
        .find(|query| query.scan.keys.is_empty() != is_grouped && fits(query))
        .unwrap();
    for key in query
        .scan
        .keys
        .iter_mut()
        .filter(|key| key.data_type.is_temporal() && key.as_column().is_some())
    {
        let unit = Expr::text(["day", "week", "month", "quarter"].choose(random).unwrap());
        *key =
            Expr::call("date_trunc", vec![unit, key.clone()]).unwrap().cast(key.data_type).unwrap();
    }
    query
}

/// Deletes the rows that share some dimensions' values with one of them.
fn delete_some(view: &View, layout: &Layout, rows: &mut Vec<Row>, random: &mut StdRng) -> View {
    let doomed = rows.choose(random).unwrap().clone();
    let same = |&column: &usize| {
        let value = Expr::literal(doomed[column].clone(), TYPES[column]);
        Expr::column(column, TYPES[column]).is_distinct_from(value).unwrap().logical_not().unwrap()
    };
    let filter =
        Expr::and(layout.dimensions[..random.random_range(1..3)].iter().map(same).collect())
            .unwrap();
    rows.retain(|row| !naive::passes(Some(&filter), row));
    view.delete(Some(&filter)).unwrap().0
}

#[test]
fn frames_from_cuboids_hold_the_truth() {
    let seeds = std::env::var("PCUBE_SEEDS").unwrap_or_else(|_| "0..36".into());
    let (first, end) = seeds.split_once("..").expect("PCUBE_SEEDS is a range, such as 0..1000");
    let (mut whole, mut with_boundary, mut with_deletions, mut modelled) = (0, 0, 0, 0);
    for seed in first.parse().unwrap()..end.parse::<u64>().unwrap() {
        let random = &mut StdRng::seed_from_u64(seed);
        let (layout, mut rows) = cubed_table(random);
        let mut view = view_of(&layout, &rows);
        for turn in 0..12 {
            if turn == 8 || turn == 11 {
                view = delete_some(&view, &layout, &mut rows, random);
            }
            let query = query_for(&layout, &rows, random);
            let shard = Shard { envelope: view.envelope().unwrap(), views: vec![view.clone()] };
            let scanner = scanner(&query.scan);
            let Some(source) = scanner.sources(&shard.views).unwrap().pop() else { continue };
            match (view.deleted_rows(), source.boundary) {
                _ if source.bounds_only => modelled += 1,
                (1.., _) => with_deletions += 1,
                (0, Some(_)) => with_boundary += 1,
                (0, None) => whole += 1,
            }
            if let Err(fault) = check_query(&query, &[shard], &rows, random) {
                panic!("{fault}\n{query:?}\nreplay with PCUBE_SEEDS={seed}..{}", seed + 1);
            }
        }
    }
    let reached = [whole, with_boundary, with_deletions, modelled];
    assert!(
        first != "0" || reached.iter().all(|&times| times >= 5),
        "cuboids served only {reached:?}"
    );
}

#[test]
fn a_survey_foretells_the_cuboids_that_are_packed() {
    for seed in 0..8 {
        let (layout, rows) = cubed_table(&mut StdRng::seed_from_u64(seed));
        let (views, cube) = ([view_of(&layout, &rows)], &layout.cubes[0]);
        let (survey, packed) = (Survey::new(&layout, &views), inventory(&views).unwrap());
        let weighed = survey.weigh(cube).unwrap();
        for cuboid in &cube.cuboids {
            let [weighed, packed] = [&weighed, &packed]
                .map(|sizes| sizes.held("c", cuboid).map(|held| (held.cells, held.bytes)));
            assert_eq!(weighed, packed, "seed {seed}");
        }
        let glanced = survey.glance(&[cube.cuboids[2].levels.clone()]).unwrap();
        let Level { column, grain } = cube.cuboids[2].levels[0];
        let bins = rows.iter().map(|row| grain.start(row[column].clone(), TYPES[column]));
        assert_eq!(glanced[0].counted, bins.collect::<BTreeSet<_>>().len() as f64, "seed {seed}");
    }
}

/// Two dimensions that fill a grid four times over, and a measure.
fn grid(budget: f64) -> View {
    let mut layout = Layout::new(vec![DataType::BigInt; 3], vec![0, 1], 256);
    let both = vec![Level::exact(0), Level::exact(1)];
    layout.cubes.push(cube(vec![both, vec![Level::exact(1)]], vec![], budget));
    let row = |n: i64| vec![(n % 64).into(), (n / 64 % 256).into(), (n * n).into()];
    view_of(&layout, &(0..1 << 16).map(row).collect::<Vec<Vec<Value>>>())
}

#[test]
fn a_dense_cuboid_stores_its_coordinates_once() {
    let held = &inventory(&[grid(1.0)]).unwrap().cuboids[0];
    assert_eq!(held.cells, 64 * 256);
    let tree_bytes = (64 + 21) * (16 + 3 * 88);
    assert!(held.bytes < tree_bytes + held.cells / 8, "{held:?}");
}

#[test]
fn a_segment_leaves_out_the_cuboids_that_pass_its_budget() {
    let sizes = inventory(&[grid(0.01)]).unwrap();
    assert_eq!(sizes.cuboids.iter().map(|held| held.cells).collect::<Vec<_>>(), [256]);
    assert!(sizes.cuboids[0].bytes <= sizes.bytes / 100);
}

#[test]
fn a_deleted_row_spoils_only_its_own_cell() {
    let view = grid(1.0);
    let is = |column, int: i64| {
        let constant = Expr::literal(int.into(), DataType::BigInt);
        Expr::compare(pcube_model::CompareOp::Eq, Expr::column(column, DataType::BigInt), constant)
            .unwrap()
    };
    let (view, _) = view.delete(Some(&is(2, 70 * 70))).unwrap();
    let count = Aggregate { function: F::Count, argument: Expr::boolean(true), filter: None };
    let keys = vec![Expr::column(1, DataType::BigInt)];
    let scanner = scanner(&Scan { filter: None, keys, aggregates: vec![count], listing: None });
    let boundary = scanner.sources(&[view]).unwrap().remove(0).boundary.unwrap();
    let spoiled = (0..256_i64)
        .filter(|&bin| boundary.eval_row(&[Value::Null, bin.into()]) == Ok(true.into()));
    assert_eq!(spoiled.collect::<Vec<_>>(), [1]);
}
