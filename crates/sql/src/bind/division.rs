//! How `/` treats the integers that are no integers in PostgreSQL.
//!
//! `EXTRACT(month FROM d)` and `round(k, 2)` have integer types here, and there are `NUMERIC`. The
//! difference shows when they are divided, and goes by how an operand is written, not by its type.

use pcube_model::{DataType, Expr, Result};
use sqlparser::ast::{self, BinaryOperator};

use super::{Binder, Call};
use crate::names;

/// How PostgreSQL divides a number. Of two that meet, the later decides.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Division {
    /// As its type here says, so an integer's quotient is truncated.
    Truncating,
    /// As a `NUMERIC`.
    Exact,
    /// As a double.
    Floating,
}

impl Division {
    /// Converts the operands of `/`, if as they are they would give a truncated quotient.
    pub(super) fn prepare(self, a: Expr, b: Expr) -> Result<(Expr, Expr)> {
        let to = match self {
            _ if !a.data_type.is_integer() && !b.data_type.is_integer() => return Ok((a, b)),
            _ if [&a, &b].iter().any(|n| n.data_type.is_numeric() && !n.data_type.is_integer()) => {
                return Ok((a, b));
            }
            Self::Truncating => return Ok((a, b)),
            Self::Exact => DataType::Decimal { precision: 19, scale: 0 },
            Self::Floating => DataType::Double,
        };
        Ok(if a.data_type.is_integer() { (a.cast(to)?, b) } else { (a, b.cast(to)?) })
    }
}

impl Binder<'_> {
    /// How an expression that has been bound without error divides.
    pub(crate) fn division(&self, written: &ast::Expr) -> Division {
        use {BinaryOperator as B, ast::Expr as W};
        match written {
            W::Extract { .. } => Division::Exact,
            W::Nested(inner) | W::UnaryOp { expr: inner, .. } => self.division(inner),
            W::BinaryOp { left, op: B::Plus | B::Minus | B::Multiply | B::Modulo, right } => {
                self.finest([&**left, &**right])
            }
            W::Case { conditions, else_result, .. } => self
                .finest(conditions.iter().map(|when| &when.result).chain(else_result.as_deref())),
            W::Function(function) if let Ok(call) = Call::new(function) => self.of_call(&call),
            W::Identifier(name) => {
                let columns = self.fields().iter().map(|field| field.name.as_str());
                let outputs = self.outputs.iter().map(|output| output.name.as_str());
                match (names::position(name, columns), names::position(name, outputs)) {
                    (Ok(None), Ok(Some(output))) => self.output_divisions[output],
                    _ => Division::Truncating,
                }
            }
            _ => Division::Truncating,
        }
    }

    fn finest<'w>(&self, all: impl IntoIterator<Item = &'w ast::Expr>) -> Division {
        all.into_iter().map(|each| self.division(each)).max().unwrap_or(Division::Truncating)
    }

    fn of_call(&self, call: &Call) -> Division {
        match (call.name.as_str(), &call.arguments[..]) {
            ("extract", _) | ("round" | "trunc", [_, _]) => Division::Exact,
            ("date_part", _) => Division::Floating,
            // Given an integer, PostgreSQL picks the form of these that takes a double.
            ("round" | "trunc" | "floor" | "ceil" | "ceiling" | "sign", [number]) => {
                match self.division(number) {
                    Division::Truncating => Division::Floating,
                    finer => finer,
                }
            }
            ("mode" | "percentile_disc", _) if let [order] = call.within_group => {
                self.division(&order.expr)
            }
            ("sum" | "min" | "max" | "mode" | "quantile_disc", [value, ..]) => self.division(value),
            ("abs" | "mod" | "coalesce" | "ifnull" | "nullif" | "greatest" | "least", all)
            | ("if", [_, all @ ..]) => self.finest(all.iter().copied()),
            _ => Division::Truncating,
        }
    }
}
