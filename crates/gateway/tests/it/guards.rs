//! Who is turned away, and what is too large.

use std::io::ErrorKind;

use pcube_gateway::limits;
use serde_json::json;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use crate::harness::{DESCRIPTORS, FULL, READ_ONLY, Server, state_of, text_rows};

const CREATE: &str = r#"{"sql": "CREATE TABLE t (x INT)"}"#;

#[tokio::test]
async fn a_read_only_token_changes_nothing_over_http() {
    let server = Server::with_tokens().await;
    let [full, reader] = [FULL, READ_ONLY].map(|token| format!("Authorization: Bearer {token}"));
    for (request, body) in [
        ("POST /v1/query", CREATE),
        ("POST /v1/tables/t/rows", "x\n1\n"),
        ("DELETE /v1/queries/1", ""),
    ] {
        assert_eq!(server.call(request, &["Authorization: Bearer wrong"], body).await.status, 401);
        assert_eq!(server.call(request, &[&reader], body).await.status, 403);
    }
    assert_eq!(server.call("GET /v1/tables", &[&reader], "").await.json(), json!({ "tables": [] }));
    assert_eq!(server.call("POST /v1/query", &[&full], CREATE).await.status, 200);
}

#[tokio::test]
async fn the_token_is_the_password() {
    let server = Server::with_tokens().await;
    let refused = server.connect("password=wrong").await.unwrap_err();
    assert_eq!(refused.code().unwrap().code(), "28P01");
    let (full, _) = server.connect(&format!("password={FULL}")).await.unwrap();
    full.batch_execute("CREATE TABLE t (x INT)").await.unwrap();

    let (reader, _) = server.connect(&format!("password={READ_ONLY}")).await.unwrap();
    for sql in ["INSERT INTO t VALUES (1)", "COPY t FROM STDIN", "DROP TABLE t"] {
        assert_eq!(state_of(&reader, sql).await, "42501");
    }
    assert_eq!(text_rows(&reader, "SELECT count(*) FROM t").await, ["0"]);
}

#[tokio::test]
async fn anonymous_connections_give_way_and_clients_do_not() {
    let server = Server::with_tokens().await;
    let password = format!("password={FULL}");
    let bearer = format!("Authorization: Bearer {FULL}");
    let (early, _) = server.connect(&password).await.unwrap();
    let kept_alive = ["Connection: keep-alive", &bearer];
    let mut web = server.send("GET /v1/tables", &kept_alive, "").await;
    assert!(web.read(&mut [0; 4096]).await.unwrap() > 0);

    let mut idle = Vec::new();
    for _ in 0..2 * DESCRIPTORS {
        idle.push(TcpStream::connect(server.postgres).await.unwrap());
        idle.push(server.send("GET /health", &kept_alive[..1], "").await);
    }
    assert_eq!(server.call("GET /v1/tables", &[&bearer], "").await.status, 200);
    let (late, _) = server.connect(&password).await.unwrap();
    for client in [early, late] {
        assert_eq!(text_rows(&client, "SELECT 1").await, ["1"]);
    }
    let is_open = |stream: &TcpStream| loop {
        match stream.try_read(&mut [0; 4096]) {
            Ok(1..) => {}
            read => break read.is_err_and(|error| error.kind() == ErrorKind::WouldBlock),
        }
    };
    assert!(idle.iter().filter(|stream| is_open(stream)).count() <= DESCRIPTORS);
    assert!(is_open(&web));
}

#[tokio::test]
async fn pages_of_other_origins_are_refused() {
    let server = Server::open().await;
    for headers in [
        &["Origin: http://elsewhere.test"][..],
        &["Origin: null"],
        &["Origin: http://127.0.0.1:1"],
        &["Host: rebound.test", "Origin: http://rebound.test"],
        &["Host: localhost.rebound.test"],
    ] {
        assert_eq!(server.call("POST /v1/query", headers, CREATE).await.status, 403, "{headers:?}");
    }
    for host in ["localhost:7480", "[::1]:7480", "127.0.0.1"] {
        let headers = [&*format!("Host: {host}"), &*format!("Origin: http://{host}")];
        assert_eq!(
            server.call("GET /v1/tables", &headers, "").await.json(),
            json!({ "tables": [] })
        );
    }
    assert!(server.get("/").await.head.contains("content-security-policy: default-src 'none';"));
}

#[tokio::test]
async fn oversized_requests_are_refused() {
    let server = Server::open().await;
    let reply = server.call("POST /v1/query", &[], &" ".repeat(limits::REQUEST_BYTES + 1)).await;
    assert_eq!(reply.failure(), (413, "limit_exceeded".into()));
    let batch =
        json!({ "queries": vec![json!({ "sql": "SELECT 1" }); limits::BATCH_STATEMENTS + 1] });
    let reply = server.call("POST /v1/batch", &[], &batch.to_string()).await;
    assert_eq!(reply.failure(), (400, "limit_exceeded".into()));
}

#[tokio::test]
async fn malformed_messages_end_the_connection_with_a_reason() {
    let server = Server::open().await;
    for (message, reason) in [
        (&b"Q\x20\0\0\0"[..], "over the limit"),
        (b"Q\0\0\0\x0fSELECT '\xff'\0", "not UTF-8"),
        (b"B\0\0\0\x05\0", "08P01"),
        (b"?\0\0\0\x04", "08P01"),
    ] {
        let mut stream = TcpStream::connect(server.postgres).await.unwrap();
        stream.write_all(&[b"\0\0\0\x10\0\x03\0\0user\0u\0\0", message].concat()).await.unwrap();
        let mut reply = Vec::new();
        stream.read_to_end(&mut reply).await.unwrap();
        let reply = String::from_utf8_lossy(&reply);
        assert!(reply.contains("FATAL") && reply.contains(reason), "{reply:?}");
    }
}
