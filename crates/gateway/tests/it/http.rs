//! Queries, uploads and monitoring over HTTP.

use serde_json::{Value, json};

use crate::harness::{NUMBERS, Server, slow_query, y_of};

const CUT: &str = "SELECT count(*) FROM numbers WHERE x BETWEEN 777 AND 15001 AND y < 333";

fn cut_rows() -> u64 {
    (777..=15_001).filter(|&x| y_of(x) < 333).count() as u64
}

fn ends(cell: &Value) -> (u64, u64) {
    let end = |side| cell.as_u64().or(cell[side].as_u64()).unwrap();
    (end("lo"), end("hi"))
}

#[tokio::test]
async fn frames_close_on_the_exact_answer() {
    let server = Server::with_numbers().await;
    let frames = server.query(json!({ "sql": CUT, "progressive": true })).await.lines();
    let (last, earlier) = frames.split_last().unwrap();
    assert_eq!((&last["final"], &last["rows"]), (&json!(true), &json!([[cut_rows()]])));
    assert!(!earlier.is_empty() && earlier.iter().all(|frame| frame["final"] == false));
    let intervals: Vec<_> = frames.iter().map(|frame| ends(&frame["rows"][0][0])).collect();
    assert!(intervals.is_sorted_by(|wide, narrow| wide.0 <= narrow.0 && narrow.1 <= wide.1));
}

#[tokio::test]
async fn limits_stop_a_query_on_bounds() {
    let server = Server::with_numbers().await;
    let frame = server.query(json!({ "sql": CUT, "budget": 0, "deadline": "1h" })).await.json();
    let (lo, hi) = ends(&frame["rows"][0][0]);
    assert_eq!(frame["stopped"], "budget");
    assert!(lo < hi && (lo..=hi).contains(&cut_rows()));
    for within in [json!("90%"), json!(0.9)] {
        let frame = server.query(json!({ "sql": CUT, "within": within })).await.json();
        assert_eq!(frame["stopped"], "within");
    }
}

#[tokio::test]
async fn parameters_keep_every_digit_and_stay_values() {
    let server = Server::open().await;
    server
        .sql("CREATE TABLE t (i BIGINT, d DECIMAL(38,10), s TEXT, day DATE, b BOOLEAN, n INT)")
        .await;
    let values = r#"-9223372036854775807,1234567890123456789012345678.0123456789,"'); DROP TABLE t","2024-02-29",true,null"#;
    let sql = "INSERT INTO t VALUES ($1, $2, $3, $4, $5, $6)";
    let body = format!(r#"{{"sql": "{sql}", "key": "once", "parameters": [{values}]}}"#);
    for _ in 0..2 {
        assert_eq!(server.call("POST /v1/query", &[], &body).await.json()["changed"], 1);
    }
    let text = server.query(json!({ "sql": "SELECT * FROM t LIMIT 5" })).await.text;
    assert!(text.contains(&format!(r#""rows":[[{values}]]"#)), "{text}");
}

#[tokio::test]
async fn failures_have_a_status_and_a_code() {
    let server = Server::open().await;
    for (body, status, code) in [
        (json!({ "sql": "SELEC 1" }), 400, "syntax"),
        (
            json!({ "sql": "SELECT count(*) FROM nowhere", "progressive": true }),
            404,
            "unknown_table",
        ),
        (json!({ "sql": "SELECT 1", "withn": "1%" }), 400, "invalid_input"),
        (json!({ "sql": "SELECT 1", "deadline": "soon" }), 400, "invalid_input"),
        (json!({ "sql": "SELECT $1", "parameters": [[1]] }), 400, "invalid_input"),
        (json!("SELECT 1"), 400, "invalid_input"),
    ] {
        assert_eq!(server.query(body.clone()).await.failure(), (status, code.into()), "{body}");
    }
    assert_eq!(server.get("/v2/query").await.failure(), (404, "invalid_input".into()));
}

#[tokio::test]
async fn a_batch_ends_each_statement_on_its_own() {
    let server = Server::with_numbers().await;
    let queries = json!([{ "sql": CUT, "progressive": true }, { "sql": "SELECT 1 / 0" }]);
    let body = json!({ "queries": queries }).to_string();
    let lines = server.call("POST /v1/batch", &[], &body).await.lines();
    let last = |query: u64| &lines.iter().rfind(|line| line["query"] == query).unwrap()["frame"];
    assert_eq!(last(0)["rows"], json!([[cut_rows()]]));
    assert_eq!(last(1)["error"]["code"], "division_by_zero");
}

#[tokio::test]
async fn hanging_up_cancels_the_query() {
    let server = Server::with_numbers().await;
    for (progressive, count) in [(false, 1), (true, 2)] {
        let body = json!({ "sql": slow_query(), "progressive": progressive }).to_string();
        let connection = server.send("POST /v1/query", &[], &body).await;
        server.running_query().await;
        drop(connection);
        server.await_metric(&format!("pcube_queries_total{{stopped=\"cancelled\"}} {count}")).await;
    }
}

#[tokio::test]
async fn a_query_that_is_cancelled_by_id_keeps_its_bounds() {
    let server = Server::with_numbers().await;
    let cancel = async {
        let id = server.running_query().await;
        assert_eq!(server.call(&format!("DELETE /v1/queries/{id}"), &[], "").await.status, 200);
        id
    };
    let (reply, id) = tokio::join!(server.query(json!({ "sql": slow_query() })), cancel);
    assert_eq!(reply.json()["stopped"], "cancelled");
    assert_eq!(server.call(&format!("DELETE /v1/queries/{id}"), &[], "").await.status, 404);
}

#[tokio::test]
async fn an_upload_creates_its_table_and_a_key_makes_it_count_once() {
    let server = Server::open().await;
    let request = "POST /v1/tables/sales%2F24/rows?dimensions=shop&delimiter=%3B";
    let key = ["Idempotency-Key: monday"];
    for repeated in [false, true] {
        let reply = server.call(request, &key, "shop;amount\na;1\nb;2\n").await.json();
        assert_eq!(
            (&reply["changed"], &reply["repeated"]),
            (&json!(2), &json!(repeated)),
            "{reply}"
        );
    }
    let other = server.call(request, &key, "shop;amount\nc;3\n").await;
    assert_eq!(other.failure(), (409, "key_reused".into()));

    server.call("POST /v1/tables/sales%2F24/rows", &[], r#"{"amount": 4, "shop": "d"}"#).await;
    assert_eq!(
        server.sql(r#"SELECT count(*), sum(amount) FROM "sales/24""#).await,
        json!([[3, 7]])
    );
    assert_eq!(server.get("/v1/tables").await.json()["tables"][0]["dimensions"], json!(["shop"]));
}

#[tokio::test]
async fn an_upload_that_is_bad_or_cut_short_loads_nothing() {
    let server = Server::with_numbers().await;
    let request = "POST /v1/tables/numbers/rows";
    let bad = server.call(request, &[], "x,y\n1,2\n3,four\n").await;
    assert!(bad.status == 400 && bad.text.contains("four"), "{}", bad.text);
    let elsewhere = server.call(&format!("{request}?rejects=kept.csv"), &[], "x,y\n1,2\n").await;
    assert_eq!(elsewhere.status, 400);

    drop(server.send(request, &["Content-Length: 100"], "x,y\n1,2\n3,4\n").await);
    server.await_metric(r#"pcube_errors_total{code="invalid_input"} 2"#).await;
    assert_eq!(server.sql("SELECT count(*) FROM numbers").await, json!([[NUMBERS]]));
}

#[tokio::test]
async fn metrics_count_queries_and_keep_names_as_labels() {
    let server = Server::open().await;
    server.sql("CREATE TABLE \"a\"\"} 1\nb\" (x INT)").await;
    server.sql("SELECT 1").await;
    let metrics = server.get("/metrics").await.text;
    for line in [
        "pcube_first_frame_seconds_count 1",
        "pcube_last_frame_seconds_count 1",
        "pcube_catalog_up 1",
        r#"pcube_shards_unavailable{table="a\"} 1\nb"} 0"#,
    ] {
        assert!(metrics.lines().any(|has| has == line), "{line} is not in {metrics}");
    }
}

#[tokio::test]
async fn alerts_and_docs_name_only_metrics_that_exist() {
    let server = Server::open().await;
    server.sql("CREATE TABLE t (x INT)").await;
    server.sql("SELECT 1").await;
    server.query(json!({ "sql": "?" })).await;
    let metrics = server.get("/metrics").await.text;
    let text = [
        include_str!("../../../../cluster/alerts.yml"),
        include_str!("../../../../docs/monitoring.md"),
    ];
    let words =
        text.iter().flat_map(|text| text.split(|char: char| !char.is_alphabetic() && char != '_'));
    for name in words.filter(|word| word.starts_with("pcube_")) {
        assert!(metrics.lines().any(|line| line.starts_with(name)), "{name}");
    }
}
