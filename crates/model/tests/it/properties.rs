//! The quick ways agree with the plain ones.

use pcube_arbitrary::{Random, TYPES, seeds};
use pcube_model::{Batch, DataType, Expr, ExprKind, Value, Values};

pub fn random_rows(random: &mut Random, rows: usize) -> Vec<Vec<Value>> {
    (0..rows).map(|_| TYPES.iter().map(|&data_type| random.value(data_type)).collect()).collect()
}

/// The rows as a batch whose NULL slots hold rubbish, as they may.
pub fn littered(rows: &[Vec<Value>]) -> Batch {
    let mut batch = Batch::from_rows(&TYPES, rows);
    for (column, data_type) in batch.columns.iter_mut().zip(TYPES) {
        for row in
            (0..rows.len()).filter(|&row| column.nulls.as_ref().is_some_and(|nulls| nulls[row]))
        {
            match &mut column.values {
                Values::Int(ints) if data_type == DataType::Boolean => ints[row] = row as i64 % 3,
                Values::Int(ints) => ints[row] = [i64::MIN, 0, i64::MAX][row % 3],
                Values::Wide(ints) => ints[row] = i128::MIN,
                Values::Float(floats) => floats[row] = [f64::MAX, 0.0, -1.0][row % 3],
                Values::Text { codes, .. } => codes[row] = u32::MAX,
            }
        }
    }
    batch
}

#[test]
fn columns_evaluate_as_rows_do() {
    let mut compared = 0;
    for (seed, mut random) in seeds(4000) {
        let expr = random.expr(3, &|_| true);
        let count = random.pick(&[0, 1, 4, 24]);
        let rows = random_rows(&mut random, count);
        let context = format!("seed {seed}: {}", expr.display(&[]));
        let results: Vec<_> = rows.iter().map(|row| expr.eval_row(row)).collect();
        let batch = littered(&rows);
        assert_eq!(batch.eval(&expr).is_ok(), results.iter().all(Result::is_ok), "{context}");

        // Taking few rows leaves a dictionary larger than they are; taking them twice, smaller.
        let mut good: Vec<u32> =
            (0..count as u32).filter(|&row| results[row as usize].is_ok()).collect();
        good = if seed % 2 == 0 { good.repeat(2) } else { good.split_off(good.len() / 2) };
        let column = batch.take(&good).eval(&expr).expect(&context);
        for (place, &row) in good.iter().enumerate() {
            assert_eq!(Ok(column.value(place)), results[row as usize], "{context} on row {row}");
            compared += 1;
        }
        Batch { columns: vec![column] }.check(&[expr.data_type]).expect(&context);
    }
    assert!(compared > 10_000, "only {compared} rows had results");
}

#[test]
fn a_comparison_with_a_constant_means_what_one_with_a_column_does() {
    for (seed, mut random) in seeds(6000) {
        let (op, left, right) = (random.compare_op(), random.pick(&TYPES), random.pick(&TYPES));
        let column = || Expr::column(0, left);
        let Ok(plain) = Expr::compare(op, column(), Expr::column(1, right)) else { continue };
        let constant = random.value(right);
        let literal = || Expr::literal(constant.clone(), right);
        let quick = Expr::compare(op, column(), literal()).unwrap();
        let swapped = Expr::compare(op.swapped(), literal(), column()).unwrap();
        assert_eq!(quick, swapped, "seed {seed}");
        quick.visit(&mut |part| {
            if let ExprKind::Compare(_, a, b) = &part.kind {
                assert_eq!((a.as_column(), b.data_type), (Some(0), left), "seed {seed}");
            }
        });

        let equal =
            Expr::compare(pcube_model::CompareOp::Eq, column(), Expr::column(1, right)).unwrap();
        let listed = column().in_list(vec![literal(), literal()]).unwrap();
        let near = constant.cast(right, left).unwrap_or(Value::Null);
        let step = |by| match near {
            Value::Int(int) if left.holds(int + by) => Value::Int(int + by),
            _ => near.clone(),
        };
        for value in [step(-1), step(0), step(1), random.value(left), Value::Null] {
            let row = [value, constant.clone()];
            assert_eq!(quick.eval_row(&row), plain.eval_row(&row), "seed {seed}: {row:?}");
            assert_eq!(listed.eval_row(&row), equal.eval_row(&row), "seed {seed}: {row:?}");
        }
    }
}

#[test]
fn a_filter_keeps_its_meaning_on_bare_columns() {
    let mut rewritten = 0;
    for (seed, mut random) in seeds(3000) {
        let rows = random_rows(&mut random, 6);
        let operand = random.expr(2, &|data_type| data_type != DataType::Text);
        let Ok(constant) = operand.eval_row(&rows[0]) else { continue };
        let constant = Expr::literal(constant, operand.data_type);
        let Ok(test) = Expr::compare(random.compare_op(), operand, constant) else { continue };
        let filter = test.clone().into_filter();
        rewritten += usize::from(filter != test);
        for row in rows.iter().filter(|row| test.eval_row(row).is_ok()) {
            assert_eq!(
                filter.eval_row(row),
                test.eval_row(row),
                "seed {seed}: {}",
                test.display(&[])
            );
        }
    }
    assert!(rewritten > 50, "only {rewritten} filters changed");
}

#[test]
fn like_agrees_with_trying_every_way() {
    fn matches(pattern: &[char], text: &[char]) -> bool {
        match (pattern, text) {
            ([], _) => text.is_empty(),
            (['%', rest @ ..], _) => (0..=text.len()).any(|skip| matches(rest, &text[skip..])),
            ([wanted, pattern @ ..], [found, text @ ..]) => {
                (*wanted == '_' || wanted == found) && matches(pattern, text)
            }
            _ => false,
        }
    }
    for (seed, mut random) in seeds(20_000) {
        let pattern = random.word(&["a", "é", "%", "_", "%a", "_é"]);
        let text = random.word(&["a", "é", "aa", "éa"]);
        let expected = matches(&Vec::from_iter(pattern.chars()), &Vec::from_iter(text.chars()));
        let like = Expr::text(&text).like(Expr::text(&pattern), None, false);
        assert_eq!(like, Ok(Expr::boolean(expected)), "seed {seed}: {text:?} LIKE {pattern:?}");
    }
}
