//! Programs that were built against a release keep working.

use std::{
    io::{Read, Write},
    net::TcpStream,
    time::Duration,
};

use futures::stream::BoxStream;
use pcube_client::{
    Answer, Cell, Changed, Client, DataType, Error, ErrorCode, Field, Frame, Options, Remote,
    Result, Schema, Statement, Stats, Stopped, TableInfo, Value,
};

use crate::harness::Scratch;

fn send(stream: &mut TcpStream, message: &[u8]) {
    stream.write_all(&[&(message.len() as u32).to_be_bytes(), message].concat()).unwrap();
}

/// The next message that is not a heartbeat.
fn receive(stream: &mut TcpStream) -> Vec<u8> {
    loop {
        let mut length = [0; 4];
        stream.read_exact(&mut length).unwrap();
        let mut message = vec![0; u32::from_be_bytes(length) as usize];
        stream.read_exact(&mut message).unwrap();
        if !message.is_empty() {
            return message;
        }
    }
}

fn open(address: &str, version: u16) -> TcpStream {
    let mut stream = TcpStream::connect(address).unwrap();
    stream.write_all(&[&b"PCUBE"[..], &version.to_be_bytes()].concat()).unwrap();
    stream
}

fn unhex(text: &str) -> Vec<u8> {
    (0..text.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&text[at..at + 2], 16).unwrap())
        .collect()
}

/// Whether the reply has the recorded bytes, with any varint for each `_`.
fn fits(reply: &[u8], pattern: &str) -> bool {
    if let Some(start) = pattern.strip_suffix("...") {
        return reply.starts_with(&unhex(start));
    }
    let Some((before, after)) = pattern.split_once('_') else { return reply == unhex(pattern) };
    reply.strip_prefix(&unhex(before)[..]).is_some_and(|rest| {
        rest.iter().position(|&byte| byte < 0x80).is_some_and(|end| fits(&rest[end + 1..], after))
    })
}

#[test]
fn the_first_releases_client_gets_the_replies_that_it_got_then() {
    let mut scratch = Scratch::new();
    let server = scratch.serve(&[]);
    let sessions: Vec<_> = include_str!("../protocols/1.txt").split("\n$ ").skip(1).collect();
    assert_eq!(sessions.len(), 9);
    for session in sessions {
        let mut stream = open(server.address("listen"), 1);
        for line in session.lines() {
            if let Some(message) = line.strip_prefix("> ") {
                send(&mut stream, &unhex(message));
            } else if let Some(recorded) = line.strip_prefix("< ") {
                let reply = receive(&mut stream);
                assert!(fits(&reply, recorded), "{reply:02x?} is not {recorded}, in {session}");
            }
        }
    }
}

#[test]
fn a_node_of_the_first_release_is_refused_and_told_why() {
    const HELLO_OF_A_PEER: [u8; 3] = [1, 0, 0];
    let mut scratch = Scratch::new();
    let server = scratch.serve(&[]);
    let mut stream = open(server.address("listen"), 1);
    assert_eq!(receive(&mut stream), [0]);
    send(&mut stream, &HELLO_OF_A_PEER);
    let refusal = String::from_utf8_lossy(&receive(&mut stream)).into_owned();
    assert!(refusal.contains("node protocol 2, not 1"), "{refusal}");
}

/// Names every field and variant, so it stops compiling if one is added, removed or retyped.
fn describe(frame: Frame) -> String {
    let Frame { columns, answer, stopped, version, unavailable_shards, elapsed, stats } = frame;
    let Answer { rows, uncertain_rows, more_rows } = answer;
    let Stats { nodes_read, rows_read } = stats;
    let _: (u64, Vec<u64>, Duration, Vec<usize>, bool, u64, u64) =
        (version, unavailable_shards, elapsed, uncertain_rows, more_rows, nodes_read, rows_read);
    let Field { name, data_type } = &columns[0];
    let kind = match data_type {
        DataType::Boolean | DataType::Date | DataType::Timestamp | DataType::Text => "other",
        DataType::SmallInt | DataType::Integer | DataType::BigInt | DataType::Double => "number",
        DataType::Decimal { precision: 0.., scale: 0.. } => "decimal",
    };
    let value = match &rows[0][0] {
        Cell::Known(Value::Int(int)) => i128::to_string(int),
        Cell::Known(Value::Float(float)) => f64::to_string(float),
        Cell::Known(Value::Text(text)) => text.to_string(),
        Cell::Known(Value::Null) => "NULL".into(),
        Cell::Bounded { lo, est, hi, null } => format!("{lo:?} {est:?} {hi:?} {null}"),
    };
    let is_exact = match stopped {
        Some(Stopped::Exact) => true,
        Some(Stopped::Within | Stopped::Deadline | Stopped::Budget | Stopped::Cancelled) => false,
        Some(Stopped::Unavailable | Stopped::Summarized) | None => false,
    };
    format!("{name} {kind} {value} {is_exact}")
}

#[tokio::test]
async fn the_client_keeps_the_names_and_shapes_that_it_released() {
    let mut scratch = Scratch::new();
    let server = scratch.serve(&[]);
    let _: fn(&[String], Options) -> Result<Remote> = Remote::connect;
    let _: Options = Options::from_env().token("unused").tls_ca("unused");
    let client = Client::connect([server.address("listen")], Options::default()).await.unwrap();

    let create = Statement::new("CREATE TABLE t (n BIGINT)").key("create");
    let Changed { command, rows, version, repeated } = client.execute(create).await.unwrap();
    assert_eq!((&command[..], rows, version, repeated), ("CREATE TABLE", 0_u64, 1_u64, false));
    let table = client.table("t").await.unwrap();
    client.write(&table, "first", &[vec![Value::Int(4)]]).await.unwrap();
    let TableInfo { name, schema: Schema { fields }, dimensions, rows } =
        client.tables().await.unwrap().remove(0);
    assert_eq!((&name[..], fields.len(), dimensions, rows), ("t", 1, vec![0_usize], 1_u64));

    let query = Statement::from("SELECT max(n) FROM t WHERE n BETWEEN $1 AND $2");
    let query =
        query.bind(1).bind_as(9, DataType::BigInt).within(0.01).deadline(Duration::ZERO).budget(9);
    let _: BoxStream<'static, Result<Frame>> = client.frames(query.clone());
    assert_eq!(describe(client.query(query).await.unwrap()), "max number 4 true");
    let Error { code, message } = client.table("u").await.unwrap_err();
    assert_eq!((code, message.is_empty()), (ErrorCode::UnknownTable, false));
}
