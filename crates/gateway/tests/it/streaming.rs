//! Results of many pages, which are sent as they are read.

use futures::StreamExt;
use serde_json::{Value, json};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};
use tokio_postgres::{NoTls, Row, SimpleQueryMessage};

use crate::harness::{NUMBERS, Server, state_of, text_rows, y_of};

/// With this much text in each row, `numbers` is a long result.
const LONG: usize = 150;

/// With this much, it outgrows every buffer between a query and a client that does not read.
const HUGE: usize = 10_000;

fn padded(width: usize) -> String {
    format!("SELECT x, y, '{}' AS pad FROM numbers", "p".repeat(width))
}

/// A result in which a row far from the first divides by zero.
fn failing(width: usize) -> String {
    format!("SELECT '{}', 1 % (x - {}) FROM numbers", "p".repeat(width), NUMBERS - 1)
}

fn assert_whole(mut rows: Vec<(u64, u64, String)>) {
    rows.sort();
    assert!(rows.into_iter().eq((0..NUMBERS).map(|x| (x, y_of(x), "p".repeat(LONG)))));
}

fn decoded(row: &Row) -> (u64, u64, String) {
    (row.get::<_, i32>(0) as u64, row.get::<_, i32>(1) as u64, row.get(2))
}

/// A reply that has begun, to a query that cannot end until more is read.
async fn begun(server: &Server, progressive: bool) -> TcpStream {
    let body = json!({ "sql": padded(HUGE), "progressive": progressive }).to_string();
    let mut stream = server.send("POST /v1/query", &[], &body).await;
    stream.read_exact(&mut vec![0; 2 << 20]).await.unwrap();
    stream
}

#[tokio::test]
async fn http_sends_a_long_result_as_one_frame() {
    let server = Server::with_numbers().await;
    for progressive in [false, true] {
        let reply = server.query(json!({ "sql": padded(LONG), "progressive": progressive })).await;
        assert!(reply.text.lines().last().unwrap().starts_with(r#"{"columns":"#));
        let mut frame = if progressive { reply.lines().pop().unwrap() } else { reply.json() };
        assert_eq!([&frame["final"], &frame["exact"], &frame["more_rows"]], [true, true, false]);
        assert_whole(serde_json::from_value(frame["rows"].take()).unwrap());
    }
    let short = server.query(json!({ "sql": "SELECT x FROM numbers ORDER BY x" })).await;
    assert!(short.text.starts_with(r#"{"final":true,"exact":true,"stopped":"exact","#));
    assert!(short.head.contains("content-length"));
    assert_eq!(short.json()["rows"], Value::from_iter((0..NUMBERS).map(|x| json!([x]))));
}

#[tokio::test]
async fn a_failure_partway_never_passes_for_an_answer() {
    let server = Server::with_numbers().await;
    let body = json!({ "sql": failing(2 * LONG), "progressive": true });
    let lines = server.query(body).await.lines();
    let [.., cut_short, failure] = &lines[..] else { panic!("no rows came before the failure") };
    assert_eq!([&cut_short["final"], &cut_short["exact"]], [false, false]);
    assert_eq!(cut_short["rows"][7][0], "p".repeat(2 * LONG));
    assert_eq!(failure["error"]["code"], "division_by_zero");

    let body = json!({ "sql": failing(2 * LONG) }).to_string();
    let head = format!("Host: localhost\r\nConnection: close\r\nContent-Length: {}", body.len());
    let mut stream = TcpStream::connect(server.http).await.unwrap();
    let request = format!("POST /v1/query HTTP/1.1\r\n{head}\r\n\r\n{body}");
    stream.write_all(request.as_bytes()).await.unwrap();
    let mut reply = String::new();
    stream.read_to_string(&mut reply).await.unwrap();
    assert!(reply.starts_with("HTTP/1.1 200") && reply.contains("chunked"), "{reply:.600}");
    assert!(!reply.ends_with("\r\n0\r\n\r\n"), "the transfer must lack its last chunk");

    let early = server.query(json!({ "sql": failing(0) })).await;
    assert_eq!(early.failure(), (400, "division_by_zero".into()));

    let client = server.client().await;
    assert_eq!(state_of(&client, &failing(2 * LONG)).await, "22012");
    assert_eq!(text_rows(&client, "SELECT 5").await, ["5"]);
}

#[tokio::test]
async fn an_http_query_that_waits_for_its_reader_can_be_freed() {
    let server = Server::with_numbers().await;
    let hanging_up = begun(&server, false).await;
    server.running_query().await;
    drop(hanging_up);
    server.await_idle().await;

    let mut stalled = begun(&server, true).await;
    let cancel = format!("DELETE /v1/queries/{}", server.running_query().await);
    assert_eq!(server.call(&cancel, &[], "").await.status, 200);
    server.await_idle().await;
    let mut rest = String::new();
    stalled.read_to_string(&mut rest).await.unwrap();
    assert!(rest.contains(r#""cancelled""#) && !rest.contains(r#""exact":true"#));
}

#[tokio::test]
async fn postgres_sends_a_long_result_in_either_protocol() {
    let server = Server::with_numbers().await;
    let mut client = server.client().await;
    let sql = padded(LONG);
    let messages = client.simple_query(&sql).await.unwrap();
    assert!(matches!(messages.last(), Some(SimpleQueryMessage::CommandComplete(NUMBERS))));
    let parsed = messages.iter().filter_map(|message| {
        let SimpleQueryMessage::Row(row) = message else { return None };
        let text = |position| row.get(position).unwrap();
        Some((text(0).parse().unwrap(), text(1).parse().unwrap(), text(2).into()))
    });
    assert_whole(parsed.collect());
    assert_whole(client.query(&sql, &[]).await.unwrap().iter().map(decoded).collect());

    let transaction = client.transaction().await.unwrap();
    let portal = transaction.bind(&sql, &[]).await.unwrap();
    let mut rows = Vec::new();
    for expected in [7000, 7000, 6000, 0] {
        let fetched = transaction.query_portal(&portal, 7000).await.unwrap();
        assert_eq!(fetched.len(), expected);
        rows.extend(fetched.iter().map(decoded));
        assert_eq!(transaction.query_one("SELECT 'a'", &[]).await.unwrap().get::<_, &str>(0), "a");
    }
    assert_whole(rows);
}

#[tokio::test]
async fn a_postgres_query_that_waits_for_its_reader_can_be_freed() {
    let server = Server::with_numbers().await;
    let mut client = server.client().await;
    let sql = padded(HUGE);
    let transaction = client.transaction().await.unwrap();
    let portal = transaction.bind(&sql, &[]).await.unwrap();
    assert_eq!(transaction.query_portal(&portal, 3).await.unwrap().len(), 3);
    server.running_query().await;
    transaction.commit().await.unwrap();
    server.await_idle().await;

    let mut rows = Box::pin(client.simple_query_raw(&sql).await.unwrap());
    rows.next().await.unwrap().unwrap();
    client.cancel_token().cancel_query(NoTls).await.unwrap();
    server.await_idle().await;
    let mut errors = rows.filter_map(|message| std::future::ready(message.err()));
    assert_eq!(errors.next().await.unwrap().code().unwrap().code(), "57014");
}

#[tokio::test]
async fn suspended_portals_leave_room_for_other_statements() {
    let server = Server::with_numbers().await;
    let mut client = server.client().await;
    let transaction = client.transaction().await.unwrap();
    let statement = transaction.prepare(&padded(HUGE)).await.unwrap();
    let mut portals = Vec::new();
    let refusal = loop {
        let portal = transaction.bind(&statement, &[]).await.unwrap();
        match transaction.query_portal(&portal, 1).await {
            Ok(_) => portals.push(portal),
            Err(error) => break error,
        }
    };
    assert_eq!((portals.len(), refusal.code().unwrap().code()), (64, "54000"));
    assert_eq!(server.sql("SELECT count(*) FROM numbers").await, json!([[NUMBERS]]));
    assert_eq!(transaction.query_portal(&portals[0], 2).await.unwrap().len(), 2);
}
