//! Conversions: those asked for, and those that make operands meet.

use super::mismatch;
use crate::{DataType, Expr, ExprKind, Function, MAX_DECIMAL_DIGITS, Result, Value, cast::no_cast};

impl Expr {
    /// `CAST(self AS to)`. As in PostgreSQL, a double gives a decimal 15 of its digits, so that the
    /// error in its last place does not decide how a half is rounded.
    pub fn convert(self, to: DataType) -> Result<Self> {
        let is_double = self.data_type == DataType::Double && !self.is_exact();
        if is_double && matches!(to, DataType::Decimal { .. }) {
            return Self::folded(
                ExprKind::Call(Function::Significant, vec![self]),
                DataType::Double,
            )?
            .cast(to);
        }
        self.cast(to)
    }

    /// Its value in that type, as nearly as the type can hold it.
    pub fn cast(self, to: DataType) -> Result<Self> {
        match self.data_type {
            _ if self.as_fraction().is_some() && to.is_exact_number() => {
                Self::exactly(ExprKind::Cast(self.into()), to)
            }
            _ if self.as_fraction().is_some() && to == DataType::Double => match self.source() {
                Some(double) if double.data_type == to => Ok(double.clone()),
                _ => Self::folded(ExprKind::Cast(self.into()), to),
            },
            from if from == to => Ok(self),
            from if from.casts_to(to) => Self::folded(ExprKind::Cast(self.into()), to),
            from => Err(no_cast(from, to)),
        }
    }

    /// Converted for storing in a column of that type, which allows less than `CAST` does.
    pub fn assign(self, to: DataType) -> Result<Self> {
        let from = self.data_type;
        if self.is_untyped() || to == DataType::Text || common_type(from, to).is_some() {
            return self.convert(to);
        }
        let cure =
            if from.casts_to(to) { format!("; write CAST(... AS {to})") } else { String::new() };
        Err(mismatch(format!("a {to} column cannot take a value of type {from}{cure}")))
    }

    /// Checks that it can be the condition of `clause`.
    pub fn condition(self, clause: &str) -> Result<Self> {
        if self.is_untyped() || self.data_type == DataType::Boolean {
            return self.cast(DataType::Boolean);
        }
        Err(mismatch(format!("{clause} needs a BOOLEAN condition, not {}", self.data_type)))
    }

    /// Gives an untyped constant the type that it meets. A number keeps all of its own places.
    pub(super) fn meeting(self, other: DataType) -> Result<Self> {
        match self.as_literal() {
            Some(Value::Text(text)) if other.is_exact_number() => {
                Self::number(text.trim_ascii()).or_else(|_| self.cast(other))
            }
            _ if self.is_untyped() => self.cast(other),
            _ => Ok(self),
        }
    }

    /// The type that it offers to an untyped constant. Beside a fraction, a number stays exact.
    pub(super) fn offered_type(&self) -> DataType {
        if self.as_fraction().is_some() { DataType::Integer } else { self.data_type }
    }

    /// Converted to a type that holds all of its values, unless they are held alike already.
    pub(super) fn widen(self, to: DataType) -> Result<Self> {
        let from = self.data_type;
        let alike = from.is_exact_number() && to.is_exact_number() && from.scale() == to.scale();
        if alike && self.as_literal().is_none() { Ok(self) } else { self.cast(to) }
    }

    /// The most digits that an exact number has, before and after its point.
    pub(super) fn precision(&self) -> u8 {
        match self.as_literal() {
            Some(Value::Int(int)) => digits(*int).max(self.data_type.scale()),
            _ => precision(self.data_type),
        }
    }
}

/// Gives each untyped constant of a pair the other's type.
pub(super) fn meet(a: Expr, b: Expr) -> Result<(Expr, Expr)> {
    let a = a.meeting(b.offered_type())?;
    let b = b.meeting(a.offered_type())?;
    Ok((a, b))
}

/// Converts the alternatives of `construct` to one type.
pub(super) fn unify(construct: &str, all: Vec<Expr>) -> Result<(Vec<Expr>, DataType)> {
    let common = |all: &[Expr]| {
        let mut types = all.iter().filter(|expr| !expr.is_untyped()).map(|expr| expr.data_type);
        let first = types.next().unwrap_or(DataType::Text);
        types.try_fold(first, |a, b| {
            common_type(a, b).ok_or_else(|| {
                mismatch(format!("{construct} cannot mix {a} and {b}; cast one of them"))
            })
        })
    };
    let typed = common(&all)?;
    if typed == DataType::Double && all.iter().all(|expr| expr.is_exact() || expr.is_untyped()) {
        let numbers = all.iter().map(|expr| expr.clone().meeting(DataType::Integer));
        if let Ok(numbers) = numbers.collect::<Result<Vec<_>>>()
            && numbers.iter().all(Expr::is_exact)
        {
            return Ok((
                numbers.into_iter().map(Expr::into_fraction).collect::<Result<_>>()?,
                typed,
            ));
        }
    }
    let all = all.into_iter().map(|expr| expr.meeting(typed)).collect::<Result<Vec<_>>>()?;
    let data_type = common(&all)?;
    Ok((all.into_iter().map(|expr| expr.cast(data_type)).collect::<Result<_>>()?, data_type))
}

/// The type that holds the values of both, as far as one can.
pub(super) fn common_type(a: DataType, b: DataType) -> Option<DataType> {
    Some(match (a, b) {
        _ if a == b => a,
        _ if a.is_temporal() && b.is_temporal() => DataType::Timestamp,
        _ if !a.is_numeric() || !b.is_numeric() => return None,
        (DataType::Double, _) | (_, DataType::Double) => DataType::Double,
        _ if a.is_integer() && b.is_integer() => std::cmp::max_by_key(a, b, |&int| precision(int)),
        _ => {
            let whole = |number: DataType| precision(number).saturating_sub(number.scale());
            decimal(whole(a).max(whole(b)), a.scale().max(b.scale()))
        }
    })
}

/// The decimal with so many digits before and after its point, or as many before as there can be.
pub(super) fn decimal(whole_digits: u8, scale: u8) -> DataType {
    DataType::Decimal { precision: (whole_digits + scale).clamp(1, MAX_DECIMAL_DIGITS), scale }
}

fn precision(data_type: DataType) -> u8 {
    data_type.int_range().map_or(0, |(_, most)| digits(most))
}

pub(super) fn digits(int: i128) -> u8 {
    int.unsigned_abs().checked_ilog10().unwrap_or(0) as u8 + 1
}
