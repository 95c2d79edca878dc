use pcube_model::{ArithmeticOp, CompareOp, DataType, Expr, Interval, Result, Value};

use super::{
    Span,
    random::{Random, TYPES, seeds},
};

/// A few values for a column, and a span that holds them, sometimes with a side left open.
fn column(random: &mut Random, data_type: DataType) -> (Vec<Value>, Span) {
    let mut values: Vec<_> =
        (0..random.pick(&[1, 2, 2, 4])).map(|_| random.value(data_type)).collect();
    let mut span =
        values.iter().fold(Span::EMPTY, |span, value| span.union(&Span::point(value.clone())));
    match random.below(10) {
        0 => span.lo = None,
        1 => span.hi = None,
        _ => {}
    }
    values.extend((0..8).map(|_| random.value(data_type)).filter(|value| span.contains(value)));
    (values, span)
}

#[test]
fn a_span_holds_every_result_and_is_exact_on_points() {
    let (mut checked, mut bounded) = (0, 0);
    for (seed, mut random) in seeds(12_000) {
        let expr = random.expr(1 + seed as usize % 3, &|_| true);
        let columns = TYPES.map(|data_type| column(&mut random, data_type));
        let span = Span::of(&expr, &|index| columns[index].1.clone());
        assert!(span.value || span.lo.is_none() && span.hi.is_none(), "seed {seed}: {span:?}");
        for _ in 0..10 {
            let row = columns.each_ref().map(|(values, _)| random.pick(values));
            let context = || {
                let inputs =
                    Vec::from_iter(expr.columns().into_iter().map(|at| (&row[at], &columns[at].1)));
                format!("seed {seed}: {} on {inputs:?}", expr.display(&[]))
            };
            let at_point = Span::of(&expr, &|index| Span::point(row[index].clone()));
            let Ok(result) = expr.eval_row(&row) else {
                assert_eq!(at_point, Span::ANY, "{}", context());
                continue;
            };
            assert!(span.contains(&result), "{span:?} misses {result:?}; {}", context());
            assert_eq!(at_point.as_point(), Some(result), "{}", context());
            checked += 1;
            bounded += usize::from(span.lo.is_some() && span.hi.is_some());
        }
    }
    assert!(bounded * 2 > checked, "only {bounded} of {checked} results were bounded");
}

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
