//! The row, vector, formula and interval evaluators agree, on every function and operator.

use std::collections::BTreeSet;

use pcube_arbitrary::{Random, TYPES, seeds};
use pcube_bounds::{Cell, Span};
use pcube_model::{
    Aggregate, AggregateFunction, ArithmeticOp, Batch, CompareOp, DataType, Expr, ExprKind,
    Function, Layout, Limits, Output, Query, Result, Scan, Value,
};
use serde::de::{self, DeserializeOwned, value::StrDeserializer};

use crate::{
    frames::{Shard, Trouble, run},
    tables::{Row, view_of},
};

#[test]
fn all_evaluators_agree_on_every_function_and_operator() {
    let mut untried = BTreeSet::from_iter(
        [
            variants::<ExprKind>(),
            variants::<Function>(),
            variants::<ArithmeticOp>(),
            variants::<CompareOp>(),
        ]
        .concat(),
    );
    let (mut checked, mut bounded, mut summed) = (0, 0, 0);
    for (seed, mut random) in seeds(14_000) {
        let expr = match seed % 28 {
            0 => mean(&mut random),
            1..4 => polynomial(&mut random, 2),
            _ => Ok(random.expr(1 + seed as usize % 3, &|_| true)),
        };
        let Ok(expr) = expr else { continue };
        let columns = TYPES.map(|data_type| column(&mut random, data_type));
        let span = Span::of(&expr, &|index| columns[index].1.clone());
        assert!(span.value || span.lo.is_none() && span.hi.is_none(), "seed {seed}: {span:?}");
        let context = format!("seed {seed}: {}", expr.display(&[]));

        let (mut rows, mut results) = (Vec::new(), Vec::new());
        for _ in 0..10 {
            let row: Row = columns.iter().map(|(values, _)| random.pick(values)).collect();
            let at_point = Span::of(&expr, &|index| Span::point(row[index].clone()));
            let Ok(result) = expr.eval_row(&row) else {
                assert_eq!(at_point, Span::ANY, "{context} on {row:?}");
                assert!(Batch::from_rows(&TYPES, &[row]).eval(&expr).is_err(), "{context}");
                continue;
            };
            assert!(span.contains(&result), "{span:?} misses {result:?}; {context} on {row:?}");
            assert_eq!(at_point.as_point().as_ref(), Some(&result), "{context} on {row:?}");
            checked += 1;
            bounded += usize::from(span.lo.is_some() && span.hi.is_some());
            rows.push(row);
            results.push(result);
        }

        let vector = Batch::from_rows(&TYPES, &rows).eval(&expr).expect(&context);
        let values: Vec<_> = (0..rows.len()).map(|row| vector.value(row)).collect();
        assert_eq!(values, results, "{context} on {rows:?}");

        if matches!(expr.kind, ExprKind::Arithmetic(..) | ExprKind::Cast(_))
            && expr.data_type.is_exact_number()
            && let Some(total) = total(&results)
        {
            let found = scanned_sum(&expr, &rows).expect(&context);
            assert_eq!(found, Cell::Known(total), "{context} on {rows:?}");
            summed += 1;
        }
        if results.iter().any(|result| !result.is_null()) {
            tick_off(&expr, &mut untried);
        }
    }
    assert!(untried.is_empty(), "no random expression has a value with {untried:?}");
    assert!(bounded * 2 > checked, "only {bounded} of {checked} results were bounded");
    assert!(summed > 500, "only {summed} sums were compared");
}

/// The names of an enum's variants, which serde lists when it meets an unknown one.
fn variants<T: DeserializeOwned>() -> Vec<String> {
    let error = T::deserialize(StrDeserializer::<de::value::Error>::new("?")).err().unwrap();
    let names: Vec<_> = error.to_string().split('`').skip(3).step_by(2).map(String::from).collect();
    assert!(names.len() > 1, "{error}");
    names
}

/// Removes the kinds, functions and operators that the expression uses.
fn tick_off(expr: &Expr, untried: &mut BTreeSet<String>) {
    expr.visit(&mut |part| {
        let inner = if let ExprKind::Exact(inner) = &part.kind { inner } else { part };
        let operation = match &inner.kind {
            ExprKind::Call(function, _) => format!("{function:?}"),
            ExprKind::Arithmetic(op, ..) => format!("{op:?}"),
            ExprKind::Compare(op, ..) => format!("{op:?}"),
            _ => String::new(),
        };
        for text in [format!("{:?}", part.kind), operation] {
            untried.remove(text.split(['(', ' ']).next().unwrap());
        }
    });
}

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

/// A mean of exact numbers, which only the binding of `avg` makes.
fn mean(random: &mut Random) -> Result<Expr> {
    let sum = random.expr(0, &DataType::is_exact_number);
    let count = Expr::literal(Value::Int(random.pick(&[1, 3, 7])), DataType::BigInt);
    let rounded =
        Expr::arithmetic(ArithmeticOp::Divide, sum.clone().into_fraction()?, count.clone())?;
    Expr::mean(rounded, sum, count)
}

/// Sums, differences and products of short exact numbers, which the formula evaluator takes.
fn polynomial(random: &mut Random, depth: usize) -> Result<Expr> {
    if depth == 0 {
        return Ok(random.expr(0, &|it| it.is_exact_number() && it.scale() < 10));
    }
    let op = random.pick(&[ArithmeticOp::Add, ArithmeticOp::Subtract, ArithmeticOp::Multiply]);
    let other_depth = random.below(depth);
    Expr::arithmetic(op, polynomial(random, depth - 1)?, polynomial(random, other_depth)?)
}

/// The sum of exact numbers, unless there are none or it might overflow.
fn total(values: &[Value]) -> Option<Value> {
    let ints: Vec<i128> = values.iter().filter_map(Value::ordinal).collect();
    let is_safe = !ints.is_empty() && ints.iter().all(|int| int.abs() < 1 << 120);
    is_safe.then(|| Value::Int(ints.iter().sum()))
}

/// `sum(expr)` over a segment of those rows, by the formula evaluator wherever that applies.
fn scanned_sum(expr: &Expr, rows: &[Row]) -> Result<Cell> {
    let sum = Aggregate { function: AggregateFunction::Sum, argument: expr.clone(), filter: None };
    let query = Query {
        outputs: vec![Output {
            name: "sum".into(),
            expr: Expr::column(0, sum.data_type()),
            end: None,
        }],
        scan: Scan { filter: None, keys: Vec::new(), aggregates: vec![sum], listing: None },
        grouping_sets: vec![0],
        having: None,
        order: Vec::new(),
        offset: 0,
        limit: None,
    };
    let view = view_of(&Layout::new(TYPES.to_vec(), Vec::new(), Layout::DEFAULT_LEAF_ROWS), rows);
    let mut shard = Shard::default();
    shard.envelope.add(&view.envelope()?);
    shard.views.push(view);
    let (frames, ..) = run(&query, &[shard], Limits::default(), false, Trouble::default())?;
    Ok(frames.last().unwrap().rows[0][0].clone())
}
