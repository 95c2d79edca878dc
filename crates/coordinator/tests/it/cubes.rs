//! What is said of a cube before it is built.

use pcube_bounds::Cell;
use pcube_coordinator::{Node, Tuning};
use pcube_model::DataType;
use tempfile::TempDir;

use crate::harness::{Sql, database};

/// Too many rows to be taken for a young table, in four shards of which one is surveyed.
fn sales() -> (TempDir, Node) {
    let (folder, node) = database(Tuning { shard_rows: 5000, ..Tuning::default() });
    node.run(
        "CREATE TABLE t (day DATE, shop INT, kind INT, receipt TEXT, amount INT) \
         WITH (dimensions = 'receipt', shards = 4, leaf_rows = 1024)",
    );
    let row = |n: u64| {
        let draw = |salt: u64, values: u64| (n * n * salt + n * 7919) % 1_000_003 % values;
        let (year, month) = (2020 + draw(3, 2), 1 + draw(5, 12));
        format!(
            "('{year}-{month}-01', {}, {}, 'r{n}', {})",
            draw(7, 30),
            draw(11, 9),
            draw(13, 5000)
        )
    };
    node.run(&format!(
        "INSERT INTO t VALUES {}",
        (0..20_000).map(row).collect::<Vec<_>>().join(",")
    ));
    node.run("OPTIMIZE t");
    (folder, node)
}

/// The figure in this column of the row that names each cuboid.
fn figures(node: &Node, sql: &str, name: usize, figure: usize) -> Vec<(String, f64)> {
    let text = |cell: &Cell, data_type| match cell {
        Cell::Known(value) => value.display(data_type).to_string(),
        Cell::Bounded { .. } => panic!("{cell:?} is not exact"),
    };
    let pair = |row: &Vec<Cell>| {
        (text(&row[name], DataType::Text), text(&row[figure], DataType::BigInt).parse().unwrap())
    };
    node.frame(sql).answer.rows.iter().map(pair).collect()
}

#[test]
fn bytes_are_estimated_within_five_percent() {
    let (_folder, node) = sales();
    let create = "CREATE CUBE c ON t (day, shop, kind) WITH (measures = 'amount', budget = '50%')";
    let estimated = figures(&node, &format!("EXPLAIN {create}"), 0, 2);
    node.run(create);
    let built = figures(&node, "SHOW CUBES", 2, 4);
    assert!(built.len() >= 3, "{built:?}");
    for ((name, bytes), (expected, estimate)) in built.iter().zip(&estimated) {
        assert_eq!(name, expected);
        assert!((estimate / bytes - 1.0).abs() < 0.05, "{name}: {estimate} for {bytes}");
    }
}

#[test]
fn a_refusal_names_the_smallest_cuboid_that_could_have_been_chosen() {
    let (_folder, node) = sales();
    let refusal = |cube: &str| node.error(&format!("CREATE CUBE c ON t {cube}")).message;
    let says = |cube: &str, expected: &str| {
        let message = refusal(cube);
        assert!(message.contains(expected), "{message}");
    };
    says("(receipt)", "save nothing: its smallest cuboid, (receipt), has about 20000 cells");
    // Years would be fewer, but are pruned until a query asks for them.
    let tight = "(day, shop, kind) WITH (budget = '100B', measures = 'amount')";
    says(tight, "budget of 100 bytes: its smallest cuboid, (kind), has about 36 cells");
    node.ask("SELECT count(*) FROM t GROUP BY EXTRACT(year FROM day)");
    says(tight, "its smallest cuboid, (day by year), has about 8 cells");
}
