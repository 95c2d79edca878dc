//! All that an expression may be, given all that its inputs may be.
//!
//! [`Span::of`] holds the result of every row within its inputs on which evaluation succeeds. It
//! is exact when the inputs are single values, and otherwise may be wider than need be: above all,
//! it does not notice that two operands read the same column.

mod arithmetic;
mod fractions;
mod functions;
mod logic;
#[cfg(test)]
mod tests;

use pcube_format::stored;
use pcube_model::{Expr, ExprKind, Value};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

/// A range of values, and perhaps NULL.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Span {
    /// No value is less. `None` if there is no such bound, or no value.
    pub lo: Option<Value>,
    /// No value is greater, with NaN above every number. `None` as for `lo`.
    pub hi: Option<Value>,
    /// Whether it may be other than NULL.
    pub value: bool,
    /// Whether it may be NULL.
    pub null: bool,
}

stored!(struct Span { lo, hi, value, null });

impl Span {
    /// Any value, or NULL.
    pub const ANY: Self = Self { lo: None, hi: None, value: true, null: true };

    /// Nothing at all.
    pub const EMPTY: Self = Self { lo: None, hi: None, value: false, null: false };

    /// Just that value, which may be NULL.
    pub fn point(value: Value) -> Self {
        match value {
            Value::Null => Self::EMPTY.or_null(true),
            value => Self::between(Some(value.clone()), Some(value)),
        }
    }

    /// The values from `lo` to `hi`, without NULL.
    pub fn between(lo: Option<Value>, hi: Option<Value>) -> Self {
        Self { lo, hi, value: true, null: false }
    }

    pub(crate) fn or_null(mut self, null: bool) -> Self {
        self.null |= null;
        self
    }

    /// The one thing that it may be, if there is just one.
    pub fn as_point(&self) -> Option<Value> {
        match (self.value, self.null) {
            (true, false) => self.sole_value().cloned(),
            (false, true) => Some(Value::Null),
            _ => None,
        }
    }

    /// Its only value, apart from NULL.
    fn sole_value(&self) -> Option<&Value> {
        self.lo.as_ref().filter(|_| self.lo == self.hi)
    }

    /// Whether it may be that value, or NULL.
    pub fn contains(&self, value: &Value) -> bool {
        if value.is_null() {
            return self.null;
        }
        self.value
            && self.lo.as_ref().is_none_or(|lo| lo <= value)
            && self.hi.as_ref().is_none_or(|hi| value <= hi)
    }

    /// The least span that holds both.
    pub fn union(&self, other: &Self) -> Self {
        match (self.value, other.value) {
            (true, true) => {
                let lo = self.lo.as_ref().min(other.lo.as_ref());
                let hi = self.hi.as_ref().zip(other.hi.as_ref()).map(|(a, b)| a.max(b));
                Self::between(lo.cloned(), hi.cloned())
            }
            (true, false) => self.clone(),
            (false, true) => other.clone(),
            (false, false) => Self::EMPTY,
        }
        .or_null(self.null || other.null)
    }

    /// What both hold.
    pub fn intersection(&self, other: &Self) -> Self {
        let lo = self.lo.as_ref().max(other.lo.as_ref());
        let hi = self.hi.iter().chain(&other.hi).min();
        let overlap = self.value && other.value && lo.zip(hi).is_none_or(|(lo, hi)| lo <= hi);
        if overlap { Self::between(lo.cloned(), hi.cloned()) } else { Self::EMPTY }
            .or_null(self.null && other.null)
    }

    /// Whether a condition with this span may be true.
    pub fn may_be_true(&self) -> bool {
        self.contains(&true.into())
    }

    fn may_be_false(&self) -> bool {
        self.contains(&false.into())
    }

    /// Whether a condition with this span is certainly true.
    pub fn is_true(&self) -> bool {
        self.may_be_true() && !self.may_be_false() && !self.null
    }

    /// All that `expr` may be, given each column's span. [`ANY`](Self::ANY) if it fails on single
    /// values, so that the failure is met when rows are read.
    pub fn of(expr: &Expr, input: &dyn Fn(usize) -> Self) -> Self {
        walk(expr, input).unwrap_or(Self::ANY)
    }
}

type Input<'a> = &'a dyn Fn(usize) -> Span;

/// `None` if some part that may be evaluated is certain to fail.
fn walk(expr: &Expr, input: Input<'_>) -> Option<Span> {
    use ExprKind as K;
    match &expr.kind {
        K::Column(index) => Some(input(*index)),
        K::Literal(value) => Some(Span::point(value.clone())),
        K::Exact(inner) => fractions::exact(expr, inner, input),
        K::And(all) => logic::connect(all, false, input),
        K::Or(all) => logic::connect(all, true, input),
        K::Case { branches, otherwise } => logic::case(branches, otherwise, input),
        K::Coalesce(all) => logic::coalesce(all, input),
        K::IsNull(a) => walk(a, input).map(|a| logic::truths(a.value, a.null)),
        K::NullIf(a, b) => Some(logic::null_if(walk(a, input)?, &walk(b, input)?)),
        K::Greatest(all) => logic::extreme(all, true, input),
        K::Least(all) => logic::extreme(all, false, input),
        K::Cast(a) | K::Not(a) | K::In(a, _) | K::Like(a, _) => strict(expr, &[walk(a, input)?]),
        K::Arithmetic(_, a, b) | K::Compare(_, a, b) => {
            strict(expr, &[walk(a, input)?, walk(b, input)?])
        }
        K::Call(_, all) => match &all[..] {
            [a] => strict(expr, &[walk(a, input)?]),
            _ => strict(
                expr,
                &all.iter().map(|a| walk(a, input)).collect::<Option<SmallVec<[_; 4]>>>()?,
            ),
        },
    }
}

/// An operation that is NULL just when an operand is.
fn strict(expr: &Expr, operands: &[Span]) -> Option<Span> {
    use ExprKind as K;
    let values = match (&expr.kind, operands) {
        _ if operands.iter().any(|operand| !operand.value) => Span::EMPTY,
        (K::Compare(op, left, right), [a, b]) => {
            logic::compare(*op, (a, left.data_type), (b, right.data_type))
        }
        (K::Not(_), [a]) => logic::truths(a.may_be_true(), a.may_be_false()),
        _ if operands.iter().all(|operand| operand.sole_value().is_some()) => {
            let values: SmallVec<[_; 4]> =
                operands.iter().filter_map(Span::sole_value).cloned().collect();
            Span::point(expr.apply(&values).ok()?)
        }
        (K::In(_, list), [a]) => logic::among(a, list),
        (K::Like(_, pattern), [a]) => logic::like(a, pattern),
        (K::Arithmetic(op, ..), [a, b]) => arithmetic::combine(*op, a, b, expr.data_type),
        _ => functions::call(expr, operands).unwrap_or(Span::between(None, None)),
    };
    Some(values.or_null(operands.iter().any(|operand| operand.null)))
}
