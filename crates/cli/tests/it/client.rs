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
