//! The pCube paper's experiment (its section 4.3) on pcube's own tree: pages touched by range
//! queries, for the exact answer and for one within 20%.
//!
//! `cargo bench -p pcube-scan --bench paper`. A leaf holds at most as many cells as the paper's
//! pages did, and each refinement step counts as one page: a leaf, or the children of one node.

mod data;
mod ideal;

use std::{ops::RangeInclusive, sync::Arc};

use data::DataSet;
use pcube_bounds::Cell;
use pcube_exec::{Next, Progress, Resources};
use pcube_model::{
    Aggregate, AggregateFunction, ArithmeticOp, DataType, Expr, Limits, Output, Plan, Query,
    Result, Scan, Value,
};
use pcube_scan::{Cursor, Scanner, refine};
use pcube_segment::View;
use rand::prelude::*;

const QUERIES: usize = 10_000;
const ERROR: f64 = 0.2;

/// For each dimension, the values that a query selects.
type Ranges = Vec<RangeInclusive<i64>>;

/// Each dimension is a prefix (30%), a range (10%), a point (10%) or free.
fn random_ranges(domains: &[i64], random: &mut StdRng) -> Ranges {
    let range = |&domain: &i64| {
        let [x, y] = [(); 2].map(|()| random.random_range(0..domain));
        match random.random_range(0..10) {
            0..3 => 0..=x,
            3 => x.min(y)..=x.max(y),
            4 => x..=x,
            _ => 0..=domain - 1,
        }
    };
    domains.iter().map(range).collect()
}

/// Without `marginals`, each test is of `column + 0`. A node can still judge that by its box, but
/// knows no share of it, which leaves the paper's bounds: none of a cut node, to all of it.
fn query(data: &DataSet, ranges: &Ranges, marginals: bool) -> Result<Query> {
    let number = |int: i64| Expr::literal(int.into(), DataType::BigInt);
    let test = |(column, range): (usize, &RangeInclusive<i64>)| {
        let mut tested = Expr::column(column, DataType::BigInt);
        if !marginals {
            tested = Expr::arithmetic(ArithmeticOp::Add, tested, number(0))?;
        }
        tested.between(number(*range.start()), number(*range.end()))
    };
    let filter = Expr::and(ranges.iter().enumerate().map(test).collect::<Result<_>>()?)?;
    let argument = Expr::column(ranges.len(), DataType::BigInt);
    let sum = Aggregate { function: AggregateFunction::Sum, argument, filter: None };
    let expr = Expr::column(0, sum.data_type());
    let outputs = vec![Output { name: data.name.into(), expr, end: None }];
    let scan =
        Scan { filter: Some(filter), keys: Vec::new(), aggregates: vec![sum], listing: None };
    let (having, order, offset, limit) = Default::default();
    Ok(Query { scan, grouping_sets: vec![0], having, outputs, order, offset, limit })
}

/// The pages that the query touches, the root's included. Its answer must hold `truth`.
fn pages(view: &View, query: Query, within: Option<f64>, truth: Option<i64>) -> Result<u64> {
    let resources = Resources::single_threaded();
    let scanner = Scanner::new(Arc::new(query.scan.clone()), &resources, &Arc::default());
    let mut cursor = Cursor::open(&scanner, vec![view.clone()])?;
    let limits = Limits { within, ..Limits::default() };
    let plan = Plan::new("cube".into(), query);
    let mut progress = Progress::new(&plan, limits, false, usize::MAX, vec![cursor.report()?]);
    while let Next::Refine(asked) = progress.next(&mut |_| Ok(()))? {
        refine(&mut [(&mut cursor, asked[0].1)], &resources.pool, &|| false);
        progress.update(0, cursor.report()?);
    }
    let truth = truth.map_or(Value::Null, Value::from);
    match &progress.answer()?.unwrap_or_default().rows[0][0] {
        Cell::Known(value) => assert_eq!(*value, truth),
        Cell::Bounded { lo, hi, .. } => assert!(*lo <= Some(truth.clone()) && Some(truth) <= *hi),
    }
    Ok(1 + cursor.report()?.steps)
}

fn run(data: &DataSet, random: &mut StdRng) -> Result<()> {
    let (view, paged) = (data.view()?, ideal::Paged::new(data));
    // The queries that select less than a tenth of the cells, and the others.
    let mut bands = [("Under 10%", Vec::new()), ("10% or more", Vec::new())];
    for _ in 0..QUERIES {
        let ranges = random_ranges(&data.domains, random);
        let ideal = paged.select(&ranges);
        let ours =
            |marginals, within| pages(&view, query(data, &ranges, marginals)?, within, ideal.sum);
        let counts = [
            ideal.scan,
            ideal.index,
            ours(true, None)?,
            ours(false, Some(ERROR))?,
            ours(true, Some(ERROR))?,
        ];
        bands[usize::from(10 * ideal.cells >= data.cells.len())].1.push(counts);
    }
    for (band, queries) in bands {
        let total = |way: usize| queries.iter().map(|counts| counts[way]).sum::<u64>() as f64;
        let means: Vec<_> =
            (0..5).map(|way| format!("{:.1}", total(way) / queries.len() as f64)).collect();
        println!("| {} | {band} | {} | {} |", data.name, queries.len(), means.join(" | "));
    }
    Ok(())
}

fn main() -> Result<()> {
    let random = &mut StdRng::seed_from_u64(1);
    println!(
        "| Data | Cells selected | Queries | Ideal scan | Ideal index | Exact \
         | 20%, the paper's bounds | 20%, pcube's |\n|---|---|---|---|---|---|---|---|"
    );
    let sets = [DataSet::census(random), DataSet::dense(random), DataSet::zipf(random)];
    sets.iter().try_for_each(|data| run(data, random))
}
