use pcube_model::{ArithmeticOp, CompareOp, DataType, Expr, Interval, Result, Value};

use super::Span;

#[test]
fn common_expressions_get_the_tightest_span() {
    let check =
        |data_type, [lo, hi]: [&str; 2], build: &dyn Fn(Expr) -> Result<Expr>, expected: &str| {
            let expr = build(Expr::column(0, data_type)).unwrap();
            let input =
                Span::between(Value::parse(lo, data_type).ok(), Value::parse(hi, data_type).ok());
            let span = Span::of(&expr, &|_| input.clone());
            let end = |end: Option<Value>| {
                end.map_or(String::new(), |end| end.display(expr.data_type).to_string())
            };
            assert_eq!(
                format!("{}..{}", end(span.lo), end(span.hi)),
                expected,
                "{}",
                expr.display(&[])
            );
        };
    let number = |text| Expr::number(text).unwrap();
    let (int, date, time) = (DataType::BigInt, DataType::Date, DataType::Timestamp);
    check(
        int,
        ["2", ""],
        &|x| Expr::arithmetic(ArithmeticOp::Subtract, number("0.5"), x),
        "..-1.5",
    );
    check(int, ["0", "5"], &|x| Expr::arithmetic(ArithmeticOp::Divide, number("10"), x), "2..10");
    check(int, ["0", "5"], &|x| Expr::arithmetic(ArithmeticOp::Divide, number("1.0"), x), "0.2..");
    let tenths = |x| Expr::arithmetic(ArithmeticOp::Divide, x, number("0.1"));
    let price = DataType::Decimal { precision: 9, scale: 2 };
    check(price, ["0.30", "0.39"], &|x| Expr::call("floor", vec![tenths(x)?]), "3..3");
    check(
        price,
        ["0.30", ""],
        &|x| Expr::compare(CompareOp::Lt, tenths(x)?, number("3")),
        "false..false",
    );
    let or_zero = |x| Expr::call("coalesce", vec![tenths(x)?, number("0")]);
    check(price, ["0.30", "0.39"], &|x| Expr::call("floor", vec![or_zero(x)?]), "3..3");
    for (name, other) in [("greatest", "0"), ("least", "9")] {
        let extreme = |x| Expr::call(name, vec![tenths(x)?, number(other)]);
        check(price, ["0.30", "0.39"], &|x| Expr::call("floor", vec![extreme(x)?]), "3..3");
    }
    check(int, ["21", "24"], &|x| Expr::call("mod", vec![x, number("10")]), "1..4");
    check(int, ["-3", "2"], &|x| Expr::call("abs", vec![x]), "0..3");
    check(int, ["1", "2"], &|x| x.in_list(vec![number("1"), number("2")]), "true..true");
    check(int, ["1", "2"], &|x| Expr::compare(CompareOp::Ne, x, number("3")), "true..true");
    check(date, ["2024-03-09", "2024-05-01"], &|x| Expr::call("month", vec![x]), "3..5");
    check(date, ["2023-12-31", "2024-01-01"], &|x| Expr::call("month", vec![x]), "1..12");
    let next_month = |x: Expr| x.shift(Interval::parse("1 month")?)?.cast(date);
    check(time, ["2023-01-30 23:00", "2023-01-31 01:00"], &next_month, "2023-02-28..2023-02-28");
    let like = |x: Expr| x.like(Expr::text("ab%"), None, false);
    check(DataType::Text, ["ab", "abz"], &like, "true..true");
    check(DataType::Text, ["ac", "z"], &like, "false..false");
}
