//! The shape of accepted statements.

use std::sync::Arc;

use pcube_model::{End, Listing, Query};
use pcube_sql::{Change, Statement};

use crate::plan;

#[track_caller]
fn query(sql: &str) -> Arc<Query> {
    match plan(sql) {
        Ok(Statement::Select(plan)) => plan.leaf().query.clone(),
        other => panic!("{sql}: {other:?}"),
    }
}

#[test]
fn spellings_of_one_query_make_one_plan() {
    let spellings: &[&[&str]] = &[
        &[
            r#"SELECT "Origin", count(*) AS c FROM t GROUP BY "Origin" ORDER BY count(*) DESC LIMIT 3"#,
            "select ORIGIN, COUNT(1) c from T group by 1 order by c desc nulls first limit 3;",
            "SELECT x.origin, count(*) c FROM public.t x GROUP BY ALL ORDER BY 2 DESC FETCH FIRST 3 ROWS ONLY",
        ],
        &[
            "SELECT date_trunc('month', date) m, sum(n) s FROM t GROUP BY m HAVING s > 1",
            "SELECT date_trunc('month', date) m, sum(n) s FROM t GROUP BY date_trunc('month', t.date) HAVING sum(n) > 1",
        ],
        &["SELECT DISTINCT n, key FROM t", "SELECT n, key FROM t GROUP BY (n, key)"],
        &[
            "SELECT count(*) FROM t GROUP BY n, ROLLUP (key, date)",
            "SELECT count(*) FROM t GROUP BY GROUPING SETS ((n, key, date), (n, key), n)",
        ],
        &[
            "SELECT count(*) FROM t GROUP BY CUBE (n, key)",
            "SELECT count(*) FROM t GROUP BY GROUPING SETS ((n, key), (n), (key), ())",
        ],
        &[
            "SELECT n FROM t WHERE time >= current_date - INTERVAL '1' day",
            "SELECT n FROM t WHERE time >= now() + 24 * -INTERVAL '1 hour'",
            "SELECT n FROM t WHERE time >= TIMESTAMP WITH TIME ZONE '1970-01-01 05:30+05:30'",
        ],
        &[
            "SELECT n FROM t WHERE n>-1_000 AND n<>2",
            "SELECT n FROM t WHERE (n > -1000) and n != 2",
        ],
    ];
    for same in spellings {
        for other in &same[1..] {
            assert_eq!(query(other), query(same[0]), "{other}");
        }
    }
}

#[test]
fn a_listing_scans_what_it_sorts_by() {
    let query = query("SELECT n, n FROM t ORDER BY price DESC OFFSET 2 LIMIT 5");
    let Some(Listing { order, rows }) = &query.scan.listing else { panic!("{query:?}") };
    assert_eq!((query.scan.keys.len(), order[0].0, *rows), (2, 1, Some(7)));
    assert!(order[0].1.descending && order[0].1.nulls_first);
}

#[test]
fn the_ends_of_an_interval_share_its_aggregate() {
    let query = query("SELECT lower_bound(sum(n)), sum(n), UPPER_BOUND(sum(n) / 2) FROM t");
    let ends: Vec<_> = query.outputs.iter().map(|output| output.end).collect();
    assert_eq!(ends, [Some(End::Lower), None, Some(End::Upper)]);
    assert_eq!(query.scan.aggregates.len(), 1);
}

#[test]
fn any_write_takes_a_key() {
    for write in
        ["INSERT INTO t (n) VALUES (1)", "UPDATE t SET n = n + 1", "DELETE FROM t", "TRUNCATE t"]
    {
        let planned = plan(&format!("/* retry */ with key 'values' {write};"));
        let Ok(Statement::Write(write)) = planned else { panic!("{write}: {planned:?}") };
        assert_eq!(write.key.as_deref(), Some("values"));
    }
}

#[test]
fn an_update_converts_to_its_columns() {
    let planned = plan("UPDATE t SET price = n, origin = NULL, date = '2024-01-01' WHERE key");
    let Ok(Statement::Write(write)) = planned else { panic!("{planned:?}") };
    let Change::Update { assignments, filter: Some(_) } = write.change else { panic!() };
    let types = crate::OneTable::default().0.types();
    assert!(assignments.iter().all(|(column, value)| value.data_type == types[*column]));
}

#[test]
fn a_command_is_named_by_its_first_words() {
    for (sql, name) in [
        ("/* old */ drop -- which\n table t", "DROP TABLE"),
        ("ALTER TABLE t ADD COLUMN summarize INT", "ALTER TABLE"),
        ("ALTER TABLE t SUMMARIZE BY (n)", "SUMMARIZE"),
        ("CREATE SIEVE s ON t BY (n)", "CREATE SIEVE"),
        ("insert into t values (1)", "INSERT"),
    ] {
        assert_eq!(pcube_sql::command(sql), name);
    }
}
