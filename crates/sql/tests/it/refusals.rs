//! What is refused, and in which words.

use pcube_model::ErrorCode::{self, *};
use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::{plan, refusal};

const REFUSALS: &[(&str, ErrorCode, &str)] = &[
    ("SELECT prise FROM t", UnknownColumn, r#"did you mean "price"?"#),
    ("SELECT dep_delay FROM t", UnknownColumn, r#"did you mean "Dep Delay"?"#),
    (r#"SELECT "origin" FROM t"#, UnknownColumn, r#"did you mean "Origin"?"#),
    (r#"SELECT n FROM t WHERE origin = "JFK""#, UnknownColumn, "single quotes"),
    ("SELECT n FROM tt", UnknownTable, r#"did you mean "t"?"#),
    ("SELECT t.n FROM t AS u", UnknownTable, r#"did you mean "u"?"#),
    ("SELECT cuont(*) FROM t", Unsupported, "did you mean count?"),
    ("SELEC 1", Syntax, r#"did you mean "SELECT"?"#),
    ("SELECT n, FROM t", Syntax, "found FROM at line 1, column 11"),
    ("SELECT 'open", Syntax, "unterminated"),
    ("SELECT sum(n) FILTER FROM t", Syntax, "after FILTER"),
    ("SELECT * FROM t JOIN u ON true", Unsupported, "JOIN"),
    ("SELECT * FROM t a, t b", Unsupported, "JOIN"),
    ("SELECT * FROM t LEFT JOIN u USING (n)", Unsupported, "JOIN"),
    ("SELECT n FROM t WHERE n IN (SELECT 1)", Unsupported, "subquery"),
    ("WITH u AS (SELECT 1) SELECT * FROM u", Unsupported, "WITH"),
    ("SELECT n FROM t UNION SELECT 1", Unsupported, "UNION"),
    ("SELECT sum(n) OVER () FROM t", Unsupported, "window function"),
    ("SELECT n FROM t TABLESAMPLE SYSTEM (1)", Unsupported, "TABLESAMPLE"),
    ("SELECT n FROM t FOR UPDATE", Unsupported, "locking"),
    ("SELECT n ISNULL FROM t", Unsupported, "IS NULL"),
    ("SELECT n INTO u FROM t", Unsupported, "INTO"),
    ("SELECT n FROM t ORDER BY n FETCH FIRST 1 ROW WITH TIES", Unsupported, "WITH TIES"),
    ("SELECT sum(DISTINCT n) FROM t", Unsupported, "DISTINCT"),
    ("SELECT sum(n ORDER BY n) FROM t", Unsupported, "ORDER BY"),
    ("SELECT DISTINCT count(*) FROM t GROUP BY n", Unsupported, "DISTINCT"),
    ("SELECT 1 + lower_bound(sum(n)) FROM t", Unsupported, "whole column"),
    ("SELECT abs(n) FILTER (WHERE key) FROM t", Syntax, "not an aggregate"),
    ("SELECT n, count(*) FROM t", InvalidInput, "GROUP BY"),
    ("SELECT n FROM t WHERE sum(n) > 1", Syntax, "use HAVING"),
    ("SELECT sum(max(n)) FROM t", Syntax, "another aggregate"),
    ("SELECT count(*) AS c FROM t GROUP BY c", Syntax, "GROUP BY"),
    ("SELECT GROUPING(n) FROM t GROUP BY key", InvalidInput, "GROUPING(n)"),
    ("SELECT n FROM t ORDER BY 2", InvalidInput, "from 1 to 1"),
    ("SELECT min(n), min(price) FROM t ORDER BY min", InvalidInput, "rename"),
    ("SELECT sum(origin) FROM t", TypeMismatch, "needs a number"),
    ("SELECT n FROM t LIMIT -1", InvalidInput, "negative"),
    ("SELECT n FROM t LIMIT 1.5", InvalidInput, "whole number"),
    ("SELECT n FROM t LIMIT n", InvalidInput, "constant"),
    ("SELECT $1", InvalidInput, "no value"),
    ("SELECT 1; SELECT 2", Unsupported, "more than one"),
    ("INSERT INTO t (n) VALUES (1); SELECT 2", Unsupported, "more than one"),
    ("INSERT INTO t (n) VALUES (1) RETURNING n", Unsupported, "RETURNING"),
    ("INSERT INTO t (n) VALUES (1) ON CONFLICT DO NOTHING", Unsupported, "ON CONFLICT"),
    ("INSERT INTO t (n) VALUES (1)\u{b}(2)", Syntax, "after row 1"),
    ("INSERT INTO t (n) SELECT 1", Unsupported, "INSERT ... SELECT"),
    ("INSERT INTO t (n) VALUES (1), (2, 3)", InvalidInput, "row 2: it has more values"),
    ("INSERT INTO t (n, key) VALUES (1)", InvalidInput, "fewer values"),
    ("INSERT INTO t (n) VALUES (1), (3000000000)", OutOfRange, r#"row 2: column "n""#),
    ("INSERT INTO t (n, N) VALUES (1, 2)", InvalidInput, "twice"),
    ("DELETE FROM t expired", Syntax, "expected WHERE"),
    ("DELETE FROM t LIMIT 1", Syntax, "LIMIT"),
    ("DELETE FROM t USING u", Unsupported, "USING"),
    ("UPDATE t SET n = origin", TypeMismatch, "column n"),
    ("WITH KEY 'k' DROP TABLE t", Syntax, "WITH KEY goes before"),
    ("CREATE TABLE T (a INT)", AlreadyExists, "already exists"),
    ("CREATE TABLE u (a INT, A TEXT)", AlreadyExists, "twice"),
    ("CREATE TABLE u (a INT NOT NULL)", Unsupported, "NOT NULL"),
    ("CREATE TABLE u (a INT, PRIMARY KEY (a))", Unsupported, "constraint"),
    ("CREATE TABLE u (a JSON)", Unsupported, "type JSON"),
    ("CREATE TABLE u (a DECIMAL(39,2))", InvalidInput, "38"),
    ("CREATE TABLE u (a INT) WITH (shard = 2)", InvalidInput, r#"did you mean "shards"?"#),
    ("CREATE TABLE u (a INT) WITH (shards = 0)", InvalidInput, "from 1"),
    ("CREATE TABLE u (a INT) WITH (dimensions = 'b')", UnknownColumn, "no column"),
    ("CREATE VIEW v AS SELECT 1", Unsupported, "CREATE VIEW"),
    ("ALTER TABLE t DROP COLUMN n", Unsupported, "DROP"),
    ("SET withn = '1%'", InvalidInput, r#"did you mean "within"?"#),
    ("SET TIME ZONE 'Asia/Tokyo'", Unsupported, "always UTC"),
    ("BEGIN ISOLATION LEVEL SERIALIZABLE", Unsupported, "commits by itself"),
];

#[test]
fn each_refusal_names_its_cause() {
    let wrong = REFUSALS.iter().filter_map(|&(sql, code, words)| {
        let error = refusal(sql);
        (error.code != code || !error.message.contains(words)).then(|| format!("{sql}: {error:?}"))
    });
    assert_eq!(wrong.collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn spliced_statements_are_planned_or_refused_without_a_panic() {
    const SEED: u64 = 2;
    let mut random = StdRng::seed_from_u64(SEED);
    let mut piece = |keeps_start: bool| {
        let sql = REFUSALS[random.random_range(..REFUSALS.len())].0;
        let (start, end) = sql.split_at(random.random_range(..=sql.len()));
        let odd = ["", "", "", " ", "é", "'", "$", "(", "--", "/*", "\0"];
        format!(
            "{}{}",
            if keeps_start { start } else { end },
            odd[random.random_range(..odd.len())]
        )
    };
    for _ in 0..20_000 {
        let sql = piece(true) + &piece(false);
        let planned = std::panic::catch_unwind(|| plan(&sql).err().map(|error| error.code));
        assert!(planned.is_ok_and(|code| code != Some(Internal)), "seed {SEED}: {sql:?}");
    }
}
