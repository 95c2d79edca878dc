//! Spans of casts and functions. Most keep order, so evaluating them at the ends is enough.

use pcube_model::{
    DataType, Expr, ExprKind, Shape, Value,
    calendar::{DAY_MICROS, DatePart},
};
use smallvec::SmallVec;

use super::{
    Span,
    arithmetic::{Doubles, Ints},
    logic::truths,
};

/// The values of a cast or call whose operands are not all single values; `None` if any may be.
pub(super) fn call(expr: &Expr, operands: &[Span]) -> Option<Span> {
    let (a, rest) = operands.split_first()?;
    let double = expr.data_type == DataType::Double;
    let function = match &expr.kind {
        ExprKind::Call(function, _) => *function,
        ExprKind::Cast(from)
            if from.data_type == DataType::Boolean && expr.data_type.is_integer() =>
        {
            return Some(truths(a.may_be_false(), a.may_be_true()));
        }
        _ => return expr.is_rising().then(|| at_ends(expr, a, rest))?,
    };
    match function.shape() {
        Shape::Rising => at_ends(expr, a, rest),
        Shape::RisingFromZero => Some(not_negative(at_ends(expr, a, rest)?, 0.0.into())),
        Shape::NearlyRising => Some(loosened(Doubles::of(&at_ends(expr, a, rest)?))),
        Shape::RisingByDay => at_ends(expr, &whole_days(a), rest),
        Shape::Cyclic(part) => cyclic(expr, a, part),
        Shape::Negation if double => Some(Doubles::of(a).negated().span()),
        Shape::Negation => Some(Ints::of(a).negated().span(expr.data_type)),
        Shape::Magnitude if double => Some(Doubles::of(a).magnitudes().span()),
        Shape::Magnitude => Some(Ints::of(a).magnitudes().span(expr.data_type)),
        Shape::Power => power(Doubles::of(a), Doubles::of(rest.first()?)),
        Shape::Buckets => bucket(expr, a, rest),
        Shape::Prefix { least, most } => {
            let second = i64::try_from(rest.first()?.sole_value()?.ordinal()?).ok()?;
            (least..=most).contains(&second).then(|| at_ends(expr, a, rest))?
        }
        Shape::Count => Some(Span::between(Some(Value::Int(0)), None)),
        Shape::Unknown => None,
    }
}

/// The results at the ends of the first operand, if the others are single values. Where there is
/// no result, there is no bound.
fn at_ends(expr: &Expr, first: &Span, rest: &[Span]) -> Option<Span> {
    let mut values = SmallVec::<[Value; 4]>::new();
    values.push(Value::Null);
    for operand in rest {
        values.push(operand.sole_value()?.clone());
    }
    let mut at = |end: &Option<Value>| {
        values[0] = end.clone()?;
        expr.apply(&values).ok()
    };
    Some(Span::between(at(&first.lo), at(&first.hi)))
}

fn not_negative(span: Span, zero: Value) -> Span {
    Span { lo: span.lo.or(Some(zero)), ..span }
}

/// Allows for the platform's logarithms and powers, whose last places may be off.
fn loosened(doubles: Doubles) -> Span {
    let margin = |float: f64| float.abs() * 8.0 * f64::EPSILON + f64::MIN_POSITIVE;
    Doubles { lo: doubles.lo - margin(doubles.lo), hi: doubles.hi + margin(doubles.hi), ..doubles }
        .span()
}

fn power(base: Doubles, exponent: Doubles) -> Option<Span> {
    if base.nan || exponent.nan {
        return None;
    }
    let parity = (exponent.lo == exponent.hi).then_some(exponent.lo % 2.0);
    let base = match parity {
        // Of an odd positive power, even a negative base keeps its order.
        Some(1.0) => base,
        _ if base.lo >= 0.0 || parity == Some(0.0) => base.magnitudes(),
        _ => return None,
    };
    // Adding zero makes minus zero plain, whose negative powers would have the other sign.
    Some(loosened(base.corners(exponent, |base, exponent| (base + 0.0).powf(exponent))))
}

fn bucket(expr: &Expr, number: &Span, rest: &[Span]) -> Option<Span> {
    let [from, to, count] = rest else { return None };
    let Span { lo, hi, .. } = at_ends(expr, number, rest)?;
    let (lo, hi) = if from.lo < to.lo { (lo, hi) } else { (hi, lo) };
    let past_last = Value::Int(count.sole_value()?.ordinal()? + 1);
    Some(not_negative(Span::between(lo, hi.or(Some(past_last))), Value::Int(0)))
}

/// A part of a timestamp that starts over now and then, such as its month.
fn cyclic(expr: &Expr, time: &Span, part: DatePart) -> Option<Span> {
    let micros = |end: &Option<Value>| i64::try_from(end.as_ref()?.ordinal()?).ok();
    match micros(&time.lo).zip(micros(&time.hi)) {
        Some((from, to)) if !part.starts_over(from, to) => at_ends(expr, time, &[]),
        _ => part.cycle().map(|(least, most)| Span::between(Some(least.into()), Some(most.into()))),
    }
}

/// Adding months keeps the order of days, but not of the times within them.
fn whole_days(time: &Span) -> Span {
    let day = i128::from(DAY_MICROS);
    let at = |end: &Option<Value>, time_of_day| {
        let micros = end.as_ref()?.ordinal()?;
        micros.checked_add(time_of_day - micros.rem_euclid(day)).map(Value::Int)
    };
    Span::between(at(&time.lo, 0), at(&time.hi, day - 1))
}
