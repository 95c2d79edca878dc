//! Constants, casts and intervals.

use pcube_model::{CompareOp, DataType, Error, Expr, Interval, MAX_DECIMAL_DIGITS, Result, Value};
use sqlparser::ast::{self, BinaryOperator, CastKind, UnaryOperator};

use super::Binder;
use crate::{
    errors::{unsupported, unsupported_but},
    syntax::types,
};

/// What a double becomes when cast to a `NUMERIC` of no stated size.
const ANY_DECIMAL: DataType = DataType::Decimal { precision: MAX_DECIMAL_DIGITS, scale: 15 };

impl Binder<'_> {
    pub(super) fn literal(&self, written: &ast::Value) -> Result<Expr> {
        use ast::Value as W;
        match written {
            W::Number(digits, false) if digits.contains('_') => {
                Expr::number(&digits.replace('_', ""))
            }
            W::Number(digits, false) => Expr::number(digits),
            W::SingleQuotedString(text)
            | W::EscapedStringLiteral(text)
            | W::UnicodeStringLiteral(text)
            | W::NationalStringLiteral(text) => Ok(Expr::text(text)),
            W::DollarQuotedString(text) => Ok(Expr::text(&text.value)),
            W::Boolean(truth) => Ok(Expr::boolean(*truth)),
            W::Null => Ok(Expr::null()),
            W::Placeholder(name) => self.context.parameter(name),
            _ => Err(unsupported(format!("the constant {written}"))),
        }
    }

    pub(super) fn typed_literal(&mut self, typed: &ast::TypedString) -> Result<Expr> {
        self.cast(&CastKind::Cast, &ast::Expr::Value(typed.value.clone()), &typed.data_type)
    }

    pub(super) fn cast(
        &mut self,
        kind: &CastKind,
        operand: &ast::Expr,
        to: &ast::DataType,
    ) -> Result<Expr> {
        if !matches!(kind, CastKind::Cast | CastKind::DoubleColon) {
            return Err(unsupported_but("TRY_CAST", "guard a CAST with CASE"));
        }
        if let ast::DataType::Varchar(Some(_)) | ast::DataType::CharacterVarying(Some(_)) = to {
            return Err(unsupported_but(
                format!("a cast to {to}"),
                "use TEXT, and left() to cut it",
            ));
        }
        let value = self.expr(operand)?;
        let to = match (types::resolve(to)?, value.as_literal()) {
            (Some(to), _) => to,
            (None, Some(Value::Text(digits))) => return Expr::number(digits.trim()),
            (None, _) => match value.data_type {
                decimal @ DataType::Decimal { .. } => decimal,
                other if other.is_integer() => DataType::Decimal { precision: 19, scale: 0 },
                _ => ANY_DECIMAL,
            },
        };
        self.context.infer(operand, to);
        self.build(vec![value], |mut only| only.remove(0).convert(to))
    }

    pub(super) fn at_time_zone(&mut self, time: &ast::Expr, zone: &ast::Expr) -> Result<Expr> {
        match self.constant(zone, DataType::Text, "AT TIME ZONE")? {
            Value::Text(name) if name.eq_ignore_ascii_case("UTC") => {
                self.expr(time)?.cast(DataType::Timestamp)
            }
            _ => Err(unsupported_but(
                format!("time zone {zone}"),
                "add an INTERVAL to shift from UTC",
            )),
        }
    }

    /// The expression's value, if it is an interval. Those are constants, and have no type.
    pub(crate) fn interval(&mut self, written: &ast::Expr) -> Result<Option<Interval>> {
        use ast::Expr as W;
        self.deeper(|binder| match written {
            W::Interval(ast::Interval {
                value,
                leading_field,
                leading_precision: None,
                last_field: None,
                fractional_seconds_precision: None,
            }) => binder.interval_of(value, leading_field.as_ref()).map(Some),
            W::Interval(_) => Err(unsupported_but(written, "write INTERVAL '1 day 6 hours'")),
            W::Cast {
                expr,
                data_type: ast::DataType::Interval { fields: None, precision: None },
                ..
            } => binder.interval_of(expr, None).map(Some),
            W::Nested(inner) => binder.interval(inner),
            W::UnaryOp { op: UnaryOperator::Minus, expr } => {
                binder.interval(expr)?.map(Interval::negate).transpose()
            }
            W::BinaryOp { left, op: BinaryOperator::Multiply, right } => {
                match (binder.interval(left)?, binder.interval(right)?) {
                    (Some(interval), None) => binder.multiple(interval, right).map(Some),
                    (None, Some(interval)) => binder.multiple(interval, left).map(Some),
                    _ => Ok(None),
                }
            }
            _ => Ok(None),
        })
    }

    fn interval_of(
        &mut self,
        amount: &ast::Expr,
        unit: Option<&ast::DateTimeField>,
    ) -> Result<Interval> {
        match (self.constant(amount, DataType::Text, "INTERVAL")?, unit) {
            (Value::Text(text), None) => Interval::parse(&text),
            (Value::Text(text), Some(unit)) => Interval::parse(&format!("{text} {unit}")),
            _ if self.context.stand_in(amount).is_some() => Interval::parse("1 day"),
            _ => Err(Error::invalid("an INTERVAL cannot be NULL")),
        }
    }

    fn multiple(&mut self, interval: Interval, factor: &ast::Expr) -> Result<Interval> {
        match self.whole_number(factor, "a multiple of an INTERVAL")? {
            Some(factor) => interval.times(factor),
            None if self.context.stand_in(factor).is_some() => Ok(interval),
            None => Err(Error::invalid("an INTERVAL cannot be multiplied by NULL")),
        }
    }

    /// A constant that must not be rounded. `None` for NULL.
    pub(crate) fn whole_number(
        &mut self,
        written: &ast::Expr,
        clause: &'static str,
    ) -> Result<Option<i64>> {
        let number = self.row_expr(written, clause)?;
        self.context.infer(written, DataType::BigInt);
        let is_whole = |whole: &Expr| {
            Expr::compare(CompareOp::Eq, whole.clone(), number.clone()) == Ok(Expr::boolean(true))
        };
        match number.clone().assign(DataType::BigInt) {
            Ok(whole) if whole.as_literal() == Some(&Value::Null) => Ok(None),
            Ok(whole)
                if let (Some(&Value::Int(int)), true) = (whole.as_literal(), is_whole(&whole)) =>
            {
                Ok(i64::try_from(int).ok())
            }
            _ => Err(Error::invalid(format!(
                "{clause} takes a constant whole number, not {written}"
            ))),
        }
    }
}
