//! Plain rows come a page at a time, in one order, whoever serves them.

use pcube_bounds::{Cell, Stopped};
use pcube_exec::{Effort, Next, Page, Report};
use pcube_model::{DataType, ErrorCode, Expr, Layout, Limits, Listing, Output, Query, Scan};
use pcube_scan::{Cursor, refine};
use pcube_segment::View;

use crate::{
    frames::{Shard, Trouble, run},
    harness::{RESOURCES, progress, scanner},
    tables::{Row, view_of},
};

fn numbers(range: std::ops::Range<i64>) -> View {
    let rows: Vec<Row> = range.map(|number| vec![number.into()]).collect();
    view_of(&Layout::new(vec![DataType::BigInt], vec![0], 64), &rows)
}

fn select(offset: u64, limit: Option<u64>) -> Query {
    let column = Expr::column(0, DataType::BigInt);
    let listing = Listing { order: Vec::new(), rows: limit.map(|limit| offset + limit) };
    Query {
        scan: Scan {
            filter: None,
            keys: vec![column.clone()],
            aggregates: Vec::new(),
            listing: Some(listing),
        },
        grouping_sets: vec![0],
        having: None,
        outputs: vec![Output { name: "n".into(), expr: column, end: None }],
        order: Vec::new(),
        offset,
        limit,
    }
}

fn page_of(cursor: &mut Cursor, page: Page) -> pcube_model::Result<Report> {
    refine(&mut [(cursor, Effort { page, ..Effort::FULL })], &RESOURCES.pool, &|| false);
    cursor.report()
}

#[test]
fn the_first_rows_leave_before_most_are_read_and_few_are_ever_held() {
    let query = select(0, None);
    let scanner = scanner(&query.scan);
    let open = |shard: i64| Cursor::open(&scanner, vec![numbers(shard * 2000..(shard + 1) * 2000)]);
    let mut cursors: Vec<_> = (0..40).map(|shard| open(shard).unwrap()).collect();
    let first = cursors.iter().map(|cursor| cursor.report().unwrap()).collect();
    let mut progress = progress(&query, Limits::default(), false, first);
    let mut sent = 0;
    loop {
        let next = progress.next(&mut |batch| {
            sent += batch.rows() as u64;
            Ok(())
        });
        let Next::Refine(asks) = next.unwrap() else { break };
        for (shard, effort) in asks {
            refine(&mut [(&mut cursors[shard], effort)], &RESOURCES.pool, &|| false);
            progress.update(shard, cursors[shard].report().unwrap());
        }
        assert!(progress.stats().rows_read - sent < 3000, "{sent} rows were sent");
    }
    assert!(sent > 77_000);
}

#[test]
fn offsets_cut_one_order_into_pieces() {
    let shard = |range| {
        let view = numbers(range);
        Shard { envelope: view.envelope().unwrap(), views: vec![view] }
    };
    let shards = [shard(0..1500), shard(1500..1600), shard(1600..4000)];
    let mut all = Vec::new();
    for offset in (0..4200).step_by(700) {
        let query = select(offset, Some(700));
        let (mut frames, stopped, _) =
            run(&query, &shards, Limits::default(), false, Trouble::default()).unwrap();
        assert_eq!(stopped, Stopped::Exact);
        all.extend(frames.pop().unwrap().rows);
    }
    assert_eq!(all, (0..4000).map(|number| [Cell::Known(number.into())]).collect::<Vec<_>>());
}

#[test]
fn another_cursor_goes_on_only_if_its_rows_are_in_the_same_order() {
    let scanner = scanner(&select(0, None).scan);
    let open = |views| Cursor::open(&scanner, views).unwrap();
    let mut first = open(vec![numbers(0..1000)]);
    let sent = page_of(&mut first, Page { bytes: 800, ..Page::ALL }).unwrap().listed;
    assert!(sent.is_full && sent.batch.rows() < 200);
    let taken = sent.batch.rows() as u64;
    let rest = Page { taken, row_order: sent.row_order, ..Page::ALL };

    for mut cursor in [first, open(vec![numbers(0..1000)])] {
        let batch = page_of(&mut cursor, rest).unwrap().listed.batch;
        assert_eq!(
            (batch.rows() as u64, batch.row(0)),
            (1000 - taken, vec![(taken as i64).into()])
        );
    }
    let mut merged_otherwise = open(vec![numbers(500..1000), numbers(0..500)]);
    assert_eq!(page_of(&mut merged_otherwise, rest).unwrap_err().code, ErrorCode::Unavailable);
}
