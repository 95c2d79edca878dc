//! The settings that a PostgreSQL client asks for as it connects.

use crate::{
    harness::{Server, slow_query},
    messages::{Raw, bind, execute, parse},
};

const UNKNOWN: u32 = 0;
const TIMESTAMP: u32 = 1114;
const TIMESTAMPTZ: u32 = 1184;

#[tokio::test]
async fn a_read_only_session_writes_nothing() {
    let server = Server::open().await;
    server.sql("CREATE TABLE t (x INT)").await;
    for setting in [
        ("default_transaction_read_only", "on"),
        ("options", "-c default_transaction_read_only=true"),
        ("options", r"-capplication_name=a\ b --Default-Transaction-Read-Only=1"),
    ] {
        let mut raw = Raw::connect(&server, &[setting]).await.unwrap();
        for sql in
            ["INSERT INTO t VALUES (1)", "COPY t FROM STDIN", "DISCARD ALL; BEGIN; DROP TABLE t"]
        {
            assert_eq!(raw.sql(sql).await, "25006", "{setting:?}: {sql}");
        }
        assert_eq!(raw.sql("COMMIT; SELECT count(*) FROM t").await, "0");
        assert_eq!(raw.sql("BEGIN READ WRITE; TRUNCATE t; COMMIT").await, "");
    }
}

#[tokio::test]
async fn a_setting_is_honoured_or_refused() {
    let server = Server::with_numbers().await;
    for (name, value, shown) in [
        ("client_encoding", "'utf-8'", Ok("UTF8")),
        ("client_encoding", "LATIN1", Err("0A000")),
        ("DateStyle", "iso,dmy", Ok("ISO, DMY")),
        ("DateStyle", "German", Err("0A000")),
        ("search_path", "app,public", Ok("app,public")),
        ("search_path", "app", Err("0A000")),
        ("default_transaction_isolation", "serializable", Err("0A000")),
        ("standard_conforming_strings", "off", Err("0A000")),
        ("transform_null_equals", "on", Err("0A000")),
        ("lock_timeout", "5s", Ok("5s")),
        ("within", "1%", Ok("1%")),
        ("withn", "1%", Err("22P02")),
    ] {
        for setting in [(name, value), ("options", &format!("-c {name}={value}"))] {
            let outcome = match Raw::connect(&server, &[setting]).await {
                Ok(mut raw) => Ok(raw.sql(&format!("SHOW {name}")).await),
                Err(state) => Err(state),
            };
            assert_eq!(outcome.as_deref().map_err(String::as_str), shown, "{setting:?}");
        }
    }
    let mut hasty = Raw::connect(&server, &[("statement_timeout", "1")]).await.unwrap();
    assert_eq!(hasty.sql(&slow_query()).await, "57014");
}

#[tokio::test]
async fn a_time_is_read_as_it_was_written_or_refused() {
    let server = Server::open().await;
    server.sql("CREATE TABLE t (at TIMESTAMP)").await;
    let new_york = &[("TimeZone", "America/New_York"), ("DateStyle", "ISO")][..];
    let jdbc_in_utc = &[("TimeZone", "UTC"), ("DateStyle", "ISO")][..];
    for (settings, value, oid, expected) in [
        (new_york, "$1", UNKNOWN, "2024-03-09 17:05:00"),
        (new_york, "$1", TIMESTAMP, "2024-03-09 17:05:00"),
        (new_york, "$1", TIMESTAMPTZ, "0A000"),
        (new_york, "$1::timestamptz", UNKNOWN, "0A000"),
        (jdbc_in_utc, "$1", UNKNOWN, "2024-03-09 17:05:00"),
        (jdbc_in_utc, "$1::timestamptz", UNKNOWN, "2024-03-09 22:05:00"),
        (&[], "$1", TIMESTAMP, "2024-03-09 17:05:00"),
        (&[], "$1", TIMESTAMPTZ, "2024-03-09 22:05:00"),
        (&[], "$1", UNKNOWN, "2024-03-09 22:05:00"),
    ] {
        let mut raw = Raw::connect(&server, settings).await.unwrap();
        let insert = parse(&format!("INSERT INTO t VALUES ({value})"), &[oid]);
        let mut outcome = raw.ask(&[insert, bind(&["2024-03-09 17:05:00-05"]), execute()]).await;
        if outcome.is_empty() {
            outcome = raw.sql("SELECT max(at) FROM t; TRUNCATE t").await;
        }
        assert_eq!(outcome, expected, "{settings:?}, {value}, {oid}");
    }
}

#[tokio::test]
async fn what_depends_on_another_zone_is_refused() {
    let server = Server::open().await;
    let mut raw = Raw::connect(&server, &[("timezone", "Asia/Tokyo")]).await.unwrap();
    for expression in [
        "now ()",
        "CURRENT_DATE",
        "LOCALTIMESTAMP",
        "to_timestamp(0)",
        "TIMESTAMP WITH TIME ZONE '2024-03-09 17:05'",
        "TIMESTAMP '2024-03-09 17:05' AT TIME ZONE 'UTC'",
        "TIMESTAMP '2024-03-09 17:05+09'",
    ] {
        let sql = format!("SELECT {expression} IS NULL");
        assert_eq!(raw.sql(&sql).await, "0A000", "{sql}");
        assert_eq!(raw.sql(&format!("SET TIME ZONE 'UTC'; {sql}; RESET timezone")).await, "f");
    }
    for expression in [
        "'now()' /* now() */",
        "now() AT TIME ZONE 'UTC'",
        "'2024-03-09'::timestamp without time zone",
    ] {
        assert_eq!(raw.sql(&format!("SELECT {expression} IS NULL AS \"now()\"")).await, "f");
    }
    assert_eq!(raw.sql("SHOW TimeZone").await, "Asia/Tokyo");
}
