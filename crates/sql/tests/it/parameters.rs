//! `$1`, `$2` and so on.

use pcube_model::{DataType, DataType::*, ErrorCode, Value};
use pcube_sql::{Parameter, describe};

use crate::OneTable;

#[test]
fn a_parameter_takes_the_type_that_its_place_calls_for() {
    let price = Decimal { precision: 9, scale: 2 };
    let cases: &[(&str, &[DataType])] = &[
        ("SELECT n FROM t WHERE $2 < date AND n IN ($1, 5) LIMIT $3", &[Integer, Date, BigInt]),
        ("SELECT n FROM t WHERE price BETWEEN $1 AND $2 AND $3", &[price, price, Boolean]),
        ("SELECT $1, $2::float8, coalesce(n, $3) FROM t", &[Text, Double, Integer]),
        ("SELECT date_trunc($1, time), round(price, $2) FROM t", &[Text, Integer]),
        ("SELECT n FROM t WHERE origin LIKE $1 AND time > now() - $2::interval", &[Text, Text]),
        ("SELECT percentile_cont($1) WITHIN GROUP (ORDER BY n) FROM t", &[Double]),
        ("WITH KEY $3 INSERT INTO t (time, key) VALUES ($1, $2)", &[Timestamp, Boolean, Text]),
        ("UPDATE t SET value = $1 WHERE n = $2", &[Double, Integer]),
    ];
    for (sql, types) in cases {
        let described = describe(sql, &OneTable::default(), &[]).map(|found| found.parameters);
        assert_eq!(described.as_deref(), Ok(*types), "{sql}");
    }
    let declared = describe("SELECT n FROM t WHERE n < $1", &OneTable::default(), &[Some(Double)]);
    assert_eq!(declared.unwrap().parameters, [Double]);
}

#[test]
fn a_bound_statement_plans_as_its_literal_twin() {
    let parameters = [
        Parameter::Untyped("2024-03-09".into()),
        Parameter::Untyped("x' OR true --".into()),
        Parameter::Typed(7.into(), Integer),
        Parameter::Null,
    ];
    let sql = "SELECT n FROM t WHERE date = $1 AND origin = $2 LIMIT $3 OFFSET $4";
    let bound = pcube_sql::plan(sql, &OneTable::default(), &parameters).unwrap();
    let twin = "SELECT n FROM t WHERE date = '2024-03-09' AND origin = 'x'' OR true --' LIMIT 7";
    assert_eq!(format!("{bound:?}"), format!("{:?}", crate::plan(twin).unwrap()));
}

#[test]
fn a_value_that_is_not_of_its_type_is_refused() {
    for (value, data_type) in [(Value::from("x"), Integer), (2.into(), Boolean), (1.into(), Text)] {
        let parameters = [Parameter::Typed(value, data_type)];
        let planned = pcube_sql::plan("SELECT $1", &OneTable::default(), &parameters);
        assert_eq!(planned.unwrap_err().code, ErrorCode::InvalidInput);
    }
}
