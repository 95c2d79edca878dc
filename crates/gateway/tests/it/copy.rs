//! `COPY ... FROM STDIN`.

use std::pin::pin;

use bytes::Bytes;
use futures::SinkExt;
use tokio_postgres::{Client, Error};

use crate::harness::{Server, state_of, text_rows};

async fn copy(client: &Client, sql: &str, data: &str) -> Result<u64, Error> {
    let mut sink = pin!(client.copy_in(sql).await?);
    for piece in data.as_bytes().chunks(3) {
        sink.send(Bytes::copy_from_slice(piece)).await?;
    }
    sink.finish().await
}

#[tokio::test]
async fn copy_loads_all_of_its_rows_or_none() {
    let server = Server::open().await;
    let client = server.client().await;
    client.batch_execute("CREATE TABLE t (x INT, s TEXT)").await.unwrap();
    assert_eq!(copy(&client, "COPY t FROM STDIN", "1\ta\\tb\n2\t\\N\n").await.unwrap(), 2);
    let csv = "COPY public.t (s, x) FROM STDIN (FORMAT csv, HEADER, NULL 'none')";
    assert_eq!(copy(&client, csv, "a,b\n\"c,d\",3\n,4\nnone,5\n").await.unwrap(), 3);

    let bad = copy(&client, "COPY t FROM STDIN CSV", "6,e\nseven,f\n").await.unwrap_err();
    assert!(bad.as_db_error().unwrap().message().contains("seven"), "{bad:?}");
    let mut abandoned = Box::pin(client.copy_in("COPY t FROM STDIN").await.unwrap());
    abandoned.send(Bytes::from_static(b"8\tg\n")).await.unwrap();
    drop(abandoned);
    let rows = text_rows(&client, "SELECT * FROM t ORDER BY x LIMIT 9").await;
    assert_eq!(rows, ["1|a\tb", "2|NULL", "3|c,d", "4|", "5|NULL"]);
}

#[tokio::test]
async fn values_are_spelled_as_in_sql() {
    let server = Server::open().await;
    let client = server.client().await;
    let create =
        "CREATE TABLE t (i BIGINT, d DECIMAL(9,2), f DOUBLE, b BOOLEAN, day DATE, at TIMESTAMP)";
    client.batch_execute(create).await.unwrap();
    for (column, refused) in [
        ("i", &["$12", "NA", "1,200", "(5)", "5-", "1.5", "1e3", "NULL", "-", ""][..]),
        ("d", &["$1.50", "N/A", "1 200.5", "12%", ""]),
        ("f", &["NA", "#N/A", "1,234.5", "null"]),
        ("b", &["NA", "ja", "2"]),
        ("day", &["NA", "0000-00-00", "31/01/2024", "2024-02-30"]),
        ("at", &["NULL", "NaT", ""]),
    ] {
        for value in refused {
            for (format, data) in
                [("text", format!("{value}\n")), ("csv", format!("\"{value}\"\n"))]
            {
                let sql = format!("COPY t ({column}) FROM STDIN (FORMAT {format})");
                let error = copy(&client, &sql, &data).await.expect_err(value);
                assert_eq!(error.code().unwrap().code(), "22P02", "{value}");
            }
        }
    }
    let data = " +7 ,1.005,NaN,off,01/02/2024,2024-03-09T17:05:00-05\n";
    copy(&client, "COPY t FROM STDIN CSV", data).await.unwrap();
    let rows = text_rows(&client, "SELECT * FROM t LIMIT 9").await;
    assert_eq!(rows, ["7|1.01|NaN|f|2024-01-02|2024-03-09 22:05:00"]);

    let (elsewhere, _) = server.connect("options='-c TimeZone=Asia/Tokyo'").await.unwrap();
    let error = copy(&elsewhere, "COPY t FROM STDIN CSV", data).await.unwrap_err();
    assert_eq!(error.code().unwrap().code(), "0A000");
}

#[tokio::test]
async fn rows_are_cut_as_postgresql_cuts_them() {
    let server = Server::open().await;
    let client = server.client().await;
    client.batch_execute("CREATE TABLE t (a TEXT, b TEXT)").await.unwrap();
    for (options, data, expected) in [
        ("CSV", "x\"y,z\"w, \"q\" \n", Some("xy,zw| q ")),
        ("CSV", "\"a\"\"\nb\",\r\n\"\",NA", Some("|NA;a\"\nb|NULL")),
        ("CSV ESCAPE '\\'", "\"a\\\"\\\\\\b\",c\\\n", Some("a\"\\\\b|c\\")),
        ("CSV", "a,b\n\nc,d\n", None),
        ("CSV", "a,b,\n", None),
        ("CSV", "a\n", None),
        ("CSV", "a,b\"c\n", None),
        ("CSV HEADER", "a,\"b\nc,d\n", None),
        ("CSV HEADER", "title\na,b\n", Some("a|b")),
        ("CSV", "a,b\nc,d\re,f\n", None),
        ("", "a\\\nb\t\\\\.\n\\.\nignored", Some("a\nb|\\.")),
        ("", "a\tb\\.c\n", None),
        ("", "a\tb\\", None),
        ("", "a\t\\0\n", None),
        ("", "a\tb\t\n", None),
    ] {
        client.batch_execute("TRUNCATE t").await.unwrap();
        let copied = copy(&client, &format!("COPY t FROM STDIN {options}"), data).await;
        let rows = text_rows(&client, "SELECT * FROM t ORDER BY a LIMIT 9").await.join(";");
        assert_eq!(copied.is_ok().then_some(rows.as_str()), expected, "{data:?}");
    }
    assert_eq!(state_of(&client, "COPY t FROM STDIN (DELIMITER 'n')").await, "22P02");
}
