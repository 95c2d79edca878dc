//! Matching a query's expressions with those that summarized cells were stored by.
//!
//! A stored expression keeps its meaning. Format 1 computed quotients of exact numbers in doubles,
//! and its cells answer for the same SQL only where that can change no more than a last place.

use crate::{ArithmeticOp, DataType, Expr, ExprKind, Function, Result};

/// A double tells apart all decimals of so many digits.
const DOUBLE_DIGITS: u8 = 15;

impl Expr {
    /// Whether cells that keep the `stored` expression answer for this one.
    pub fn is_answered_by(&self, stored: &Self) -> bool {
        self == stored
            || self.data_type == stored.data_type
                && self.clone().in_doubles().is_ok_and(|old| old == *stored)
    }

    /// The expression as format 1 had it, in the parts where that is as good.
    fn in_doubles(self) -> Result<Self> {
        use {ArithmeticOp as A, ExprKind as K, Function as F};
        let double = |number: &Self| number.clone().in_doubles()?.cast(DataType::Double);
        let node = |kind| Self::folded(kind, DataType::Double);
        match (&self.kind, self.as_fraction().map(|inner| &inner.kind)) {
            (K::Call(F::Significant, all), _) => double(&all[0]),
            (K::Exact(_), None) => Ok(self),
            (_, None) => self.map_operands(Self::in_doubles),
            (_, Some(K::Cast(number))) => double(number),
            (_, Some(K::Arithmetic(op, a, b))) if *op != A::Remainder => {
                node(K::Arithmetic(*op, double(a)?.into(), double(b)?.into()))
            }
            (_, Some(K::Call(function @ (F::Floor | F::Ceil | F::Trunc(0)), all)))
                if all[0].divides_cleanly() =>
            {
                node(K::Call(*function, vec![double(&all[0])?]))
            }
            (_, Some(K::Case { .. } | K::Coalesce(_))) => self.rounded()?.in_doubles(),
            _ => Ok(self),
        }
    }

    /// Whether it is a short number over a whole one. Such a quotient is whole only if the dividend
    /// is, and doubles then divide without error.
    fn divides_cleanly(&self) -> bool {
        let is_short = |n: &Self| n.data_type.is_exact_number() && n.precision() <= DOUBLE_DIGITS;
        let is_whole = |number: &Self| {
            let constant = number.as_literal().and_then(|_| number.fraction(&[]).ok()?);
            number.data_type.scale() == 0
                || constant.is_some_and(|value| value.call(Function::Floor) == Some(value))
        };
        matches!(
            self.as_fraction().map(|inner| &inner.kind),
            Some(ExprKind::Arithmetic(ArithmeticOp::Divide, a, b)) if is_short(a) && is_short(b) && is_whole(b)
        )
    }
}
