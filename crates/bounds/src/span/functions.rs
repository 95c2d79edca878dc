//! Spans of casts and functions. Most keep order, so evaluating them at the ends is enough.

use pcube_model::{
    DataType, Expr, ExprKind, Function, Value,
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
    use Function as F;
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
    let constant = |index: usize| rest.get(index)?.sole_value()?.ordinal();
    match function {
        F::Sqrt => Some(not_negative(at_ends(expr, a, rest)?, 0.0.into())),
        _ if function.is_rising() => at_ends(expr, a, rest),
        F::Negate if double => Some(Doubles::of(a).negated().span()),
        F::Negate => Some(Ints::of(a).negated().span(expr.data_type)),
        F::Abs if double => Some(Doubles::of(a).magnitudes().span()),
        F::Abs => Some(Ints::of(a).magnitudes().span(expr.data_type)),
        F::Cbrt | F::Exp | F::Ln | F::Log2 | F::Log10 => {
            Some(loosened(Doubles::of(&at_ends(expr, a, rest)?)))
        }
        F::Power => power(Doubles::of(a), Doubles::of(rest.first()?)),
        F::WidthBucket => bucket(expr, a, rest),
        F::Extract(part) => cyclic(expr, a, part),
        F::Shift(_) => at_ends(expr, &whole_days(a), rest),
        // The first characters of a text keep its order.
        F::Left if constant(0)? >= 0 => at_ends(expr, a, rest),
        F::Substring if constant(0)? <= 1 => at_ends(expr, a, rest),
        F::Length | F::Position => Some(Span::between(Some(Value::Int(0)), None)),
        _ => None,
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
