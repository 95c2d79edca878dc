//! PostgreSQL's protocol, through `tokio-postgres`.

use std::time::{Duration, SystemTime};

use tokio_postgres::{NoTls, types::Type};

use crate::harness::{NUMBERS, Server, slow_query, state_of, text_rows};

#[tokio::test]
async fn values_travel_in_binary_and_in_text() {
    let server = Server::open().await;
    let client = server.client().await;
    let columns =
        "b BOOLEAN, s SMALLINT, i INT, l BIGINT, f DOUBLE PRECISION, at TIMESTAMP, t TEXT";
    client.batch_execute(&format!("CREATE TABLE v ({columns})")).await.unwrap();
    let at = SystemTime::UNIX_EPOCH + Duration::from_micros(86_400_000_001);
    let insert = "INSERT INTO v VALUES ($1, $2, $3, $4, $5, $6, $7)";
    let count =
        client.execute(insert, &[&true, &-2_i16, &None::<i32>, &i64::MIN, &0.1, &at, &"é'"]).await;
    assert_eq!(count.unwrap(), 1);

    let row = client.query_one("SELECT * FROM v WHERE l = $1 LIMIT 2", &[&i64::MIN]).await.unwrap();
    let values =
        (row.get(0), row.get(1), row.get(2), row.get(3), row.get(4), row.get(5), row.get(6));
    assert_eq!(values, (true, -2_i16, None::<i32>, i64::MIN, 0.1, at, "é'"));
    let text = "t|-2|NULL|-9223372036854775808|0.1|1970-01-02 00:00:00.000001|é'";
    assert_eq!(text_rows(&client, "SELECT * FROM v LIMIT 2").await, [text]);

    let far = SystemTime::UNIX_EPOCH + Duration::from_secs(1 << 40);
    let refused = client.query_typed("SELECT $1", &[(&far, Type::TIMESTAMP)]).await.unwrap_err();
    assert_eq!(refused.code().unwrap().code(), "22003");
}

#[tokio::test]
async fn an_estimate_comes_with_a_notice_and_its_ends_can_be_asked_for() {
    let server = Server::with_numbers().await;
    let (client, mut notices) = server.connect("options='-c budget=0'").await.unwrap();
    let sql =
        "SELECT lower_bound(count(*)), count(*), upper_bound(count(*)) FROM numbers WHERE x < $1";
    let ask = async || {
        let row = client.query_one(sql, &[&7777]).await.unwrap();
        [0, 1, 2].map(|at| row.get::<_, i64>(at))
    };
    let [lo, estimate, hi] = ask().await;
    assert!(lo < hi && (lo..=hi).contains(&7777) && (lo..=hi).contains(&estimate));
    assert!(notices.try_recv().unwrap().message().contains("estimate"));

    client.batch_execute("SET budget = -1").await.unwrap();
    assert_eq!(ask().await, [7777; 3]);
    assert!(notices.is_empty());
    assert_eq!(text_rows(&client, "DISCARD ALL; SHOW budget").await, ["0"]);
}

#[tokio::test]
async fn errors_have_their_states_and_the_connection_goes_on() {
    let server = Server::with_numbers().await;
    let client = server.client().await;
    for (sql, state) in [
        ("SELEC", "42601"),
        ("SELECT count(*) FROM nowhere", "42P01"),
        ("SELECT sum(z) FROM numbers", "42703"),
        ("SELECT 1 / 0", "22012"),
        ("BEGIN ISOLATION LEVEL SERIALIZABLE", "0A000"),
        ("COPY numbers FROM 'numbers.csv'", "0A000"),
    ] {
        assert_eq!(state_of(&client, sql).await, state, "{sql}");
        assert_eq!(
            client.query(sql, &[]).await.unwrap_err().code().unwrap().code(),
            state,
            "{sql}"
        );
    }
    assert_eq!(text_rows(&client, "SELECT 1; ; SELECT ';'").await, ["1", ";"]);
    assert_eq!(client.execute("-- nothing", &[]).await.unwrap(), 0);
}

#[tokio::test]
async fn nothing_claims_to_have_undone_a_write() {
    let server = Server::open().await;
    let (client, mut notices) = server.connect("").await.unwrap();
    client.batch_execute("CREATE TABLE t (x INT)").await.unwrap();
    client
        .batch_execute("BEGIN; SET within = '1%'; SELECT count(*) FROM t; ROLLBACK")
        .await
        .unwrap();
    assert!(notices.is_empty());

    assert_eq!(state_of(&client, "BEGIN; INSERT INTO t VALUES (1); ROLLBACK").await, "0A000");
    assert!(notices.try_recv().unwrap().message().contains("already committed"));
    client
        .batch_execute("BEGIN; INSERT INTO t VALUES (2); SAVEPOINT s; ROLLBACK TO s")
        .await
        .unwrap();
    assert_eq!(state_of(&client, "INSERT INTO t VALUES (3); ROLLBACK TO s").await, "0A000");
    client.batch_execute("COMMIT").await.unwrap();

    let failed = client.batch_execute("INSERT INTO t VALUES (4); SELECT 1 / 0").await.unwrap_err();
    assert!(failed.as_db_error().unwrap().detail().unwrap().contains("already committed"));
    assert_eq!(state_of(&client, "BEGIN READ ONLY; INSERT INTO t VALUES (5)").await, "42501");
    assert_eq!(text_rows(&client, "ROLLBACK; SELECT sum(x) FROM t").await, ["10"]);
}

#[tokio::test]
async fn a_script_with_a_foreseeable_error_writes_nothing_that_postgresql_would_undo() {
    let server = Server::open().await;
    let client = server.client().await;
    client.batch_execute("CREATE TABLE t (x INT)").await.unwrap();
    for (rest, state) in [
        ("selec", "42601"),
        ("COMMIT; SELECT 1 +", "42601"),
        ("SELECT 'open", "42601"),
        ("CREATE TABLE u (y INT); INSERT INTO u VALUES (1", "42601"),
        ("COPY t FROM", "42601"),
        ("SELECT count(*) FROM nowhere", "42P01"),
        ("DROP TABLE t; SELECT count(*) FROM t", "42P01"),
        ("SELECT sum(z) FROM t", "42703"),
    ] {
        assert_eq!(state_of(&client, &format!("INSERT INTO t VALUES (1); {rest}")).await, state);
        assert_eq!(text_rows(&client, "SELECT count(*) FROM t").await, ["0"], "{rest}");
    }
    let script = "INSERT INTO t VALUES (1); COMMIT; INSERT INTO t VALUES (2); SELECT sum(z) FROM t";
    assert_eq!(state_of(&client, script).await, "42703");
    let script = "CREATE TABLE u (y INT); ALTER TABLE u ADD z INT; INSERT INTO u VALUES (1, 5);
        SELECT sum(z) FROM u; SELECT sum(x) FROM t";
    assert_eq!(text_rows(&client, script).await, ["5", "1"]);
}

#[tokio::test]
async fn a_portal_gives_its_rows_in_parts() {
    let server = Server::with_numbers().await;
    let mut client = server.client().await;
    let transaction = client.transaction().await.unwrap();
    let portal = transaction.bind("SELECT x FROM numbers ORDER BY x LIMIT 5", &[]).await.unwrap();
    for expected in [&[0, 1, 2][..], &[3, 4], &[]] {
        let rows = transaction.query_portal(&portal, 3).await.unwrap();
        assert_eq!(rows.iter().map(|row| row.get(0)).collect::<Vec<i32>>(), expected);
    }
}

#[tokio::test]
async fn a_prepared_statement_notices_that_its_columns_changed() {
    let server = Server::open().await;
    let client = server.client().await;
    client.batch_execute("CREATE TABLE t (x INT)").await.unwrap();
    let statement = client.prepare("SELECT max(x) FROM t").await.unwrap();
    client.batch_execute("DROP TABLE t; CREATE TABLE t (x DATE)").await.unwrap();
    assert_eq!(client.query(&statement, &[]).await.unwrap_err().code().unwrap().code(), "0A000");
}

#[tokio::test]
async fn a_cancel_request_stops_one_statement() {
    let server = Server::with_numbers().await;
    let client = server.client().await;
    let cancel = async {
        server.running_query().await;
        client.cancel_token().cancel_query(NoTls).await.unwrap();
    };
    let sql = slow_query();
    assert_eq!(tokio::join!(state_of(&client, &sql), cancel).0, "57014");
    assert_eq!(text_rows(&client, "SELECT count(*) FROM numbers").await, [NUMBERS.to_string()]);
}
