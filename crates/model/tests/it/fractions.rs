//! Exact fractions, and the expressions that were stored before there were any.

use pcube_arbitrary::seeds;
use pcube_model::{ArithmeticOp as A, DataType as T, Expr, ExprKind, Fraction, Function, Value};
use rand::RngExt;

const PRICE: T = T::Decimal { precision: 9, scale: 2 };

#[test]
fn a_fraction_of_any_size_becomes_the_nearest_double() {
    for (seed, mut random) in seeds(3000) {
        let data_type = T::Decimal { precision: 38, scale: random.below(39) as u8 };
        let most = 10_i128.pow(random.below(38) as u32);
        let value = Value::Int(random.0.random_range(-most..=most));
        let fraction = Fraction::of(&value, data_type).unwrap();
        assert_eq!(fraction.to_value(T::Double), value.cast(data_type, T::Double).ok(), "{seed}");
        assert_eq!(fraction.to_value(data_type), Some(value), "seed {seed}");
    }
}

#[test]
fn a_short_quotient_is_recovered_from_its_double() {
    for (seed, mut random) in seeds(3000) {
        let dividend = random.0.random_range(-99_999..99_999);
        let divisor = random.0.random_range(1..9999);
        let quotient = Fraction::from(dividend).combine(A::Divide, &divisor.into());
        let double = Value::Float(dividend as f64 / divisor as f64);
        assert_eq!(Fraction::of(&double, T::Double), quotient, "seed {seed}: {double:?}");
    }
}

#[test]
fn stored_expressions_keep_their_meaning_and_answer_only_where_they_agree() {
    let both = |function: &str, divisor: &str| {
        let build = |dividend: Expr| {
            let quotient = Expr::arithmetic(A::Divide, dividend, Expr::number(divisor).unwrap());
            Expr::call(function, vec![quotient.unwrap()]).unwrap()
        };
        let price = Expr::column(0, PRICE);
        (build(price.clone()), build(price.cast(T::Double).unwrap()))
    };
    let (exact, stored) = both("floor", "0.1");
    assert_eq!(exact.eval_row(&[Value::Int(30)]), Ok(3.0.into()));
    assert_eq!(stored.eval_row(&[Value::Int(30)]), Ok(2.0.into()));
    assert!(!exact.is_answered_by(&stored));
    for (function, divisor, agrees) in [("floor", "10.0", true), ("round", "10", false)] {
        let (exact, stored) = both(function, divisor);
        assert_eq!(exact.is_answered_by(&stored), agrees, "{function}");
    }

    let city = Expr::column(0, T::Text);
    let stored = Expr { kind: ExprKind::Call(Function::Lower, vec![city.clone()]), ..city.clone() };
    assert_eq!(stored.eval_row(&["İZ".into()]), Ok("İz".into()));
    assert_eq!(Expr::call("lower", vec![city]).unwrap().operands()[..], [&stored]);
}
