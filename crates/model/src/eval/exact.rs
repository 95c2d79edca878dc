//! Evaluation of [`ExprKind::Exact`] on one row.

use super::row::{choose, division_by_zero};
use crate::{ArithmeticOp, Error, ErrorCode, Expr, ExprKind, Fraction, Function, Result, Value};

impl Expr {
    /// The value of an exact node, whose operation is `inner`.
    pub(super) fn eval_exact(&self, inner: &Self, row: &[Value]) -> Result<Value> {
        if let ExprKind::Compare(op, a, b) = &inner.kind {
            let both = a.fraction(row)?.zip(b.fraction(row)?);
            return Ok(both.map_or(Value::Null, |(a, b)| op.holds(a.cmp(&b)).into()));
        }
        let Some(fraction) = inner.work_out(row)? else { return Ok(Value::Null) };
        fraction.to_value(self.data_type).ok_or_else(|| self.out_of_range())
    }

    /// A number's value before any rounding to a double. `None` for NULL.
    pub(crate) fn fraction(&self, row: &[Value]) -> Result<Option<Fraction>> {
        if let Some(inner) = self.as_fraction() {
            return inner.work_out(row);
        }
        match self.eval_row(row)? {
            Value::Null => Ok(None),
            value => {
                Fraction::of(&value, self.data_type).map(Some).ok_or_else(|| self.out_of_range())
            }
        }
    }

    /// Applies its operation to its operands' fractions.
    fn work_out(&self, row: &[Value]) -> Result<Option<Fraction>> {
        use ExprKind as K;
        let combine = |op, a: &Self, b: &Self| {
            let both = a.fraction(row)?.zip(b.fraction(row)?);
            both.map(|(a, b)| a.combine(op, &b).ok_or_else(division_by_zero)).transpose()
        };
        let present = |all: &[Self]| -> Result<Vec<Fraction>> {
            all.iter().filter_map(|operand| operand.fraction(row).transpose()).collect()
        };
        match &self.kind {
            K::Cast(a) => a.fraction(row),
            K::Arithmetic(op, a, b) => combine(*op, a, b),
            K::Call(Function::Mean, all) if let [_, sum, count] = &all[..] => {
                combine(ArithmeticOp::Divide, sum, count)
            }
            K::Call(function, all) if let [a] = &all[..] => {
                let call = |a: Fraction| a.call(*function).ok_or_else(|| self.malformed());
                a.fraction(row)?.map(call).transpose()
            }
            K::Case { branches, otherwise } => choose(branches, otherwise, row)?.fraction(row),
            K::Coalesce(all) => all.iter().find_map(|a| a.fraction(row).transpose()).transpose(),
            K::NullIf(a, b) => {
                let (a, b) = (a.fraction(row)?, b.fraction(row)?);
                Ok(if a == b { None } else { a })
            }
            K::Greatest(all) => Ok(present(all)?.into_iter().max()),
            K::Least(all) => Ok(present(all)?.into_iter().min()),
            _ => Err(self.malformed()),
        }
    }

    #[cold]
    fn out_of_range(&self) -> Error {
        let message = format!("a quotient or mean is out of range for {}", self.data_type);
        Error::new(ErrorCode::OutOfRange, message)
    }
}
