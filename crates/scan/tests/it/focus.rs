//! HAVING and LIMIT spend no effort on groups that cannot be in the answer.

use pcube_model::{
    Aggregate, AggregateFunction as F, CompareOp, DataType, Direction, Expr, Layout, Limits,
    Output, Query, Scan, SortKey, Value,
};

use crate::{
    frames::{Shard, Trouble, run, verify},
    naive,
    tables::{Row, view_of},
};

const ROWS: i64 = 200_000;

/// Shop 0 has an eighth of the rows and shop 1 a tenth. The rest are spread over 19 others, one of
/// which is NULL.
fn shops() -> (Vec<Row>, Shard) {
    let shop = |row: i64| match row % 40 {
        0..5 => Value::from(0),
        5..9 => Value::from(1),
        _ if row % 19 == 0 => Value::Null,
        _ => Value::from(1 + row % 19),
    };
    let rows: Vec<Row> = (0..ROWS).map(|row| vec![shop(row), (row * 7 % 100_003).into()]).collect();
    let view = view_of(&Layout::new(vec![DataType::BigInt; 2], vec![0, 1], 256), &rows);
    (rows, Shard { envelope: view.envelope().unwrap(), views: vec![view] })
}

/// Each shop's rows and median amount. A median needs every row of its group.
fn medians() -> Query {
    let column = |at| Expr::column(at, DataType::BigInt);
    let call = |function, argument| Aggregate { function, argument, filter: None };
    let aggregates =
        vec![call(F::Count, Expr::boolean(true)), call(F::PercentileDisc(0.5), column(1))];
    let output = |at| Output { name: String::new(), expr: column(at), end: None };
    Query {
        scan: Scan { filter: None, keys: vec![column(0)], aggregates, listing: None },
        grouping_sets: vec![0],
        having: None,
        outputs: [0, 3, 1, 2].map(output).into(),
        order: Vec::new(),
        offset: 0,
        limit: None,
    }
}

#[test]
fn only_the_groups_in_play_are_read() {
    let ((rows, shard), count) = (shops(), Expr::column(1, DataType::BigInt));
    let direction = Direction { descending: true, nulls_first: false };
    let order = vec![SortKey { expr: count.clone(), direction }];
    let many = Expr::compare(CompareOp::Gt, count, Expr::number("15000").unwrap()).unwrap();
    let queries = [
        (medians(), ROWS..=ROWS),
        (Query { order: order.clone(), limit: Some(2), ..medians() }, 0..=ROWS / 3),
        (Query { order, offset: 1, limit: Some(1), ..medians() }, 0..=ROWS / 3),
        (Query { having: Some(many), ..medians() }, 0..=ROWS / 3),
    ];
    let shards = [shard];
    for (at, (query, allowed)) in queries.into_iter().enumerate() {
        let truth = naive::answer(&query, &rows).unwrap();
        for watched in [false, true] {
            let (frames, _, stats) =
                run(&query, &shards, Limits::default(), watched, Trouble::default()).unwrap();
            verify(&query, &frames, &truth).unwrap();
            assert!(frames.last().unwrap().is_exact());
            assert!(allowed.contains(&(stats.rows_read as i64)), "{stats:?} for query {at}");
        }
    }
}
