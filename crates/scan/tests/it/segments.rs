//! Segments as files, merging them, and routing rows.

use std::sync::Arc;

use pcube_bounds::Cell;
use pcube_exec::Effort;
use pcube_model::{
    Aggregate, AggregateFunction, Batch, CompareOp, DataType, ErrorCode, Expr, Layout, Limits,
    Output, Query, Scan, Value,
};
use pcube_scan::{Cursor, refine};
use pcube_segment::{Router, Segment, View, merge, sample};
use rand::prelude::*;

use crate::{
    harness::{RESOURCES, progress, scanner},
    tables::{Row, random_table, rows_of, view_of, view_of_bytes},
};

/// Two dimensions of `side` values each, and a measure.
fn grid(side: i64) -> (Layout, Vec<Row>) {
    let layout = Layout::new(vec![DataType::BigInt; 3], vec![0, 1], 256);
    let row = |at: i64| [at / side, at % side, at * 7919 % 1000].map(Value::from).to_vec();
    (layout, (0..side * side).map(row).collect())
}

fn below(column: usize, limit: i64) -> Expr {
    let column = Expr::column(column, DataType::BigInt);
    Expr::compare(CompareOp::Lt, column, Expr::literal(limit.into(), DataType::BigInt)).unwrap()
}

fn count_where(filter: Expr) -> Query {
    let count = Aggregate {
        function: AggregateFunction::Count,
        argument: Expr::boolean(true),
        filter: None,
    };
    Query {
        scan: Scan {
            filter: Some(filter),
            keys: Vec::new(),
            aggregates: vec![count],
            listing: None,
        },
        grouping_sets: vec![0],
        having: None,
        outputs: vec![Output {
            name: "n".into(),
            expr: Expr::column(0, DataType::BigInt),
            end: None,
        }],
        order: Vec::new(),
        offset: 0,
        limit: None,
    }
}

#[test]
fn a_file_reads_back_and_equal_rows_give_equal_bytes() {
    let (layout, rows) = grid(60);
    let encode = || Segment::encode(&layout, &Batch::from_rows(&layout.types, &rows)).unwrap();
    assert_eq!(encode(), encode());
    let segment = Segment::from_bytes("a file", encode().into()).unwrap();
    assert_eq!(rows_of(&layout, &[View::new(Arc::new(segment))]), rows);
}

#[test]
fn any_flipped_bit_or_lost_tail_is_named_and_never_read_from() {
    let (layout, rows) = grid(20);
    let bytes = view_of(&layout, &rows).segment().bytes().to_vec();
    let flipped = (0..bytes.len()).map(|at| {
        let mut bytes = bytes.clone();
        bytes[at] ^= 1 << (at % 8);
        bytes
    });
    for damaged in flipped.chain((0..bytes.len()).step_by(97).map(|len| bytes[..len].to_vec())) {
        let error = Segment::from_bytes("a.seg", damaged.into()).and_then(|segment| {
            View::new(Arc::new(segment))
                .batches(&layout, None)
                .try_for_each(|batch| batch.map(drop))
        });
        let error = error.unwrap_err();
        assert!(error.code == ErrorCode::Corrupt && error.message.contains("a.seg"), "{error}");
    }
}

#[test]
fn damage_in_a_leaf_fails_the_query_that_reads_it() {
    let (layout, rows) = grid(300);
    let mut bytes = view_of(&layout, &rows).segment().bytes().to_vec();
    let in_the_last_column = bytes.len() - 5000;
    bytes[in_the_last_column] ^= 1;
    let view = view_of_bytes(bytes);
    let scanner = scanner(&count_where(below(2, 500)).scan);
    let mut cursor = Cursor::open(&scanner, vec![view.clone()]).unwrap();
    refine(&mut [(&mut cursor, Effort::FULL)], &RESOURCES.pool, &|| false);
    assert_eq!(cursor.report().unwrap_err().code, ErrorCode::Corrupt);
    assert_eq!(view.segment().verify().unwrap_err().code, ErrorCode::Corrupt);
}

#[test]
fn a_newer_format_is_refused_as_such() {
    let (layout, rows) = grid(2);
    let mut bytes = view_of(&layout, &rows).segment().bytes().to_vec();
    let trailer = bytes.len() - 24;
    let body = u64::from_le_bytes(bytes[trailer..][..8].try_into().unwrap()) as usize;
    bytes[trailer + 8] += 1;
    let checksum = crc32fast::hash(&bytes[body..trailer + 12]);
    bytes[trailer + 12..][..4].copy_from_slice(&checksum.to_le_bytes());
    assert_eq!(Segment::from_bytes("new", bytes.into()).unwrap_err().code, ErrorCode::Incompatible);
}

#[test]
fn marginals_bound_a_range_at_the_root_and_the_tree_skips_most_rows() {
    let (layout, rows) = grid(300);
    let query = count_where(below(0, 100));
    let scanner = scanner(&query.scan);
    let mut cursor = Cursor::open(&scanner, vec![view_of(&layout, &rows)]).unwrap();
    let mut progress = progress(&query, Limits::default(), false, vec![cursor.report().unwrap()]);
    let Cell::Bounded { lo: Some(Value::Int(lo)), hi: Some(Value::Int(hi)), .. } =
        progress.answer().unwrap().unwrap().rows[0][0]
    else {
        panic!("the root alone cannot know the count");
    };
    assert!(lo <= 30_000 && 30_000 <= hi && hi - lo <= 90_000 / 16, "{lo}..{hi}");

    refine(&mut [(&mut cursor, Effort::FULL)], &RESOURCES.pool, &|| false);
    progress.update(0, cursor.report().unwrap());
    assert_eq!(progress.answer().unwrap().unwrap().rows, [[Cell::Known(30_000.into())]]);
    assert!(progress.stats().rows_read < 90_000 / 10);
}

#[test]
fn a_delete_leaves_earlier_views_as_they_were() {
    let (layout, rows) = grid(40);
    let before = view_of(&layout, &rows);
    let (after, removed) = before.delete(Some(&below(0, 30))).unwrap();
    assert_eq!((before.rows(), after.rows(), removed.rows()), (1600, 400, 1200));
    assert_eq!(after.envelope().unwrap().span(0).lo, Some(30.into()));
    assert_eq!(rows_of(&layout, &[before]), rows);
}

#[test]
fn merging_by_key_range_keeps_each_row_once() {
    for seed in 0..12 {
        let (layout, mut rows) = random_table(&mut StdRng::seed_from_u64(seed));
        let views: Vec<View> = rows.chunks(250).map(|rows| view_of(&layout, rows)).collect();
        let sample = sample(&layout, &views, 100).unwrap();
        let router = Router::from_sample(&layout, &sample);
        let cuts = Router::cuts(router.keys(&sample), 3);
        let mut merged = Vec::new();
        for range in [0..=cuts[0] - 1, cuts[0]..=cuts[1] - 1, cuts[1]..=u64::MAX] {
            let mut keep = |bytes| {
                merged.push(view_of_bytes(bytes));
                Ok(())
            };
            merge(&layout, &views, Some((&router, range)), &mut keep).unwrap();
        }
        rows.sort();
        assert_eq!(rows_of(&layout, &merged), rows, "seed {seed}");
    }
}

#[test]
fn cuts_spread_rows_evenly_even_from_a_sample_of_one_row() {
    let (layout, rows) = grid(100);
    let all = Batch::from_rows(&layout.types, &rows);
    for sample in [all.clone(), all.take(&[0])] {
        let router = Router::from_sample(&layout, &sample);
        let (cuts, mut sizes) = (Router::cuts(router.keys(&sample), 5), [0; 5]);
        router.keys(&all).iter().for_each(|key| sizes[cuts.partition_point(|cut| cut <= key)] += 1);
        assert!(sizes.iter().all(|size| (1300..2700).contains(size)), "{sizes:?}");
    }
}

#[test]
fn the_root_alone_lists_and_bounds_every_group_of_a_dimension() {
    let (layout, rows) = grid(30);
    let mut query = count_where(below(1, 20));
    query.scan.keys.push(Expr::column(0, DataType::BigInt));
    query.outputs[0].expr = Expr::column(1, DataType::BigInt);
    let scanner = scanner(&query.scan);
    let report = Cursor::open(&scanner, vec![view_of(&layout, &rows)]).unwrap().report().unwrap();
    let answer =
        progress(&query, Limits::default(), false, vec![report]).answer().unwrap().unwrap();
    let [lo, est, hi] = [0, 20, 30].map(|count| Some(Value::from(count)));
    assert_eq!(answer.rows, vec![[Cell::Bounded { lo, est, hi, null: false }]; 30]);
    assert!(!answer.more_rows);
}

#[test]
fn a_column_of_another_type_than_the_table_has_is_not_misread() {
    let (mut layout, rows) = grid(3);
    let view = view_of(&layout, &rows);
    layout.types[2] = DataType::Text;
    assert_eq!(view.batches(&layout, None).next().unwrap().unwrap_err().code, ErrorCode::Corrupt);
}
