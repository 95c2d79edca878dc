//! Operators, tests and `CASE`.

use pcube_model::{ArithmeticOp, CompareOp, DataType, Error, Expr, Result, Value};
use sqlparser::ast::{self, BinaryOperator, CaseWhen, InTarget, UnaryOperator};

use super::{Binder, unsupported_expression};
use crate::{
    errors::{unsupported, unsupported_but},
    limits::{MAX_IN_LIST, at_most},
};

impl Binder<'_> {
    pub(super) fn unary(&mut self, op: UnaryOperator, operand: &ast::Expr) -> Result<Expr> {
        match op {
            // Moved inside, NOT would turn one key of a grouping set into a test of another.
            UnaryOperator::Not
                if self.has_subtotals && matches!(self.row_clause, None | Some("GROUP BY")) =>
            {
                Expr::compare(CompareOp::Eq, self.condition(operand, "NOT")?, Expr::boolean(false))
            }
            UnaryOperator::Not => self.condition(operand, "NOT")?.logical_not(),
            UnaryOperator::Minus => self.expr(operand)?.negate(),
            UnaryOperator::Plus => match self.expr(operand)? {
                number if number.data_type.is_numeric() => Ok(number),
                other => other.negate()?.negate(),
            },
            _ => Err(unsupported(format!("the operator {op}"))),
        }
    }

    /// A condition that may hold aggregates.
    pub(crate) fn condition(&mut self, written: &ast::Expr, clause: &str) -> Result<Expr> {
        let condition = self.expr(written)?.condition(clause)?;
        self.context.infer(written, DataType::Boolean);
        Ok(condition)
    }

    /// A run of `AND`s or of `OR`s, which leans left and may be far too long to recurse along.
    pub(super) fn chain(&mut self, connective: &BinaryOperator, whole: &ast::Expr) -> Result<Expr> {
        let (mut operands, mut first) = (Vec::new(), whole);
        while let ast::Expr::BinaryOp { left, op, right } = first
            && op == connective
        {
            operands.push(&**right);
            first = left;
        }
        operands.push(first);
        let (name, deciding, connect): (_, _, fn(_) -> _) = match connective {
            BinaryOperator::And => ("AND", Expr::boolean(false), Expr::and),
            _ => ("OR", Expr::boolean(true), Expr::or),
        };
        let mut is_decided = false;
        let operands = operands.into_iter().rev().map(|written| {
            let operand = self.branch(is_decided, |binder| binder.condition(written, name))?;
            is_decided |= operand == deciding;
            Ok(operand)
        });
        connect(operands.collect::<Result<_>>()?)
    }

    pub(super) fn binary(
        &mut self,
        left: &ast::Expr,
        op: &BinaryOperator,
        right: &ast::Expr,
    ) -> Result<Expr> {
        use BinaryOperator as B;
        if let Some(shifted) = self.shift(left, op, right)? {
            return Ok(shifted);
        }
        let (a, b) = self.pair(left, right)?;
        let arithmetic = |op, a, b| {
            self.build(vec![a, b], |mut both| Expr::arithmetic(op, both.remove(0), both.remove(0)))
        };
        match op {
            B::Plus => arithmetic(ArithmeticOp::Add, a, b),
            B::Minus => arithmetic(ArithmeticOp::Subtract, a, b),
            B::Multiply => arithmetic(ArithmeticOp::Multiply, a, b),
            B::Divide => {
                let (a, b) = self.division(left).max(self.division(right)).prepare(a, b)?;
                arithmetic(ArithmeticOp::Divide, a, b)
            }
            B::Modulo => arithmetic(ArithmeticOp::Remainder, a, b),
            B::Eq => Expr::compare(CompareOp::Eq, a, b),
            B::NotEq => Expr::compare(CompareOp::Ne, a, b),
            B::Lt => Expr::compare(CompareOp::Lt, a, b),
            B::LtEq => Expr::compare(CompareOp::Le, a, b),
            B::Gt => Expr::compare(CompareOp::Gt, a, b),
            B::GtEq => Expr::compare(CompareOp::Ge, a, b),
            B::StringConcat => a.concat(b),
            B::PGExp => self.build(vec![a, b], |both| Expr::call("power", both)),
            B::PGRegexMatch | B::PGRegexIMatch | B::PGRegexNotMatch | B::PGRegexNotIMatch => {
                Err(unsupported_but("a regular expression", "use LIKE"))
            }
            _ => Err(unsupported(format!("the operator {op}"))),
        }
    }

    /// A time plus or minus an interval, if that is what the operator makes.
    fn shift(
        &mut self,
        left: &ast::Expr,
        op: &BinaryOperator,
        right: &ast::Expr,
    ) -> Result<Option<Expr>> {
        let (time, interval) = match op {
            BinaryOperator::Minus => {
                (left, self.interval(right)?.map(|span| span.negate()).transpose()?)
            }
            BinaryOperator::Plus => match self.interval(right)? {
                None => (right, self.interval(left)?),
                interval => (left, interval),
            },
            _ => return Ok(None),
        };
        let Some(interval) = interval else { return Ok(None) };
        let shifted = self.expr(time)?.shift(interval)?;
        self.context.infer(time, DataType::Timestamp);
        Ok(Some(shifted))
    }

    /// Two operands, either of which gives its type to the other if that is a parameter.
    fn pair(&mut self, left: &ast::Expr, right: &ast::Expr) -> Result<(Expr, Expr)> {
        let a = self.expr(left)?;
        let b = self.beside(&a, right)?;
        self.context.infer(left, b.data_type);
        Ok((a, b))
    }

    fn beside(&mut self, other: &Expr, written: &ast::Expr) -> Result<Expr> {
        let expr = self.expr(written)?;
        self.context.infer(written, other.data_type);
        Ok(expr)
    }

    /// The tests that are spelled with words, each of which has a form with `NOT`.
    pub(super) fn test(&mut self, written: &ast::Expr) -> Result<Expr> {
        use ast::Expr as W;
        let (test, negated) = match written {
            W::Between { expr, negated, low, high } => (self.between(expr, low, high)?, *negated),
            W::In { expr, target: InTarget::List(list), negated, global: false } => {
                (self.among(expr, list)?, *negated)
            }
            W::Like { negated, any: false, expr, pattern, escape_char }
            | W::ILike { negated, any: false, expr, pattern, escape_char } => {
                let escape = self.escape(escape_char.as_deref())?;
                let ignore_case = matches!(written, W::ILike { .. });
                (self.expr(expr)?.like(self.expr(pattern)?, escape, ignore_case)?, *negated)
            }
            W::IsNull(operand) => (self.expr(operand)?.is_null(), false),
            W::IsNotNull(operand) => (self.expr(operand)?.is_null(), true),
            W::IsUnknown(operand) => (self.condition(operand, "IS UNKNOWN")?.is_null(), false),
            W::IsNotUnknown(operand) => (self.condition(operand, "IS UNKNOWN")?.is_null(), true),
            W::IsTrue(operand) => (self.is(operand, true)?, false),
            W::IsNotTrue(operand) => (self.is(operand, true)?, true),
            W::IsFalse(operand) => (self.is(operand, false)?, false),
            W::IsNotFalse(operand) => (self.is(operand, false)?, true),
            W::IsDistinctFrom(left, right) => (self.distinct(left, right)?, false),
            W::IsNotDistinctFrom(left, right) => (self.distinct(left, right)?, true),
            _ => return Err(unsupported_expression(written)),
        };
        if negated { test.logical_not() } else { Ok(test) }
    }

    fn between(&mut self, operand: &ast::Expr, low: &ast::Expr, high: &ast::Expr) -> Result<Expr> {
        let (operand, low) = self.pair(operand, low)?;
        let high = self.beside(&operand, high)?;
        self.context.charge(&operand, 1)?;
        operand.between(low, high)
    }

    fn among(&mut self, operand: &ast::Expr, list: &[ast::Expr]) -> Result<Expr> {
        at_most(MAX_IN_LIST, list.len(), "values in an IN list")?;
        let operand = self.expr(operand)?;
        let list =
            list.iter().map(|item| self.beside(&operand, item)).collect::<Result<Vec<_>>>()?;
        let is_tested_alone =
            |item: &Expr| item.as_literal().is_none() || operand.as_fraction().is_some();
        self.context.charge(&operand, list.iter().filter(|item| is_tested_alone(item)).count())?;
        operand.in_list(list)
    }

    fn escape(&mut self, written: Option<&ast::Expr>) -> Result<Option<char>> {
        let Some(written) = written else { return Ok(Some('\\')) };
        match self.constant(written, DataType::Text, "ESCAPE")? {
            Value::Text(text) if text.chars().nth(1).is_none() => Ok(text.chars().next()),
            _ if self.context.stand_in(written).is_some() => Ok(None),
            _ => Err(Error::invalid(format!("ESCAPE takes one character or none, not {written}"))),
        }
    }

    fn is(&mut self, operand: &ast::Expr, truth: bool) -> Result<Expr> {
        let condition = self.condition(operand, if truth { "IS TRUE" } else { "IS FALSE" })?;
        let test = if truth { condition } else { condition.logical_not()? };
        Expr::call("coalesce", vec![test, Expr::boolean(false)])
    }

    fn distinct(&mut self, left: &ast::Expr, right: &ast::Expr) -> Result<Expr> {
        let (a, b) = self.pair(left, right)?;
        self.context.charge(&a, 1).and(self.context.charge(&b, 1))?;
        a.is_distinct_from(b)
    }

    pub(super) fn case(
        &mut self,
        subject: Option<&ast::Expr>,
        branches: &[CaseWhen],
        otherwise: Option<&ast::Expr>,
    ) -> Result<Expr> {
        let subject = subject.map(|subject| self.expr(subject)).transpose()?;
        let mut bound = Vec::with_capacity(branches.len());
        let mut is_decided = false;
        for CaseWhen { condition, result } in branches {
            let condition =
                self.branch(is_decided, |binder| binder.when(subject.as_ref(), condition))?;
            let is_taken = condition == Expr::boolean(true);
            let is_ruled_out = is_decided || condition.is_constant() && !is_taken;
            bound.push((condition, self.branch(is_ruled_out, |binder| binder.expr(result))?));
            is_decided |= is_taken;
        }
        let last = otherwise.map(|written| self.branch(is_decided, |binder| binder.expr(written)));
        let case = Expr::case(bound, last.transpose()?)?;
        for result in branches.iter().map(|branch| &branch.result).chain(otherwise) {
            self.context.infer(result, case.data_type);
        }
        Ok(case)
    }

    fn when(&mut self, subject: Option<&Expr>, written: &ast::Expr) -> Result<Expr> {
        let Some(subject) = subject else { return self.condition(written, "WHEN") };
        self.context.charge(subject, 1)?;
        Expr::compare(CompareOp::Eq, subject.clone(), self.beside(subject, written)?)
    }
}
