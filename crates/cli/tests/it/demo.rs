//! A new user's first minute.

use crate::harness::Scratch;

#[test]
fn the_demo_closes_on_the_truth_and_loads_its_flights_once() {
    let scratch = Scratch::new();
    for _ in 0..2 {
        let shown = scratch.run(&["demo"]);
        assert!(shown.contains("336,776 flights"), "{shown}");
        assert!(shown.contains('░'), "no interval was drawn: {shown}");
        assert!(shown.contains("9,772 exactly"), "{shown}");
        assert!(!shown.contains('\x1b'), "a pipe got terminal commands");
    }
    assert_eq!(scratch.sql("SELECT count(*), sum(dep_delay) FROM flights"), "336776,4152200");
}

#[test]
fn the_demo_leaves_a_users_own_flights_alone() {
    let scratch = Scratch::new();
    scratch.sql("CREATE TABLE flights (n INT); INSERT INTO flights VALUES (1)");
    assert!(scratch.fail(&["demo"]).contains("a flights table of its own"));
    assert_eq!(scratch.sql("SELECT count(*) FROM flights"), "1");
}
