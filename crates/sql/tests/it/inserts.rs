//! The rows of an `INSERT`.

use pcube_model::{Result, Value};
use pcube_sql::{Change, Statement, Write};

use crate::{OneTable, plan};

fn rows(sql: &str) -> Result<Vec<Vec<Value>>> {
    let Statement::Write(Write { change: Change::Insert(batch), .. }) = plan(sql)? else {
        panic!("{sql} inserts nothing")
    };
    Ok((0..batch.rows()).map(|row| batch.row(row)).collect())
}

/// Parentheses send a constant down the general path.
#[test]
fn a_constant_read_in_place_equals_the_same_one_planned() {
    let constants = "0|-0|7|-7|007|1.|.5|-.5|1.005|2.5|-2.5|0.1|1e3|1_000|- 1|-|1.2.3|1..|--1\n2|2147483648|\
        -2147483648|9007199254740993|0.30000000000000004|123456.7890123456789|\
        99999999999999999999999999999999999999999|NULL|null|nullx|TRUE|false|''|'1'|' 1 '|'1.5'|\
        'it''s'|''''|'a,b)'|'é'|'NaN'|'t'|'2024-02-29'|'2023-02-29'|DATE '2024-03-09'|date'x'|\
        TIMESTAMP '2024-03-09 23:05:00-05'|'2024-03-09 23:05:00-05'|'1'::int|1 + 1|1 /* , */";
    for constant in constants.split('|') {
        for field in OneTable::default().0.fields {
            let insert =
                |value| rows(&format!("INSERT INTO t ({:?}) VALUES ({value})", field.name)).ok();
            let (direct, planned) = (insert(constant.to_owned()), insert(format!("({constant})")));
            assert_eq!(direct, planned, "{constant} as {}", field.data_type);
        }
    }
}

#[test]
fn columns_come_in_any_order_and_the_rest_are_null() {
    let sql = "insert into t(origin, N) values ('a', 1), -- (\n (left('b,)', 1), DEFAULT);;";
    let given = |row: &Vec<Value>| row.iter().filter(|value| !value.is_null()).cloned().collect();
    let rows: Vec<Vec<_>> = rows(sql).unwrap().iter().map(given).collect();
    assert_eq!(rows, [vec![1.into(), "a".into()], vec!["b".into()]]);
}
