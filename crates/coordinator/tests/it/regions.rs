//! Summarizing, policies and sieves, through SQL.

use pcube_bounds::{Cell, Stopped};
use pcube_coordinator::{Node, Tuning};
use pcube_model::{ErrorCode, Value};
use pcube_protocol::Database;

use crate::{
    harness::{Sql, database, eventually, open, tiny, unsplit},
    network::Cluster,
};

const CREATE: &str =
    "CREATE TABLE t (at TIMESTAMP, shop TEXT, amount DECIMAL(9,2), till INT) WITH (shards = 3)";
const DAILY: &str = "BY (date_trunc('day', at), shop) KEEP (amount)";
const MONTHLY: &str = "BY (date_trunc('month', at), shop) KEEP (amount)";
const TOTALS: &str = "SELECT date_trunc('month', at), shop, count(*), sum(amount), min(amount), max(amount), \
    round(stddev_samp(amount), 6) FROM t GROUP BY 1, 2 ORDER BY 1, 2";

/// Small files and chunks, but room for the cells.
fn roomy(tuning: Tuning) -> Tuning {
    Tuning { load_buffer_bytes: 1 << 20, ..tuning }
}

/// Sales of three shops, twelve a day, on these days from `start`.
fn sales(start: &str, days: std::ops::Range<i32>) -> String {
    let sale = |n: i32| {
        let cents = 1000 * (n.rem_euclid(3) + 1) + (n * n * 37 + n * 11).rem_euclid(997);
        format!(
            "({start} + INTERVAL '{} hours', 's{}', {cents} * 0.01, {})",
            2 * n,
            n.rem_euclid(3),
            n.rem_euclid(5)
        )
    };
    format!(
        "INSERT INTO t VALUES {}",
        Vec::from_iter((12 * days.start..12 * days.end).map(sale)).join(", ")
    )
}

fn fill(node: &Node) {
    node.run(CREATE);
    node.run(&sales("TIMESTAMP '2024-01-01'", 0..75));
}

/// Each region's number, rows and cells.
fn regions(node: &Node) -> String {
    let rows = node.frame("SHOW REGIONS FROM t").answer.rows;
    let number = |cell: &Cell| cell.estimate().ordinal().unwrap_or(0);
    Vec::from_iter(
        rows.iter()
            .map(|row| format!("{} {} {}", number(&row[1]), number(&row[6]), number(&row[7]))),
    )
    .join(", ")
}

#[test]
fn regions_of_different_grains_stay_exact_through_restarts_splits_and_backups() {
    let (folder, node) = database(unsplit());
    fill(&node);
    let truth = node.ask(TOTALS);
    assert_eq!(
        node.run(&format!("ALTER TABLE t SUMMARIZE WHERE at < '2024-03-01' {DAILY}")).rows,
        720
    );
    assert_eq!(
        node.run(&format!("ALTER TABLE t SUMMARIZE WHERE at < '2024-02-01' {MONTHLY}")).rows,
        372
    );
    assert!(regions(&node).starts_with("0 180 0, 1 372 "), "{}", regions(&node));
    assert_eq!(node.ask(TOTALS), truth);
    drop(node);

    let node = open(folder.path(), Tuning { shard_rows: 12, ..tiny() }).unwrap();
    eventually("the table split", || node.status().unwrap().shards.len() > 3);
    assert_eq!(node.ask(TOTALS), truth);
    let (_other_folder, other) = database(unsplit());
    assert_eq!(other.restore(&mut node.backup().unwrap()).unwrap().rows, 900);
    other.run("ALTER TABLE t ADD COLUMN note TEXT; OPTIMIZE t");
    assert_eq!(other.ask(TOTALS), truth);
    assert_eq!(other.ask("SELECT count(*), count(note) FROM t WHERE note IS NULL"), "900 0");
}

#[test]
fn a_finer_query_gets_bounds_or_the_nearest_exact_one() {
    let (_folder, node) = database(roomy(unsplit()));
    fill(&node);
    let finer = "SELECT sum(amount) FROM t WHERE at >= '2024-02-10 12:00'";
    let truth = node.frame(finer).answer.rows[0][0].estimate().clone();
    node.run(
        "ALTER TABLE t SUMMARIZE WHERE at < '2024-01-15' BY (date_trunc('week', at)) KEEP (amount)",
    );
    node.run(&format!("ALTER TABLE t SUMMARIZE WHERE at < '2024-03-01' {DAILY}"));

    let frame = node.frame(&format!("SET deadline = '60s'; {finer}"));
    let Cell::Bounded { lo: Some(lo), hi: Some(hi), .. } = &frame.answer.rows[0][0] else {
        panic!("{frame:?}")
    };
    assert!(*lo <= truth && truth <= *hi && frame.stopped == Some(Stopped::Summarized));

    for (query, lack, nearest) in [
        (
            finer,
            "region 2 (at 2024-01-15 00:00:00 to",
            "SELECT sum(amount) FROM t WHERE at >= TIMESTAMP '2024-02-10 00:00:00'",
        ),
        (
            "SELECT till, count(*) FROM t WHERE shop = 's1' GROUP BY 1",
            "lacks shop, and till;",
            "SELECT count(*) FROM t",
        ),
        (
            "SELECT date_trunc('hour', at), max(till), max(amount) FROM t GROUP BY 1",
            "at finer than date_trunc('day', at)",
            "SELECT date_trunc('week', at), max(amount) FROM t GROUP BY 1",
        ),
        (
            "SELECT shop FROM t WHERE at >= '2024-02-01' ORDER BY shop",
            "the rows themselves",
            "SELECT shop, count(*) FROM t WHERE at >= TIMESTAMP '2024-02-01 00:00:00' GROUP BY 1",
        ),
    ] {
        let error = node.error(query);
        assert!(error.code == ErrorCode::Summarized && error.message.contains(lack), "{error}");
        assert_eq!(error.message.rsplit("query: ").next(), Some(nearest));
        assert!(node.frame(nearest).answer.is_exact());
    }
}

#[test]
fn writes_take_whole_cells_or_nothing() {
    let (_folder, node) = database(roomy(unsplit()));
    fill(&node);
    node.run(&format!("ALTER TABLE t SUMMARIZE WHERE at < '2024-03-01' {DAILY}"));
    let before = node.ask(TOTALS);
    for cutting in [
        "DELETE FROM t WHERE at < '2024-01-02 12:00'",
        "DELETE FROM t WHERE till = 1",
        "UPDATE t SET till = 0 WHERE shop = 's1'",
    ] {
        assert_eq!(node.error(cutting).code, ErrorCode::Summarized, "{cutting}");
    }
    assert!(
        node.export("t")
            .unwrap()
            .batches
            .any(|batch| batch.is_err_and(|error| error.code == ErrorCode::Summarized))
    );
    assert_eq!(node.ask(TOTALS), before);
    assert_eq!(node.run("UPDATE t SET till = 0 WHERE at >= '2024-03-01'").rows, 180);
    assert_eq!(node.run("DELETE FROM t WHERE shop = 's1' OR at < '2024-01-11'").rows, 380);
    node.run("OPTIMIZE t");
    assert_eq!(regions(&node), "0 120 0, 1 400 100");
    assert_eq!(node.run("TRUNCATE t").rows, 520);
    assert_eq!(regions(&node), "0 0 0");
}

#[test]
fn a_preview_says_what_would_be_lost_and_changes_nothing() {
    let (_folder, node) = database(roomy(unsplit()));
    fill(&node);
    let plan = node.ask(&format!(
        "EXPLAIN ALTER TABLE t SUMMARIZE WHERE at < '2024-03-01' {DAILY} WITH (max_error = 2)"
    ));
    for line in [
        "Drops: 720 of 900 rows",
        "Keeps: 180 cells",
        "Saves: about",
        "each cell's sum is within",
        "Forgets: till",
    ] {
        assert!(plan.contains(line), "{plan}");
    }
    assert_eq!(regions(&node), "0 900 0");
}

#[test]
fn policies_age_rows_and_take_in_late_ones() {
    let (_folder, node) = database(roomy(unsplit()));
    node.run(CREATE);
    let today = "date_trunc('day', now())";
    node.run(&sales(today, -130..0));
    node.run(&format!("CREATE POLICY monthly ON t WHEN at OLDER THAN '3 months' {MONTHLY}"));
    node.run(&format!("CREATE POLICY daily ON t WHEN at OLDER THAN '10 days' {DAILY}"));
    let is_aged = || {
        node.try_run(&format!("SELECT * FROM t WHERE at < {today} - INTERVAL '11 days' AND at > {today} - INTERVAL '30 days'")).is_err()
    };
    assert!(
        is_aged()
            && node.ask(&format!(
                "SELECT count(till) FROM t WHERE at >= {today} - INTERVAL '5 days' AND till >= 0"
            )) == "60"
    );
    assert_eq!(node.frame("SHOW REGIONS").answer.rows.len(), 3);

    let whole_rows = || node.frame("SHOW REGIONS").answer.rows[0][6].estimate().clone();
    node.run(&sales(today, -130..-20));
    let truth = node.ask("SELECT shop, count(*), sum(amount) FROM t GROUP BY 1 ORDER BY 1");
    eventually("the late rows were summarized", || whole_rows() <= Value::from(120));
    assert_eq!(node.ask("SELECT shop, count(*), sum(amount) FROM t GROUP BY 1 ORDER BY 1"), truth);

    assert_eq!(
        node.error(&format!("CREATE POLICY daily ON t WHEN at OLDER THAN '1 day' {DAILY}")).code,
        ErrorCode::AlreadyExists
    );
    node.run("DROP POLICY daily ON t; DROP POLICY IF EXISTS daily ON t");
    assert_eq!(
        node.ask("SHOW POLICIES"),
        format!("t monthly at older than 3 months NULL {MONTHLY}")
    );
}

#[test]
fn a_sieve_stores_cells_and_no_rows() {
    let (_folder, plain) = database(unsplit());
    fill(&plain);
    let (_folder, node) = database(unsplit());
    node.run(CREATE);
    node.run(&format!(
        "CREATE SIEVE first ON t WHERE shop = 's0' {DAILY}; CREATE SIEVE rest ON t {MONTHLY}"
    ));
    for days in [0..20, 20..21, 21..75] {
        assert_eq!(
            node.run(&sales("TIMESTAMP '2024-01-01'", days.clone())).rows,
            12 * days.len() as u64
        );
        assert!(regions(&node).starts_with("0 0 0, "));
    }
    assert_eq!(node.ask(TOTALS), plain.ask(TOTALS));
    let one_day = "SELECT sum(amount) FROM t WHERE shop = 's0' AND CAST(at AS DATE) = '2024-02-02'";
    assert_eq!(node.ask(one_day), plain.ask(one_day));
    assert_eq!(node.error(&one_day.replace("s0", "s1")).code, ErrorCode::Summarized);
}

#[test]
fn models_and_outliers_can_be_listed() {
    let (_folder, node) = database(roomy(unsplit()));
    fill(&node);
    node.run("INSERT INTO t VALUES ('2024-02-14 10:00', 's2', 400, 1)");
    node.run(&format!(
        "ALTER TABLE t SUMMARIZE {DAILY} WITH (max_error = '3%', model = 'multiregression')"
    ));
    let worst = node.ask("SHOW OUTLIERS FROM t LIMIT 1");
    assert!(
        worst.starts_with(
            "1 date_trunc('day', at) = TIMESTAMP '2024-02-14 00:00:00' AND shop = 's2' sum(amount)"
        ),
        "{worst}"
    );
    let models = node.ask("SHOW MODELS FROM t");
    assert!(models.contains("sum(amount) multiregression true 1 shop = 's2' "), "{models}");
}

#[test]
fn mistakes_are_refused_before_anything_is_lost() {
    let (_folder, node) = database(unsplit());
    fill(&node);
    for (statement, reason) in [
        ("ALTER TABLE t SUMMARIZE BY (shop) KEEP (shop)", "put it in BY"),
        ("ALTER TABLE t SUMMARIZE BY (1)", "takes columns"),
        ("ALTER TABLE t SUMMARIZE BY (shop, shop)", "twice"),
        ("ALTER TABLE t SUMMARIZE BY (shop) KEEP (sum(amount))", "KEEP"),
        ("ALTER TABLE t SUMMARIZE BY (shop) WITH (max_error = '3%')", "KEEP lists no number"),
        ("ALTER TABLE t SUMMARIZE BY (shop) KEEP (amount) WITH (max_error = -1)", "positive"),
        (
            "ALTER TABLE t SUMMARIZE BY (shop) KEEP (amount) WITH (model = 'svd')",
            "needs a max_error",
        ),
        ("ALTER TABLE t SUMMARIZE BY (1 / till)", "division by zero"),
        ("ALTER TABLE t SUMMARIZE BY (at) KEEP (amount) WITH (max_error = 1)", "a part at a time"),
        ("CREATE POLICY p ON t WHEN at OLDER THAN '1 day' BY (shop)", "date_trunc('day', at)"),
        ("CREATE POLICY p ON t WHEN till OLDER THAN '1 day' BY (till)", "DATE or TIMESTAMP"),
        ("CREATE SIEVE s ON t BY (shop) KEEP (amount) WITH (max_error = 1)", "add a policy"),
        ("CREATE SIEVE s ON t BY (1 / till)", "division by zero"),
        ("DROP POLICY p ON t", "SHOW POLICIES"),
        ("SHOW OUTLIERS FROM t", "no cells"),
    ] {
        let error = node.error(statement);
        assert!(error.message.contains(reason), "{statement}: {error}");
    }
    assert_eq!((regions(&node), node.ask("SHOW POLICIES")), ("0 900 0".to_owned(), String::new()));
}

#[test]
fn replicas_that_missed_a_summary_catch_up() {
    let mut cluster = Cluster::new(1, 3);
    fill(cluster.any());
    cluster.await_replicas(3);
    let truth = cluster.any().ask(TOTALS);
    cluster.kill("w1");
    cluster.any().run(&format!("ALTER TABLE t SUMMARIZE WHERE at < '2024-03-01' {DAILY}"));
    cluster.any().run(&format!("ALTER TABLE t SUMMARIZE WHERE at < '2024-02-01' {MONTHLY}"));
    cluster.start("w1");
    cluster.await_replicas(3);
    cluster.kill("w2");
    cluster.kill("w3");
    assert_eq!(cluster.any().ask(TOTALS), truth);
}
