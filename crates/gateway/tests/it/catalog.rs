//! Queries of `pg_catalog` and `information_schema`.

use tokio_postgres::Client;

use crate::harness::{Server, state_of, text_rows};

async fn with_tables() -> (Server, Client) {
    let server = Server::open().await;
    let client = server.client().await;
    let tables =
        r#"CREATE TABLE sales (day DATE, amount DECIMAL(12,2)); CREATE TABLE "It's" (version INT)"#;
    client.batch_execute(tables).await.unwrap();
    (server, client)
}

#[tokio::test]
async fn the_catalog_lists_tables_and_columns() {
    let (_server, client) = with_tables().await;
    for (sql, expected) in [
        (
            "SELECT table_name FROM information_schema.tables ORDER BY 1 DESC",
            &["sales", "It's"][..],
        ),
        ("SELECT count(*) FROM information_schema.columns WHERE table_name LIKE 's%'", &["2"]),
        (
            "SELECT attname, format_type(atttypid, atttypmod) FROM pg_attribute
             WHERE attrelid = 'sales'::regclass ORDER BY attnum DESC LIMIT 1",
            &["amount|numeric(12,2)"],
        ),
        (
            "SELECT c.relname, a.attname FROM pg_class c
             LEFT JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum = 2 ORDER BY relname",
            &["It's|NULL", "sales|amount"],
        ),
        (
            "SELECT relname FROM pg_class c WHERE NOT EXISTS
             (SELECT 1 FROM pg_attribute WHERE attrelid = c.oid AND attname IN ('day', NULL))",
            &["It's"],
        ),
        ("SELECT DISTINCT table_schema FROM information_schema.columns", &["public"]),
        ("SELECT conname FROM pg_catalog.pg_constraint", &[]),
        (
            "SELECT current_user, current_schema(), current_setting('TimeZone')",
            &["tester|public|UTC"],
        ),
        (r#"SELECT count(version) FROM "It's""#, &["0"]),
    ] {
        assert_eq!(text_rows(&client, sql).await, expected, "{sql}");
    }
}

#[tokio::test]
async fn catalog_queries_take_parameters_and_have_types() {
    let (_server, client) = with_tables().await;
    let sql =
        "SELECT column_name, numeric_scale, is_nullable = 'YES' FROM information_schema.columns
               WHERE table_name = $1 AND numeric_scale IS NOT NULL";
    let row = client.query_one(sql, &[&"sales"]).await.unwrap();
    assert_eq!((row.get(0), row.get(1), row.get(2)), ("amount", 2_i64, true));
}

#[tokio::test]
async fn what_is_unknown_or_endless_is_refused() {
    let (_server, client) = with_tables().await;
    for (sql, state) in [
        ("SELECT relkind FROM pg_class GROUP BY 1".to_owned(), "0A000"),
        ("SELECT count(conname) FROM pg_constraint".to_owned(), "0A000"),
        ("SELECT md5(relname) FROM pg_class".to_owned(), "0A000"),
        ("SELECT colour FROM pg_class".to_owned(), "42703"),
        ("SELECT * FROM pg_catalog.pg_nothing".to_owned(), "42P01"),
        (format!("SELECT 1 FROM pg_type{}", ", pg_type".repeat(20)), "54000"),
        (format!("SELECT 1{} FROM pg_type", " + 1".repeat(2000)), "54000"),
    ] {
        assert_eq!(state_of(&client, &sql).await, state, "{sql}");
    }
}
