//! Every frame of every query must hold the naive answer, and never widen.
//!
//! `PCUBE_SEEDS=0..100000` runs more seeds, or replays one.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use pcube_bounds::{Answer, Cell, CompiledScan, Envelope, Stats, Stopped};
use pcube_exec::{Next, Report, append_rows};
use pcube_model::{AggregateFunction as F, ErrorCode, Layout, Limits, Query, Result, Scan, Value};
use pcube_scan::{Cursor, refine};
use pcube_segment::View;
use rand::prelude::*;

use crate::{
    harness::{RESOURCES, progress, scanner},
    naive,
    queries::Generator,
    tables::{Row, random_table, rows_of, view_of},
};

#[derive(Default)]
pub struct Shard {
    pub views: Vec<View>,
    pub envelope: Envelope,
}

/// Spreads the rows over shards and segments, then perhaps deletes some.
fn random_shards(layout: &Layout, rows: &mut Vec<Row>, random: &mut StdRng) -> Vec<Shard> {
    let mut shards: Vec<Shard> = (0..random.random_range(1..4)).map(|_| Shard::default()).collect();
    for chunk in rows.chunks_mut(random.random_range(300..1200)) {
        let mut written = layout.clone();
        if random.random_bool(0.1) {
            // A segment from before the table gained its last column.
            written.types.pop();
            written.dimensions.retain(|&dimension| dimension < written.types.len());
            chunk.iter_mut().for_each(|row| row[written.types.len()] = Value::Null);
        }
        let (view, shard) = (view_of(&written, chunk), shards.choose_mut(random).unwrap());
        shard.envelope.add(&view.envelope().unwrap());
        shard.views.push(view);
    }
    for _ in 0..*[0, 0, 1, 3].choose(random).unwrap() {
        let filter = Generator { random, rows, dimensions: &layout.dimensions }.predicate(2);
        let (before, mut deleted) = (rows.len(), 0);
        rows.retain(|row| !naive::passes(Some(&filter), row));
        for Shard { views, envelope } in &mut shards {
            for view in views {
                let (after, removed) = view.delete(Some(&filter)).unwrap();
                envelope.remove(&removed);
                deleted += removed.rows();
                let restored = View::restore(after.segment().clone(), &after.deletions()).unwrap();
                *view = if random.random() { after } else { restored };
            }
        }
        assert_eq!(deleted as usize, before - rows.len());
    }
    rows.sort();
    let views: Vec<View> = shards.iter().flat_map(|shard| shard.views.clone()).collect();
    assert_eq!(&rows_of(layout, &views), rows);
    shards
}

/// How a run is disturbed.
#[derive(Clone, Copy, Debug, Default)]
pub struct Trouble {
    lost_shard: bool,
    /// Each round is cut off after so many polls.
    interrupt_after: Option<u64>,
}

pub fn run(
    query: &Query,
    shards: &[Shard],
    limits: Limits,
    watched: bool,
    trouble: Trouble,
) -> Result<(Vec<Answer>, Stopped, Stats)> {
    let scan = Arc::new(query.scan.clone());
    let plan = CompiledScan::new(scan.clone());
    let first = shards.iter().map(|shard| Report::of_envelope(&shard.envelope, &plan)).collect();
    let mut progress = progress(query, limits, watched, first);
    let open = |scan: Arc<Scan>| {
        let scanner = scanner(&scan);
        let cursors = shards.iter().map(|shard| Cursor::open(&scanner, shard.views.clone()));
        cursors.collect::<Result<Vec<_>>>()
    };
    let mut cursors = open(scan)?;
    if trouble.lost_shard {
        progress.give_up(0);
    }
    let mut frames = Vec::new();
    let mut streamed = Vec::new();
    let mut sink = |batch| {
        append_rows(&mut streamed, &batch);
        Ok(())
    };
    loop {
        let asked = match progress.next(&mut sink)? {
            Next::Refine(asked) => asked,
            Next::Narrow(scan) => {
                cursors = open(scan)?;
                continue;
            }
            Next::Stop(stopped) => {
                let stats = progress.stats();
                let mut last = progress.finish(&mut sink)?;
                streamed.append(&mut last.rows);
                frames.push(Answer { rows: streamed, ..last });
                return Ok((frames, stopped, stats));
            }
        };
        if watched {
            frames.extend(progress.answer()?);
        }
        let effort_of = |shard: usize| Some(asked.iter().find(|(asked, _)| *asked == shard)?.1);
        let mut round: Vec<_> = cursors
            .iter_mut()
            .enumerate()
            .filter_map(|(at, cursor)| Some((cursor, effort_of(at)?)))
            .collect();
        let polls = AtomicU64::new(0);
        refine(&mut round, &RESOURCES.pool, &|| {
            trouble.interrupt_after.is_some_and(|after| polls.fetch_add(1, Relaxed) >= after)
        });
        for (shard, _) in asked {
            progress.update(shard, cursors[shard].report()?);
        }
    }
}

/// Variances and interpolations are rounded differently along different paths.
fn is_rounded(query: &Query, output: usize) -> bool {
    let aggregate =
        query.outputs[output].expr.as_column().and_then(|at| at.checked_sub(query.scan.keys.len()));
    aggregate.and_then(|at| query.scan.aggregates.get(at)).is_some_and(|aggregate| {
        matches!(
            aggregate.function,
            F::Avg | F::Variance { .. } | F::StdDev { .. } | F::PercentileCont(_)
        )
    })
}

fn holds(cell: &Cell, truth: &Value, rounded: bool) -> bool {
    match (cell, truth) {
        (Cell::Known(Value::Float(ours)), Value::Float(truth)) if rounded => {
            (ours - truth).abs() <= 1e-10 * truth.abs() + 1e-300
                || !(ours.is_finite() || truth.is_finite())
        }
        (Cell::Known(value), _) => value == truth,
        (Cell::Bounded { null, .. }, Value::Null) => *null,
        (Cell::Bounded { lo, est, hi, .. }, _) => est.iter().chain([truth]).all(|value| {
            lo.as_ref().is_none_or(|lo| lo <= value) && hi.as_ref().is_none_or(|hi| value <= hi)
        }),
    }
}

fn widened(before: &Cell, after: &Cell) -> bool {
    match (before, after) {
        (_, Cell::Known(_)) => false,
        (Cell::Known(_), _) => true,
        (
            Cell::Bounded { lo, hi, null, .. },
            Cell::Bounded { lo: new_lo, hi: new_hi, null: new_null, .. },
        ) => {
            new_lo < lo
                || (hi.is_some() && (new_hi.is_none() || new_hi > hi))
                || (*new_null && !null)
        }
    }
}

fn is_within(cell: &Cell, share: f64) -> bool {
    let float = |value: &Value| match value {
        Value::Int(int) => *int as f64,
        Value::Float(float) => *float,
        _ => f64::NAN,
    };
    match cell {
        Cell::Known(_) => true,
        Cell::Bounded { lo: Some(lo), est: Some(est), hi: Some(hi), null: false } => [lo, hi]
            .iter()
            .all(|end| (float(est) - float(end)).abs() <= (share + 1e-12) * float(end).abs()),
        Cell::Bounded { .. } => false,
    }
}

pub fn verify(query: &Query, frames: &[Answer], truth: &[Row]) -> Result<(), String> {
    let keys =
        if query.scan.listing.is_some() { query.outputs.len() } else { query.scan.keys.len() + 1 };
    let key_of =
        |row: &[Cell]| row[..keys].iter().map(|cell| cell.estimate().clone()).collect::<Row>();
    let expected: BTreeMap<&[Value], &Row> = truth.iter().map(|row| (&row[..keys], row)).collect();
    let mut earlier: BTreeMap<Row, &Vec<Cell>> = BTreeMap::new();
    let mut proven = BTreeSet::new();
    for (number, frame) in frames.iter().enumerate() {
        let fault = |what: String| Err(format!("frame {number}: {what}"));
        for (at, row) in frame.rows.iter().enumerate() {
            match expected.get(&key_of(row)[..]) {
                None if frame.uncertain_rows.contains(&at) => continue,
                None => {
                    return fault(format!("{row:?} is called certain, and is not in the answer"));
                }
                Some(truth)
                    if (0..row.len())
                        .all(|at| holds(&row[at], &truth[at], is_rounded(query, at))) => {}
                Some(truth) => return fault(format!("{row:?} does not hold {truth:?}")),
            }
            if let Some(before) = earlier.insert(key_of(row), row)
                && before.iter().zip(row).any(|(before, after)| widened(before, after))
            {
                return fault(format!("{before:?} widened to {row:?}"));
            }
        }
        let listed: Vec<Row> = frame.rows.iter().map(|row| key_of(row)).collect();
        let certain = (0..listed.len()).filter(|at| !frame.uncertain_rows.contains(at));
        let certain: BTreeSet<Row> = certain.map(|at| listed[at].clone()).collect();
        if let Some(lost) = proven.difference(&certain).next() {
            return fault(format!("{lost:?} was certain, and no longer is"));
        }
        proven = certain;
        if frame.is_exact() && !listed.iter().eq(truth.iter().map(|row| &row[..keys])) {
            return fault(format!("{listed:?} are not the rows of {truth:?}, in order"));
        }
        let is_listed = |row: &&Row| listed.iter().any(|key| *key == row[..keys]);
        if let Some(missing) = truth
            .iter()
            .filter(|_| !frame.more_rows && !frame.is_exact())
            .find(|row| !is_listed(row))
        {
            return fault(format!("{missing:?} is missing, and no more rows are promised"));
        }
    }
    Ok(())
}

/// Returns how many frames held an interval with two ends.
pub fn check_query(
    query: &Query,
    shards: &[Shard],
    rows: &[Row],
    random: &mut StdRng,
) -> Result<usize, String> {
    let (exact, calm) = (Limits::default(), Trouble::default());
    let Some(truth) = naive::answer(query, rows) else {
        let refused = run(query, shards, exact, false, calm)
            .is_err_and(|error| error.code == ErrorCode::OutOfRange);
        return if refused { Ok(0) } else { Err("a sum overflowed unnoticed".into()) };
    };
    let budget = Limits { budget: Some(random.random_range(0..30)), ..exact };
    let within = Limits { within: Some(*[0.02, 0.3].choose(random).unwrap()), ..exact };
    let runs = [
        (exact, false, calm, Stopped::Exact),
        (
            exact,
            true,
            Trouble { interrupt_after: Some(random.random_range(8..40)), ..calm },
            Stopped::Exact,
        ),
        (budget, false, calm, Stopped::Budget),
        (within, random.random(), calm, Stopped::Within),
        (budget, false, Trouble { lost_shard: true, ..calm }, Stopped::Unavailable),
    ];
    let mut bounded = 0;
    for (limits, watched, trouble, allowed) in runs {
        let context =
            |fault: String| format!("{fault}\nwith {limits:?}, watched: {watched}, {trouble:?}");
        let (frames, stopped, _) =
            run(query, shards, limits, watched, trouble).map_err(|error| context(error.message))?;
        verify(query, &frames, &truth).map_err(context)?;
        let last = frames.last().unwrap();
        let honest = match stopped {
            Stopped::Exact => last.is_exact(),
            Stopped::Within => {
                let close =
                    last.rows.iter().flatten().all(|cell| is_within(cell, limits.within.unwrap()));
                close && last.uncertain_rows.is_empty() && !last.more_rows
            }
            _ => stopped == allowed || (trouble.lost_shard && stopped == Stopped::Budget),
        };
        if !honest {
            return Err(context(format!("stopped as {stopped:?} on {last:?}")));
        }
        let two_ends = |cell: &Cell| matches!(cell, Cell::Bounded { lo: Some(_), hi: Some(_), .. });
        bounded += frames.iter().filter(|frame| frame.rows.iter().flatten().any(two_ends)).count();
    }
    Ok(bounded)
}

fn check_seeds(half: u64) {
    let seeds = std::env::var("PCUBE_SEEDS").unwrap_or_else(|_| "0..60".into());
    let (first, end) = seeds.split_once("..").expect("PCUBE_SEEDS is a range, such as 0..1000");
    let (mut queries, mut bounded) = (0, 0);
    for seed in (first.parse().unwrap()..end.parse().unwrap()).filter(|seed: &u64| seed % 2 == half)
    {
        let random = &mut StdRng::seed_from_u64(seed);
        let (layout, mut rows) = random_table(random);
        let shards = random_shards(&layout, &mut rows, random);
        for turn in 0..12 {
            let mut generator = Generator { random, rows: &rows, dimensions: &layout.dimensions };
            let query = if turn == 0 { generator.listing() } else { generator.grouped() };
            let replay =
                |fault| panic!("{fault}\n{query:?}\nreplay with PCUBE_SEEDS={seed}..{}", seed + 1);
            bounded += check_query(&query, &shards, &rows, random).unwrap_or_else(replay);
            queries += 1;
        }
    }
    assert!(
        queries < 100 || bounded > queries / 2,
        "only {bounded} frames of {queries} queries had bounds"
    );
}

#[test]
fn frames_hold_the_truth_on_even_seeds() {
    check_seeds(0);
}

#[test]
fn frames_hold_the_truth_on_odd_seeds() {
    check_seeds(1);
}
