//! Spans of the nodes that are worked out in exact fractions.
//!
//! The ends are fractions too, so `floor(price / 0.1)` is known to be 3 from 0.30 to 0.39.

use std::cmp::Ordering;

use pcube_model::{ArithmeticOp, DataType, Expr, ExprKind, Fraction, Function, Shape, Value};

use super::{Input, Span, logic, walk};

/// The span of `expr`, an exact node whose operation is `inner`.
pub(super) fn exact(expr: &Expr, inner: &Expr, input: Input<'_>) -> Option<Span> {
    if let Some(row) = known_row(expr, input) {
        return expr.eval_row(&row).ok().map(Span::point);
    }
    if let ExprKind::Compare(op, a, b) = &inner.kind {
        let (a, b) = (Fractions::of(a, input)?, Fractions::of(b, input)?);
        let truths = a.range.zip(b.range).map_or(Span::EMPTY, |(a, b)| {
            logic::outcomes(
                *op,
                a.lo.against(&b.hi, Ordering::Less),
                a.hi.against(&b.lo, Ordering::Greater),
            )
        });
        return Some(truths.or_null(a.null || b.null));
    }
    if inner.only_chooses() {
        return walk(inner, input);
    }
    let Fractions { range, null } = Fractions::work_out(inner, input)?;
    let value = |end: End| end.finite()?.to_value(expr.data_type);
    let span = range.map_or(Span::EMPTY, |range| Span::between(value(range.lo), value(range.hi)));
    Some(span.or_null(null))
}

/// A row for the expression, if each column that it reads has a single value.
fn known_row(expr: &Expr, input: Input<'_>) -> Option<Vec<Value>> {
    let mut row = Vec::new();
    for column in expr.columns() {
        let value = input(column).as_point()?;
        row.resize(column, Value::Null);
        row.push(value);
    }
    Some(row)
}

/// All that a number may be before it is rounded to a double.
struct Fractions {
    /// `None` if it has no value but NULL.
    range: Option<Range>,
    null: bool,
}

impl Fractions {
    fn of(expr: &Expr, input: Input<'_>) -> Option<Self> {
        match expr.as_fraction() {
            Some(inner) => Self::work_out(inner, input),
            None => Some(Self::within(&walk(expr, input)?, expr.data_type)),
        }
    }

    fn within(span: &Span, data_type: DataType) -> Self {
        let end = |end: &Option<Value>| Fraction::of(end.as_ref()?, data_type).map(End::At);
        let lo = end(&span.lo).unwrap_or(End::Below);
        let hi = end(&span.hi).unwrap_or(End::Above);
        Self { range: span.value.then_some(Range { lo, hi }), null: span.null }
    }

    /// The fractions that round to a double in the span.
    fn around(span: Span) -> Self {
        let step = |end: Option<Value>, step: fn(f64) -> f64| {
            Some(step(end?.to_f64(DataType::Double)?).into())
        };
        let wider =
            Span { lo: step(span.lo, f64::next_down), hi: step(span.hi, f64::next_up), ..span };
        Self::within(&wider, DataType::Double)
    }

    fn work_out(inner: &Expr, input: Input<'_>) -> Option<Self> {
        use ExprKind as K;
        let of = |operand| Self::of(operand, input);
        Some(match &inner.kind {
            K::Cast(a) => of(a)?,
            K::Arithmetic(op, a, b) => of(a)?.combine(*op, of(b)?),
            K::Call(Function::Mean, all) if let [rounded, sum, count] = &all[..] => {
                Self::mean(walk(rounded, input)?, sum, of(sum)?, of(count)?)
            }
            K::Call(function, all) if let [a] = &all[..] => {
                let Self { range, null } = of(a)?;
                Self { range: range.map(|range| range.call(*function)), null }
            }
            K::NullIf(a, b) => {
                let (a, b) = (of(a)?, of(b)?);
                let both = a.range.as_ref().zip(b.range);
                Self {
                    null: a.null || both.is_some_and(|(a, b)| a.lo <= b.hi && b.lo <= a.hi),
                    ..a
                }
            }
            K::Case { branches, otherwise } => Self::case(branches, otherwise, input)?,
            K::Coalesce(all) => {
                let null = Self { range: None, null: true };
                all.iter().try_fold(null, |first, next| match first.null {
                    true => Some(Self { null: false, ..first }.union(of(next)?)),
                    false => Some(first),
                })?
            }
            K::Greatest(all) => Self::extreme(all, End::max, input)?,
            K::Least(all) => Self::extreme(all, End::min, input)?,
            _ => Self::around(walk(inner, input)?),
        })
    }

    /// `greatest` or `least`, which pass over NULL: where one operand may be NULL, the other may
    /// stand alone.
    fn extreme(all: &[Expr], pick: fn(End, End) -> End, input: Input<'_>) -> Option<Self> {
        all.iter().try_fold(Self { range: None, null: true }, |a, next| {
            let b = Self::of(next, input)?;
            let both = a.range.clone().zip(b.range.clone());
            let picked = both.map(|(a, b)| Range { lo: pick(a.lo, b.lo), hi: pick(a.hi, b.hi) });
            let alone = [a.range.filter(|_| b.null), b.range.filter(|_| a.null)];
            let range = alone.into_iter().flatten().chain(picked).reduce(Range::hull);
            Some(Self { range, null: a.null && b.null })
        })
    }

    fn case(branches: &[(Expr, Expr)], otherwise: &Expr, input: Input<'_>) -> Option<Self> {
        let results = logic::reachable(branches, otherwise, input)?;
        let none = Self { range: None, null: false };
        results.into_iter().try_fold(none, |all, next| Some(all.union(Self::of(next, input)?)))
    }

    fn union(self, other: Self) -> Self {
        let range = self.range.into_iter().chain(other.range).reduce(Range::hull);
        Self { range, null: self.null || other.null }
    }

    fn combine(self, op: ArithmeticOp, other: Self) -> Self {
        let range = self.range.zip(other.range).map(|(a, b)| a.combine(op, b));
        Self { range, null: self.null || other.null }
    }

    /// The bounds on the mean itself know that sum and count move together, so they are far tighter
    /// than the quotient of the bounds on those.
    fn mean(rounded: Span, sum: &Expr, sums: Self, counts: Self) -> Self {
        let is_known =
            |number: &Self| number.range.as_ref().is_none_or(|range| range.lo == range.hi);
        if is_known(&sums) && is_known(&counts) {
            return sums.combine(ArithmeticOp::Divide, counts);
        }
        let means = Self::around(rounded);
        // A sum of doubles has been moved to the nearest fraction, by less than one step.
        let Some(steps) = sum.as_fraction().and(sum.denominator()) else { return means };
        let whole = |lo: i64, hi: i64| Range { lo: End::At(lo.into()), hi: End::At(hi.into()) };
        let fewest = counts.range.map_or(End::Below, |counts| counts.lo).max(End::At(1.into()));
        let rows = Range { lo: fewest, hi: End::Above };
        let moved = whole(-1, 1).combine(ArithmeticOp::Divide, whole(steps, steps));
        let moved = moved.combine(ArithmeticOp::Divide, rows);
        means.combine(ArithmeticOp::Add, Self { range: Some(moved), null: false })
    }
}

/// An end of a range.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum End {
    /// Less than every number.
    Below,
    At(Fraction),
    /// Greater than every number.
    Above,
}

impl End {
    fn zero() -> Self {
        Self::At(0.into())
    }

    fn finite(&self) -> Option<&Fraction> {
        match self {
            Self::At(fraction) => Some(fraction),
            Self::Below | Self::Above => None,
        }
    }

    /// The order of two ends, or `unbounded` if either is no number.
    fn against(&self, other: &Self, unbounded: Ordering) -> Ordering {
        self.finite().zip(other.finite()).map_or(unbounded, |(a, b)| a.cmp(b))
    }

    /// `self op other`, if both are numbers and it has a result.
    fn combine(&self, op: ArithmeticOp, other: &Self) -> Option<Self> {
        self.finite()?.combine(op, other.finite()?).map(Self::At)
    }

    fn times(&self, other: &Self) -> Self {
        self.combine(ArithmeticOp::Multiply, other).unwrap_or_else(|| {
            match (self.cmp(&Self::zero()), other.cmp(&Self::zero())) {
                (Ordering::Equal, _) | (_, Ordering::Equal) => Self::zero(),
                (own, others) if own == others => Self::Above,
                _ => Self::Below,
            }
        })
    }

    fn negated(&self) -> Self {
        self.times(&Self::At((-1).into()))
    }
}

#[derive(Clone)]
struct Range {
    lo: End,
    hi: End,
}

impl Range {
    const ALL: Self = Self { lo: End::Below, hi: End::Above };

    fn hull(self, other: Self) -> Self {
        Self { lo: self.lo.min(other.lo), hi: self.hi.max(other.hi) }
    }

    fn call(self, function: Function) -> Self {
        let Self { lo, hi } = self;
        match function.shape() {
            Shape::Negation => Self { lo: hi.negated(), hi: lo.negated() },
            Shape::Magnitude => {
                let most = lo.negated().max(hi.clone());
                Self { lo: lo.max(hi.negated()).max(End::zero()), hi: most }
            }
            Shape::Rising => {
                let at = |end: End| end.finite()?.call(function).map(End::At);
                Self { lo: at(lo).unwrap_or(End::Below), hi: at(hi).unwrap_or(End::Above) }
            }
            _ => Self::ALL,
        }
    }

    fn combine(self, op: ArithmeticOp, other: Self) -> Self {
        match op {
            ArithmeticOp::Add => Self {
                lo: self.lo.combine(op, &other.lo).unwrap_or(End::Below),
                hi: self.hi.combine(op, &other.hi).unwrap_or(End::Above),
            },
            ArithmeticOp::Subtract => self.combine(ArithmeticOp::Add, other.call(Function::Negate)),
            ArithmeticOp::Multiply => {
                let mut corners = [
                    (&self.lo, &other.lo),
                    (&self.lo, &other.hi),
                    (&self.hi, &other.lo),
                    (&self.hi, &other.hi),
                ]
                .map(|(a, b)| a.times(b));
                corners.sort_unstable();
                let [lo, .., hi] = corners;
                Self { lo, hi }
            }
            ArithmeticOp::Divide => match other.reciprocals() {
                Some(reciprocals) => self.combine(ArithmeticOp::Multiply, reciprocals),
                None => Self::ALL,
            },
            ArithmeticOp::Remainder => self.remainder(other.call(Function::Abs)),
        }
    }

    /// `None` unless its numbers other than zero, of which there are some, all have one sign.
    fn reciprocals(&self) -> Option<Self> {
        let has_one_sign = (self.lo >= End::zero()) != (self.hi <= End::zero());
        let invert = |end: &End, at_zero| match end {
            End::At(_) => End::At(1.into()).combine(ArithmeticOp::Divide, end).unwrap_or(at_zero),
            End::Below | End::Above => End::zero(),
        };
        has_one_sign
            .then(|| Self { lo: invert(&self.hi, End::Below), hi: invert(&self.lo, End::Above) })
    }

    fn remainder(self, divisors: Self) -> Self {
        let is_known = self.lo == self.hi && divisors.lo == divisors.hi;
        if is_known && let Some(rest) = self.lo.combine(ArithmeticOp::Remainder, &divisors.lo) {
            return Self { lo: rest.clone(), hi: rest };
        }
        let lo = self.lo.clamp(divisors.hi.negated(), End::zero());
        Self { lo, hi: self.hi.clamp(End::zero(), divisors.hi) }
    }
}
