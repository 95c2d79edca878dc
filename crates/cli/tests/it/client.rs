//! The Rust client, against a real server.

use futures::TryStreamExt;
use pcube_client::{Cell, Client, ErrorCode, Frame, Options, Statement, Stopped, Value};

use crate::{
    harness::{Scratch, Server},
    shell::create_numbers,
};

async fn connect(servers: &[&Server]) -> Client {
    let addresses = servers.iter().map(|server| server.address("listen"));
    Client::connect(addresses, Options::default()).await.unwrap()
}

fn only_cell(frame: &Frame) -> &Cell {
    &frame.answer.rows[0][0]
}

#[tokio::test]
async fn frames_tighten_on_the_answer() {
    let mut scratch = Scratch::new();
    let server = scratch.serve(&[]);
    create_numbers(&scratch);
    let client = connect(&[&server]).await;
    let sql = "SELECT count(*) FROM t WHERE n BETWEEN $1 AND $2 AND m < 31";
    let statement = Statement::new(sql).bind(133).bind("632");

    let frames: Vec<_> = client.frames(statement.clone()).try_collect().await.unwrap();
    let (last, earlier) = frames.split_last().unwrap();
    assert_eq!(*only_cell(last), Cell::Known(155.into()));
    assert!(matches!(only_cell(&earlier[0]), Cell::Bounded { .. }));
    assert!(earlier.iter().all(|frame| frame.stopped.is_none()));
    assert_eq!(client.query(statement.budget(0)).await.unwrap().stopped, Some(Stopped::Budget));
}

#[tokio::test]
async fn a_batch_is_checked_and_written_once() {
    let mut scratch = Scratch::new();
    let server = scratch.serve(&[]);
    let client = connect(&[&server]).await;
    client.execute("CREATE TABLE t (s TEXT, n SMALLINT)").await.unwrap();
    let table = client.table("t").await.unwrap();
    let write = async |key, n: Value| client.write(&table, key, &[vec!["a".into(), n]]).await;

    assert!(!write("k", 7.into()).await.unwrap().repeated);
    assert!(write("k", 7.into()).await.unwrap().repeated);
    assert_eq!(write("k", 8.into()).await.unwrap_err().code, ErrorCode::KeyReused);
    for misfit in [Value::from(70_000), "7".into(), 7.0.into()] {
        assert_eq!(write("other", misfit).await.unwrap_err().code, ErrorCode::InvalidInput);
    }
    assert_eq!(scratch.sql("SELECT sum(n) FROM t"), "7");
}

#[tokio::test]
async fn failover_never_lands_in_another_database() {
    let scratch = Scratch::new();
    let serve = |name, listen| scratch.start(name, &["serve", "--data", name, "--listen", listen]);
    let first = serve("first", "127.0.0.1:0");
    let address = first.address("listen").to_owned();
    let client = connect(&[&first]).await;
    client.tables().await.unwrap();
    drop(first);
    let _second = serve("second", &address);
    assert_eq!(client.tables().await.unwrap_err().code, ErrorCode::Incompatible);
}

#[tokio::test]
async fn a_long_result_comes_row_by_row_and_a_dropped_one_stops() {
    const ROWS: i128 = 300_000;
    let mut scratch = Scratch::new();
    scratch.write("t.csv", (0..ROWS).fold("n\n".to_owned(), |csv, n| csv + &format!("{n}\n")));
    let server = scratch.serve(&[]);
    scratch.run(&["load", "t.csv"]);
    let client = connect(&[&server]).await;

    let mut rows: Vec<_> =
        client.rows("SELECT n, n + 1, n + 2, n + 3 FROM t").try_collect().await.unwrap();
    rows.sort();
    assert!(rows.into_iter().eq((0..ROWS).map(|n| Vec::from_iter((n..n + 4).map(Value::Int)))));
    let shown: Vec<_> = client.rows("SELECT 7").try_collect().await.unwrap();
    assert_eq!(shown, [[Value::Int(7)]]);
    let cut_short = client.rows(Statement::new("SELECT n FROM t").budget(3));
    assert_eq!(cut_short.try_collect::<Vec<_>>().await.unwrap_err().code, ErrorCode::InvalidInput);

    let mut abandoned = client.rows("SELECT n, n + 1, n + 2, n + 3 AS abandoned FROM t");
    abandoned.try_next().await.unwrap().unwrap();
    let is_running =
        async || format!("{:?}", client.query("SHOW QUERIES").await).contains("abandoned");
    assert!(is_running().await);
    drop(abandoned);
    let stops = async { while is_running().await {} };
    tokio::time::timeout(std::time::Duration::from_secs(90), stops).await.unwrap();
}
