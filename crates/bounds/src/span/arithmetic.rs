//! Interval arithmetic.
//!
//! Doubles need no outward rounding here: the aim is to hold what evaluation computes, and a
//! correctly rounded operation keeps the order of the exact one.

use pcube_model::{ArithmeticOp, DataType, Value};

use super::Span;

pub(super) fn combine(op: ArithmeticOp, a: &Span, b: &Span, result: DataType) -> Span {
    match result {
        DataType::Double => Doubles::of(a).combine(op, Doubles::of(b)).map(Doubles::span),
        _ => Ints::of(a).combine(op, Ints::of(b)).map(|ints| ints.span(result)),
    }
    .unwrap_or(Span::between(None, None))
}

/// Stands for no bound. No type holds it, or its negation.
const ENDLESS: i128 = i128::MAX;

/// A range of integers.
#[derive(Clone, Copy)]
pub(super) struct Ints {
    lo: i128,
    hi: i128,
}

impl Ints {
    pub(super) fn of(span: &Span) -> Self {
        let end = |end: &Option<Value>, endless: i128| {
            end.as_ref().and_then(Value::ordinal).unwrap_or(endless).max(-ENDLESS)
        };
        Self { lo: end(&span.lo, -ENDLESS), hi: end(&span.hi, ENDLESS) }
    }

    /// An end that the type does not hold is dropped, not clamped, so that overflow never looks
    /// like a known value.
    pub(super) fn span(self, data_type: DataType) -> Span {
        let end = |int| data_type.holds(int).then_some(Value::Int(int));
        Span::between(end(self.lo), end(self.hi))
    }

    pub(super) fn negated(self) -> Self {
        Self { lo: -self.hi, hi: -self.lo }
    }

    pub(super) fn magnitudes(self) -> Self {
        Self { lo: self.lo.max(-self.hi).max(0), hi: self.hi.max(-self.lo) }
    }

    fn hull(self, other: Self) -> Self {
        Self { lo: self.lo.min(other.lo), hi: self.hi.max(other.hi) }
    }

    /// For an operation that keeps or reverses order in each operand.
    fn corners(self, other: Self, op: impl Fn(i128, i128) -> i128) -> Self {
        let edge = |a| {
            let (first, second) = (op(a, other.lo).max(-ENDLESS), op(a, other.hi).max(-ENDLESS));
            Self { lo: first.min(second), hi: first.max(second) }
        };
        edge(self.lo).hull(edge(self.hi))
    }

    fn combine(self, op: ArithmeticOp, other: Self) -> Option<Self> {
        match op {
            ArithmeticOp::Add => Some(self.plus(other)),
            ArithmeticOp::Subtract => Some(self.plus(other.negated())),
            ArithmeticOp::Multiply => Some(self.corners(other, i128::saturating_mul)),
            ArithmeticOp::Divide => {
                let sides =
                    [Self { hi: other.hi.min(-1), ..other }, Self { lo: other.lo.max(1), ..other }];
                let divide =
                    |a: i128, b: i128| if a.abs() == ENDLESS { a * b.signum() } else { a / b };
                let sides = sides.into_iter().filter(|side| side.lo <= side.hi);
                sides.map(|side| self.corners(side, divide)).reduce(Self::hull)
            }
            ArithmeticOp::Remainder => self.remainder(other.magnitudes()),
        }
    }

    fn plus(self, other: Self) -> Self {
        let add = |a: i128, b: i128, endless| match a.abs().max(b.abs()) {
            ENDLESS => endless,
            _ => a.saturating_add(b),
        };
        Self { lo: add(self.lo, other.lo, -ENDLESS), hi: add(self.hi, other.hi, ENDLESS) }
    }

    fn remainder(self, divisors: Self) -> Option<Self> {
        let divisor = Some(divisors.hi).filter(|&divisor| divisor > 0)?;
        if divisors.lo == divisor && self.lo / divisor == self.hi / divisor {
            return Some(Self { lo: self.lo % divisor, hi: self.hi % divisor });
        }
        Some(Self { lo: self.lo.clamp(1 - divisor, 0), hi: self.hi.clamp(0, divisor - 1) })
    }
}

/// A range of doubles from minus to plus infinity, and perhaps NaN.
#[derive(Clone, Copy)]
pub(super) struct Doubles {
    pub(super) lo: f64,
    pub(super) hi: f64,
    pub(super) nan: bool,
}

impl Doubles {
    pub(super) fn of(span: &Span) -> Self {
        let end = |end: &Option<Value>| end.as_ref()?.to_f64(DataType::Double);
        let (lo, hi) =
            (end(&span.lo).unwrap_or(f64::NEG_INFINITY), end(&span.hi).unwrap_or(f64::NAN));
        // `min` passes over NaN.
        Self { lo: lo.min(f64::INFINITY), hi: hi.min(f64::INFINITY), nan: hi.is_nan() }
    }

    /// An infinite end is dropped, as it may stand for an overflow.
    pub(super) fn span(self) -> Span {
        let end = |float: f64| float.is_finite().then_some(Value::Float(float));
        Span::between(end(self.lo), end(self.hi).filter(|_| !self.nan))
    }

    pub(super) fn negated(self) -> Self {
        Self { lo: -self.hi, hi: -self.lo, ..self }
    }

    pub(super) fn magnitudes(self) -> Self {
        Self { lo: self.lo.max(-self.hi).max(0.0), hi: self.hi.max(-self.lo), ..self }
    }

    fn hull(self, other: Self) -> Self {
        Self { lo: self.lo.min(other.lo), hi: self.hi.max(other.hi), nan: self.nan || other.nan }
    }

    /// For an operation that keeps or reverses order in each operand. Where it has no result at
    /// a corner, as for zero times infinity, it is near there zero or as at another corner.
    pub(super) fn corners(self, other: Self, op: impl Fn(f64, f64) -> f64) -> Self {
        let corner = |a, b| match op(a, b) {
            result if result.is_nan() => Self { lo: 0.0, hi: 0.0, nan: true },
            result => Self { lo: result, hi: result, nan: self.nan || other.nan },
        };
        let edge = |a| corner(a, other.lo).hull(corner(a, other.hi));
        edge(self.lo).hull(edge(self.hi))
    }

    fn combine(self, op: ArithmeticOp, other: Self) -> Option<Self> {
        let apply = |a, b| op.on_f64(a, b);
        match op {
            ArithmeticOp::Add | ArithmeticOp::Subtract => Some(self.corners(other, apply)),
            ArithmeticOp::Multiply => {
                let clash =
                    |a: Self, b: Self| a.magnitudes().lo == 0.0 && b.magnitudes().hi.is_infinite();
                let product = self.corners(other, apply);
                Some(Self {
                    nan: product.nan || clash(self, other) || clash(other, self),
                    ..product
                })
            }
            ArithmeticOp::Divide => {
                let tiny = 0_f64.next_up();
                let sides = [
                    Self { hi: other.hi.min(-tiny), ..other },
                    Self { lo: other.lo.max(tiny), ..other },
                ];
                let sides = sides.into_iter().filter(|side| side.lo <= side.hi);
                sides.map(|side| self.corners(side, apply)).reduce(Self::hull)
            }
            ArithmeticOp::Remainder => {
                let most = Some(other.magnitudes().hi).filter(|&most| most > 0.0)?;
                let nan = self.nan || other.nan || self.magnitudes().hi.is_infinite();
                Some(Self { lo: self.lo.clamp(-most, 0.0), hi: self.hi.clamp(0.0, most), nan })
            }
        }
    }
}
