//! Absurd statements are refused, and the largest that are accepted fit a 2 MiB stack.

use pcube_model::ErrorCode;
use pcube_sql::Statement;

use crate::{plan, refusal};

fn on_small_stack(test: impl FnOnce() + Send + 'static) {
    let thread = std::thread::Builder::new().stack_size(2 << 20).spawn(test);
    assert!(thread.is_ok_and(|thread| thread.join().is_ok()));
}

fn nested(before: &str, inside: &str, after: &str, depth: usize) -> String {
    format!("{}{inside}{}", before.repeat(depth), after.repeat(depth))
}

#[test]
fn what_is_too_deep_or_too_long_is_refused() {
    on_small_stack(|| {
        let expressions = [
            nested("(", "n", ")", 50_000),
            nested("NOT ", "key", "", 20_000),
            nested("- ", "n", "", 20_000),
            nested("", "n", "+n", 50_000),
            nested("", "n", "*n", 200),
            nested("", "n", "::int", 20_000),
            nested("", "n", " IS NULL", 20_000),
            nested("CASE WHEN key THEN ", "1", " END", 5_000),
            nested("INTERVAL 1 ", "", "", 1) + &"* 1".repeat(20_000) + "+ date",
            nested("(", "key", " BETWEEN key AND key)", 40),
            nested("CASE ", "n", " WHEN 1 THEN 2 WHEN 2 THEN 3 END", 40),
            format!("n IN ({}1)", "1,".repeat(100_000)),
            format!("'{}'", "x".repeat(3 << 20)),
            format!("{}n", "n,".repeat(2000)),
        ];
        for expression in expressions {
            let error = refusal(&format!("SELECT {expression} FROM t"));
            assert_eq!(error.code, ErrorCode::LimitExceeded, "{expression:.60}: {error}");
        }
        let dangling = refusal(&format!("SELECT {} FROM t", nested("", "n", "+n", 50_000) + "+"));
        assert_eq!(dangling.code, ErrorCode::Syntax);
    });
}

#[test]
fn a_long_chain_of_conditions_is_flat() {
    on_small_stack(|| {
        let planned =
            plan(&format!("DELETE FROM t WHERE key{}", " OR n = 1 AND key".repeat(10_000)));
        assert!(planned.is_ok(), "{:?}", planned.err());
    });
}

#[test]
fn the_deepest_plan_can_be_sent_and_evaluated() {
    on_small_stack(|| {
        let deep = |inside| nested("", inside, " + 0.5 + 1", 48);
        let sql = format!("SELECT {} AS x FROM t GROUP BY n HAVING {} > 0", deep("n"), deep("x"));
        let Ok(Statement::Select(select)) = plan(&sql) else { panic!("{:?}", plan(&sql).err()) };
        let sent = postcard::to_stdvec(&*select.leaf().query).unwrap();
        let received: pcube_model::Query = postcard::from_bytes(&sent).unwrap();
        assert_eq!(received, *select.leaf().query);
        assert_eq!(received.having.unwrap().eval_row(&[1.into()]), Ok(true.into()));
    });
}

#[test]
fn too_many_grouping_sets_are_refused_with_their_count() {
    let error = refusal(&format!("SELECT count(*) FROM t GROUP BY CUBE ({}n)", "n, ".repeat(12)));
    assert!(error.message.contains("8192 grouping sets"), "{error}");
}

#[test]
fn a_message_quotes_little_of_a_long_statement() {
    assert!(refusal(&format!("SELECT {} FROM t", "é".repeat(100_000))).message.len() < 1000);
}
