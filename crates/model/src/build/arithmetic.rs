//! Arithmetic on numbers and times.

use super::{
    coerce::{decimal, meet},
    mismatch,
};
use crate::{
    ArithmeticOp, DataType, Error, ErrorCode, Expr, ExprKind, Function, Interval,
    MAX_DECIMAL_DIGITS, Result, Value, calendar::DAY_MICROS,
};

/// Where bins start unless the query says: 2000-01-03, a Monday, so that weeks are ISO weeks.
const DEFAULT_ORIGIN_MICROS: i64 = 10_959 * DAY_MICROS;

impl Expr {
    /// `a op b`. Integers give `BIGINT`; decimals give an exact decimal, but a fraction when
    /// divided. A date takes or loses a number of days, and two dates differ by one.
    pub fn arithmetic(op: ArithmeticOp, a: Self, b: Self) -> Result<Self> {
        use {ArithmeticOp as A, DataType as T};
        let (a, b) = match (a.is_untyped(), b.is_untyped()) {
            (true, true) => (a.meeting(T::Integer)?, b.meeting(T::Integer)?),
            (_, true) if op == A::Add && a.data_type == T::Date => (a, b.meeting(T::Integer)?),
            _ => meet(a, b)?,
        };
        let (left, right) = (a.data_type, b.data_type);
        let node =
            |a: Self, b: Self, to| Self::folded(ExprKind::Arithmetic(op, a.into(), b.into()), to);
        match (left, op, right) {
            _ if left.is_integer() && right.is_integer() => node(a, b, T::BigInt),
            (T::Date, A::Subtract, T::Date) => node(a, b, T::BigInt),
            (T::Date, A::Add | A::Subtract, _) if right.is_integer() => node(a, b, T::Date),
            (_, A::Add, T::Date) if left.is_integer() => node(a, b, T::Date),
            _ if !left.is_numeric() || !right.is_numeric() => Err(no_operator(left, op, right)),
            (T::Double, ..) | (.., T::Double) | (_, A::Divide, _)
                if a.is_exact() && b.is_exact() =>
            {
                Self::exactly(ExprKind::Arithmetic(op, a.into(), b.into()), T::Double)
            }
            (T::Double, ..) | (.., T::Double) => {
                node(a.cast(T::Double)?, b.cast(T::Double)?, T::Double)
            }
            (_, A::Multiply, _) => {
                let (whole, scale) =
                    (a.whole_digits() + b.whole_digits(), left.scale() + right.scale());
                if scale > MAX_DECIMAL_DIGITS {
                    let message = format!(
                        "{left} * {right} has over {MAX_DECIMAL_DIGITS} places; round an operand or cast it to DOUBLE"
                    );
                    return Err(Error::new(ErrorCode::OutOfRange, message));
                }
                node(a, b, decimal(whole, scale))
            }
            _ => {
                let whole = a.whole_digits().max(b.whole_digits()) + 1;
                let to = decimal(whole, left.scale().max(right.scale()));
                node(a.widen(to)?, b.widen(to)?, to)
            }
        }
    }

    pub(super) fn whole_digits(&self) -> u8 {
        self.precision().saturating_sub(self.data_type.scale())
    }

    /// `-self`
    pub fn negate(self) -> Result<Self> {
        self.signed(Function::Negate, "the minus sign")
    }

    /// A function that may change a number's sign, and nothing else.
    pub(super) fn signed(self, function: Function, name: &str) -> Result<Self> {
        let number = self.numeric(name)?;
        let to = if number.data_type.is_integer() { DataType::BigInt } else { number.data_type };
        Self::keeping_exact(ExprKind::Call(function, vec![number]), to)
    }

    /// A date or timestamp plus an interval, which is a timestamp.
    pub fn shift(self, interval: Interval) -> Result<Self> {
        let time = self.timestamp("adding an interval")?;
        Self::folded(ExprKind::Call(Function::Shift(interval), vec![time]), DataType::Timestamp)
    }

    /// The start of the bin that holds `source`, where bins are `stride` long and one starts at
    /// `origin`: by default 2000-01-03, a Monday.
    pub fn date_bin(stride: Interval, source: Self, origin: Option<Self>) -> Result<Self> {
        if stride.months != 0 || stride.micros <= 0 {
            return Err(Error::invalid(
                "date_bin needs a positive interval without months or years; for those use date_trunc",
            ));
        }
        let source = source.timestamp("date_bin")?;
        let origin = origin.map(|origin| origin.timestamp("date_bin")).transpose()?;
        let origin_micros = match origin.as_ref().map(Self::as_literal) {
            None => DEFAULT_ORIGIN_MICROS,
            Some(Some(Value::Int(micros))) => *micros as i64,
            Some(Some(_)) => return Self::null().cast(DataType::Timestamp),
            Some(None) => {
                return Err(Error::new(
                    ErrorCode::Unsupported,
                    "the origin of date_bin must be a constant",
                ));
            }
        };
        let function = Function::DateBin { stride_micros: stride.micros, origin_micros };
        Self::folded(ExprKind::Call(function, vec![source]), DataType::Timestamp)
    }

    /// Checks that it is a number, as `user` needs.
    pub(super) fn numeric(self, user: &str) -> Result<Self> {
        let number = self.meeting(DataType::Integer)?;
        match number.data_type {
            data_type if data_type.is_numeric() => Ok(number),
            other => Err(mismatch(format!("{user} needs a number, not {other}"))),
        }
    }

    /// A date or timestamp, as `user` needs, converted to a timestamp.
    pub(super) fn timestamp(self, user: &str) -> Result<Self> {
        if self.is_untyped() || self.data_type.is_temporal() {
            return self.cast(DataType::Timestamp);
        }
        Err(mismatch(format!("{user} needs a DATE or TIMESTAMP, not {}", self.data_type)))
    }
}

fn no_operator(left: DataType, op: ArithmeticOp, right: DataType) -> Error {
    let cure = match (left.is_temporal(), right.is_temporal()) {
        (true, true) => "for the time between them, write date_diff('second', earlier, later)",
        (true, false) | (false, true) => "to move a time, add an interval such as INTERVAL '1 day'",
        _ if op == ArithmeticOp::Add && left == DataType::Text => "to join text, write ||",
        _ => "cast the operands to numbers",
    };
    mismatch(format!("there is no {left} {op} {right}; {cure}"))
}
