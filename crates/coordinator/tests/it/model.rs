//! Random writes, merges, splits and reopenings, with every frame of every concurrent query held
//! against the model at its version.

use std::{
    collections::BTreeMap,
    sync::atomic::{AtomicBool, AtomicU64, Ordering},
    thread,
    time::Duration,
};

use pcube_bounds::Cell;
use pcube_coordinator::{Node, Tuning};
use pcube_model::Value;
use pcube_protocol::{Cancel, Database, Frame, Outcome, Request, Session};

use crate::{
    harness::{Sql, open, tiny},
    workload::{CREATE, LIST, Model, SUMMARY, Step, steps},
};

#[test]
fn every_version_matches_the_model() {
    for seed in 0..3 {
        println!("seed {seed}");
        let folder = tempfile::tempdir().unwrap();
        let (mut versions, mut frames) = (BTreeMap::from([(0, Model::default())]), Vec::new());
        for steps in steps(seed, 60).chunks(20) {
            let node = open(folder.path(), Tuning { shard_rows: 100, ..tiny() }).unwrap();
            node.run(CREATE);
            let (is_done, acknowledged) = (AtomicBool::new(false), AtomicU64::new(0));
            thread::scope(|scope| {
                let writer = scope.spawn(|| write(&node, steps, &acknowledged, &mut versions));
                let reader = scope.spawn(|| read(&node, &acknowledged, &is_done));
                let written = writer.join();
                is_done.store(true, Ordering::SeqCst);
                frames.extend(reader.join().unwrap());
                written.unwrap();
            });
        }
        for frame in &frames {
            let (_, model) = versions.range(..=frame.version).next_back().unwrap();
            let mut cells = frame.answer.rows[0].iter().zip(model.summary());
            assert!(
                cells.all(|(cell, truth)| holds(cell, truth)),
                "{frame:?} misses {:?}",
                model.summary()
            );
        }
    }
}

fn write(
    node: &Node,
    steps: &[Step],
    acknowledged: &AtomicU64,
    versions: &mut BTreeMap<u64, Model>,
) {
    for (number, step) in steps.iter().enumerate() {
        let changed = node.run(&step.sql);
        assert_eq!(changed.rows, step.changed, "{}", step.sql);
        acknowledged.store(changed.version, Ordering::SeqCst);
        versions.insert(changed.version, step.after.clone());
        match number % 10 {
            4 => _ = node.run("OPTIMIZE t"),
            2 | 9 => assert_eq!(node.ask(LIST), step.after.list()),
            _ => {}
        }
    }
}

fn read(node: &Node, acknowledged: &AtomicU64, is_done: &AtomicBool) -> Vec<Frame> {
    let mut frames = Vec::new();
    while !is_done.load(Ordering::SeqCst) {
        let floor = acknowledged.load(Ordering::SeqCst);
        let (request, cancel) = (Request::new(SUMMARY), Cancel::default());
        let watcher = &mut |frame| frames.push(frame);
        match node.execute(&request, &mut Session::default(), &cancel, Some(watcher)) {
            Ok(Outcome::Rows(last)) if last.version >= floor => frames.push(last),
            other => panic!("after version {floor}, a query gave {other:?}"),
        }
        thread::sleep(Duration::from_millis(3));
    }
    frames
}

pub fn holds(cell: &Cell, truth: Option<i64>) -> bool {
    let truth = truth.map_or(Value::Null, Value::from);
    match cell {
        Cell::Known(value) => *value == truth,
        Cell::Bounded { null, .. } if truth.is_null() => *null,
        Cell::Bounded { lo, hi, .. } => {
            lo.iter().all(|lo| *lo <= truth) && hi.iter().all(|hi| truth <= *hi)
        }
    }
}
