//! Evaluation on one row: the reference for every other way.

use smallvec::SmallVec;

use super::{numbers, text::text_function};
use crate::{ArithmeticOp, DataType, Error, ErrorCode, Expr, ExprKind, Function, Result, Value};

impl Expr {
    /// Its value on one row.
    pub fn eval_row(&self, row: &[Value]) -> Result<Value> {
        use ExprKind as K;
        match &self.kind {
            K::Column(index) => row.get(*index).cloned().ok_or_else(|| self.malformed()),
            K::Literal(value) => Ok(value.clone()),
            K::And(all) => connect(all, false, row),
            K::Or(all) => connect(all, true, row),
            K::Case { branches, otherwise } => choose(branches, otherwise, row)?.eval_row(row),
            K::Exact(inner) if inner.only_chooses() => inner.eval_row(row),
            K::Exact(inner) => self.eval_exact(inner, row),
            K::Coalesce(all) => {
                let mut values = all.iter().map(|operand| operand.eval_row(row));
                values.find(|value| !matches!(value, Ok(Value::Null))).unwrap_or(Ok(Value::Null))
            }
            K::Cast(a) | K::Not(a) | K::IsNull(a) | K::In(a, _) | K::Like(a, _) => {
                self.apply(&[a.eval_row(row)?])
            }
            K::Arithmetic(_, a, b) | K::Compare(_, a, b) | K::NullIf(a, b) => {
                self.apply(&[a.eval_row(row)?, b.eval_row(row)?])
            }
            K::Call(_, all) | K::Greatest(all) | K::Least(all) => {
                let values = all.iter().map(|operand| operand.eval_row(row));
                self.apply(&values.collect::<Result<SmallVec<[_; 4]>>>()?)
            }
        }
    }

    /// Its value, given those of its [operands](Self::operands). This is for the kinds that always
    /// evaluate all of theirs: not columns, constants, AND, OR, CASE, `coalesce` or exact nodes.
    pub fn apply(&self, operands: &[Value]) -> Result<Value> {
        use {ExprKind as K, Value::*};
        let present = || operands.iter().filter(|value| !value.is_null());
        Ok(match (&self.kind, operands) {
            (K::IsNull(_), [a]) => a.is_null().into(),
            (K::NullIf(..), [a, b]) => if a == b { &Null } else { a }.clone(),
            (K::Greatest(_), _) => present().max().cloned().unwrap_or(Null),
            (K::Least(_), _) => present().min().cloned().unwrap_or(Null),
            _ if operands.iter().any(Value::is_null) => Null,
            (K::Cast(from), [a]) => a.cast(from.data_type, self.data_type)?,
            (K::Not(_), [Int(truth)]) => (*truth == 0).into(),
            (K::In(_, list), [a]) => list.binary_search(a).is_ok().into(),
            (K::Like(_, pattern), [Text(text)]) => pattern.matches(text).into(),
            (K::Compare(op, left, right), [a, b]) => {
                op.holds(a.compare(left.data_type, b, right.data_type)).into()
            }
            (K::Call(function, _), [Text(text), rest @ ..]) => {
                text_function(*function, text, rest)?
            }
            _ => self.calculate(operands).ok_or_else(|| self.failure(operands))?,
        })
    }

    /// The result of arithmetic or of a function of numbers or times, if there is one.
    fn calculate(&self, operands: &[Value]) -> Option<Value> {
        use {ExprKind as K, Function as F, Value::*};
        let narrow = |int: &i128| i64::try_from(*int).ok();
        let int = match (&self.kind, operands) {
            (K::Arithmetic(op, ..), [Float(a), Float(b)]) => {
                return numbers::double_arithmetic(*op, *a, *b).map(Float);
            }
            (K::Call(F::Power, _), [Float(a), Float(b)]) => {
                return numbers::power(*a, *b).map(Float);
            }
            (K::Call(f, _), [Float(a)]) => return numbers::double_function(*f, *a).map(Float),
            (K::Arithmetic(op, ..), [Int(a), Int(b)]) => op.on_i128(*a, *b)?,
            (K::Call(F::WidthBucket, _), [Int(a), Int(from), Int(to), Int(count)]) => {
                numbers::exact_bucket(*a, *from, *to, narrow(count)?)?
            }
            (K::Call(F::WidthBucket, _), [Float(a), Float(from), Float(to), Int(count)]) => {
                numbers::double_bucket(*a, *from, *to, narrow(count)?)?
            }
            (K::Call(f, all), [Int(a)]) => match (all.first()?.data_type, self.data_type) {
                (DataType::Timestamp, _) | (_, DataType::Timestamp) => {
                    numbers::time_function(*f, narrow(a)?)?.into()
                }
                (from, to) => numbers::exact_function(*f, *a, from.scale(), to.scale())?,
            },
            _ => return None,
        };
        self.data_type.holds(int).then_some(Int(int))
    }

    /// Why [`calculate`](Self::calculate) has no result.
    #[cold]
    fn failure(&self, operands: &[Value]) -> Error {
        use {ArithmeticOp as A, ExprKind as K, Function as F};
        let mut shown = self.clone();
        for (operand, value) in shown.operands_mut().into_iter().zip(operands) {
            operand.kind = K::Literal(value.clone());
        }
        let shown = shown.display(&[]);
        let undefined = |rule| Error::invalid(format!("{shown} is undefined: {rule}"));
        match (&self.kind, operands) {
            (
                K::Arithmetic(A::Divide | A::Remainder, ..),
                [_, Value::Int(0) | Value::Float(0.0)],
            ) => division_by_zero(),
            (K::Call(F::Sqrt, _), _) => undefined("the number is negative"),
            (K::Call(F::Ln | F::Log2 | F::Log10, _), _) => undefined("the number is not positive"),
            (K::Call(F::Power, _), [Value::Float(..=0.0), _]) => {
                undefined("it is no real number in range")
            }
            (K::Call(F::WidthBucket, _), _) => undefined(
                "it takes a number, two different finite bounds and a positive count of buckets",
            ),
            _ => {
                let wider = "; cast an operand to DECIMAL(38,0) or DOUBLE";
                let cure = if self.data_type.is_integer() { wider } else { "" };
                let message = format!("{shown} is out of range for {}{cure}", self.data_type);
                Error::new(ErrorCode::OutOfRange, message)
            }
        }
    }

    pub(super) fn malformed(&self) -> Error {
        Error::internal(format!("{} does not fit its input", self.display(&[])))
    }
}

pub(super) fn division_by_zero() -> Error {
    let message = "division by zero; divide by nullif(divisor, 0) to get NULL instead";
    Error::new(ErrorCode::DivisionByZero, message)
}

/// The result that CASE takes on this row.
pub(super) fn choose<'e>(
    branches: &'e [(Expr, Expr)],
    otherwise: &'e Expr,
    row: &[Value],
) -> Result<&'e Expr> {
    for (when, then) in branches {
        if matches!(when.eval_row(row)?, Value::Int(1)) {
            return Ok(then);
        }
    }
    Ok(otherwise)
}

/// AND, which false decides, or OR, which true decides.
fn connect(operands: &[Expr], deciding: bool, row: &[Value]) -> Result<Value> {
    let mut result = Value::from(!deciding);
    for operand in operands {
        match operand.eval_row(row)? {
            Value::Null => result = Value::Null,
            truth if truth == deciding.into() => return Ok(truth),
            _ => {}
        }
    }
    Ok(result)
}
