//! Worked examples of typing and of results.

use pcube_model::{
    ArithmeticOp as A, CompareOp as C, DataType as T, ErrorCode, Expr, Field, Interval, Result,
};

/// A number if it looks like one, and otherwise a quoted string.
fn constant(text: &str) -> Expr {
    Expr::number(text).unwrap_or_else(|_| Expr::text(text))
}

fn call(name: &str, arguments: &[&str]) -> Result<Expr> {
    Expr::call(name, arguments.iter().copied().map(constant).collect())
}

fn sql(expr: Result<Expr>) -> String {
    expr.expect("it is well typed").display(&[Field::new("x", T::Integer)]).to_string()
}

#[test]
fn arithmetic_is_exact_or_fails() {
    let result = |a, op, b| Expr::arithmetic(op, constant(a), constant(b));
    assert_eq!(sql(result("0.1", A::Add, "0.25")), "0.35");
    assert_eq!(sql(result("-7", A::Divide, "2")), "-3");
    assert_eq!(sql(result("-7.5", A::Remainder, "2")), "-1.5");
    assert_eq!(sql(result("1", A::Divide, "8.0").and_then(|it| it.cast(T::Double))), "0.125");
    assert_eq!(sql(result("2147483647", A::Multiply, "2")), "4294967294");
    assert_eq!(sql(result("9223372036854775807", A::Multiply, "1.5")), "13835058055282163710.5");
    for (a, op, b, code) in [
        ("9223372036854775807", A::Add, "1", ErrorCode::OutOfRange),
        ("-9223372036854775808", A::Divide, "-1", ErrorCode::OutOfRange),
        ("1e37", A::Multiply, "10", ErrorCode::OutOfRange),
        ("1e308", A::Multiply, "10", ErrorCode::OutOfRange),
        ("1", A::Remainder, "0", ErrorCode::DivisionByZero),
        ("1.5", A::Divide, "0", ErrorCode::DivisionByZero),
    ] {
        assert_eq!(result(a, op, b).unwrap_err().code, code, "{a} {op} {b}");
    }
}

#[test]
fn functions_give_their_documented_results() {
    let time = "2021-01-03 17:05:09.25";
    let cases: &[(&str, &[&str], &str)] = &[
        ("round", &["-2.5"], "-3"),
        ("round", &["9.995", "2"], "10.00"),
        ("round", &["1250", "-2"], "1300"),
        ("round", &["0.4", "-38"], "0"),
        ("trunc", &["-1.99", "1"], "-1.9"),
        ("floor", &["-0.1"], "-1"),
        ("ceil", &["9.01"], "10"),
        ("log", &["10", "1000"], "3"),
        ("log", &["2", "8"], "3"),
        ("power", &["-2", "3"], "-8"),
        ("width_bucket", &["0.3", "0", "1", "10"], "4"),
        ("width_bucket", &["10", "10", "0", "5"], "1"),
        ("width_bucket", &["0", "10", "0", "5"], "6"),
        ("greatest", &["1", "2.5", "2"], "2.5"),
        ("nullif", &["1", "1.0"], "NULL"),
        ("date_trunc", &["week", time], "TIMESTAMP '2020-12-28 00:00:00'"),
        ("date_part", &["week", time], "53"),
        ("date_part", &["second", time], "9.250000"),
        ("date_bin", &["15 minutes", time, "2001-01-01 00:02"], "TIMESTAMP '2021-01-03 17:02:00'"),
        ("date_diff", &["month", "2020-12-31", time], "1"),
        ("to_timestamp", &["86400.5"], "TIMESTAMP '1970-01-02 00:00:00.5'"),
        ("substring", &["héllo", "0", "3"], "'hé'"),
        ("left", &["héllo", "-1"], "'héll'"),
        ("right", &["héllo", "-1"], "'éllo'"),
        ("upper", &["éß"], "'Éß'"),
        ("strpos", &["héllo", "l"], "3"),
        ("split_part", &["a/b/c", "/", "-2"], "'b'"),
        ("rtrim", &["xaxy", "yx"], "'xa'"),
        ("concat", &["a", "1.50"], "'a1.50'"),
    ];
    for (name, arguments, expected) in cases {
        assert_eq!(sql(call(name, arguments)), *expected, "{name}{arguments:?}");
    }
    let month = Interval::parse("1 month").unwrap();
    assert_eq!(sql(Expr::text("2024-01-31").shift(month)), "TIMESTAMP '2024-02-29 00:00:00'");
}

#[test]
fn mistakes_are_named() {
    let message = |name, arguments| call(name, arguments).unwrap_err().message;
    assert_eq!(message("flor", &["1"]), "there is no function \"flor\"; did you mean floor?");
    assert_eq!(message("round", &[]), "round takes 1 to 2 arguments, not 0");
    assert_eq!(message("lower", &["1"]), "lower needs TEXT, not INTEGER; write CAST(... AS TEXT)");
    assert_eq!(message("ln", &["0"]), "ln(0) is undefined: the number is not positive");
}

#[test]
fn constants_take_the_type_of_their_column() {
    let test = |data_type, op, text| Expr::compare(op, Expr::column(0, data_type), constant(text));
    assert_eq!(sql(test(T::Integer, C::Ge, "6.4")), "x >= 7");
    assert_eq!(sql(test(T::Integer, C::Gt, "-2.4")), "x > -3");
    assert_eq!(sql(test(T::SmallInt, C::Lt, "1e9")), "x >= -32768");
    assert_eq!(sql(test(T::SmallInt, C::Eq, "0.5")), "x < -32768");
    assert_eq!(sql(test(T::Date, C::Le, "2024-03-09")), "x <= DATE '2024-03-09'");
    let list = ["6.4", "3", "1.0", "3"].map(constant).to_vec();
    assert_eq!(sql(Expr::column(0, T::Integer).in_list(list)), "x IN (1, 3)");

    let year = Expr::call("year", vec![Expr::column(0, T::Date)]).unwrap();
    let filter = Expr::compare(C::Eq, year, constant("2024")).map(Expr::into_filter);
    assert_eq!(sql(filter), "x >= DATE '2024-01-01' AND x <= DATE '2024-12-31'");
}

#[test]
fn nesting_cannot_make_an_expression_grow_without_limit() {
    let bounds = || Expr::column(1, T::Boolean);
    let nested =
        (0..64).try_fold(Expr::column(0, T::Boolean), |inner, _| inner.between(bounds(), bounds()));
    assert_eq!(nested.unwrap_err().code, ErrorCode::LimitExceeded);
}
