//! Expressions over the catalog, whose values are only ever booleans, integers and text.

use std::{cmp::Ordering, slice};

use pcube_model::{DataType, Error, Result, Value};
use regex::RegexBuilder;
use sqlparser::ast::{self, BinaryOperator as Op, CaseWhen, Expr, InTarget, Query, UnaryOperator};

use super::{
    functions,
    relations::table_oid,
    scope::Scope,
    values::{coerce, refuse, text},
};
use crate::postgres::syntax;

/// What compiling a pattern costs, in steps.
const PATTERN_WORK: usize = 200;
const PATTERN_BYTES: usize = 1 << 18;

impl Scope<'_> {
    pub fn holds(&self, condition: Option<&Expr>) -> Result<bool> {
        condition.map_or(Ok(true), |condition| Ok(truth(self.eval(condition)?)? == Some(true)))
    }

    pub fn eval(&self, expr: &Expr) -> Result<Value> {
        self.context.nested(|| match expr {
            Expr::Identifier(name) => match functions::is_about_session(&syntax::name(name)) {
                true => self.builtin(&syntax::name(name), &[]),
                false => Ok(self.column(slice::from_ref(name))?.0),
            },
            Expr::CompoundIdentifier(path) => Ok(self.column(path)?.0),
            Expr::Value(literal) => self.literal(&literal.value),
            Expr::Nested(expr) | Expr::Collate { expr, .. } => self.eval(expr),
            Expr::Cast { expr, data_type, .. } => self.cast(self.eval(expr)?, data_type),
            Expr::Function(call) => self.call(call),
            Expr::Subquery(query) => {
                Ok(self.first_column(query)?.into_iter().next().unwrap_or(Value::Null))
            }
            Expr::Case { operand, conditions, else_result, .. } => {
                self.case(operand.as_deref(), conditions, else_result.as_deref())
            }
            Expr::UnaryOp { op: UnaryOperator::Minus, expr } => {
                arithmetic(Value::Int(0), &Op::Minus, self.eval(expr)?)
            }
            Expr::BinaryOp { left, op: op @ (Op::Plus | Op::Minus), right } => {
                arithmetic(self.eval(left)?, op, self.eval(right)?)
            }
            Expr::BinaryOp { left, op: Op::StringConcat, right } => {
                let Some(left) = text(self.eval(left)?) else { return Ok(Value::Null) };
                let joined = text(self.eval(right)?).map(|right| left + &right);
                self.context.spend(joined.as_ref().map_or(0, String::len))?;
                Ok(joined.as_deref().map_or(Value::Null, Value::from))
            }
            _ => Ok(self.predicate(expr)?.map_or(Value::Null, Value::from)),
        })
    }

    /// A test in three-valued logic.
    fn predicate(&self, expr: &Expr) -> Result<Option<bool>> {
        let unless = |negated: &bool, truth: Option<bool>| truth.map(|truth| truth != *negated);
        Ok(match expr {
            Expr::IsNull(expr) => Some(self.eval(expr)?.is_null()),
            Expr::IsNotNull(expr) => Some(!self.eval(expr)?.is_null()),
            Expr::UnaryOp { op: UnaryOperator::Not, expr } => {
                unless(&true, truth(self.eval(expr)?)?)
            }
            Expr::BinaryOp { left, op: Op::And, right } => self.connect(left, right, false)?,
            Expr::BinaryOp { left, op: Op::Or, right } => self.connect(left, right, true)?,
            Expr::BinaryOp { left, op, right } => {
                self.compare(self.eval(left)?, op, self.eval(right)?)?
            }
            Expr::Exists { subquery, negated } => {
                Some(self.query(subquery)?.rows.is_empty() == *negated)
            }
            Expr::Like { expr: text, pattern, negated, escape_char, any: false }
            | Expr::ILike { expr: text, pattern, negated, escape_char, any: false } => {
                let ignore_case = matches!(expr, Expr::ILike { .. });
                unless(negated, self.like(text, pattern, escape_char.as_deref(), ignore_case)?)
            }
            Expr::In { expr, target: InTarget::List(list), negated, .. } => {
                unless(negated, self.any(expr, &Op::Eq, self.eval_all(list)?)?)
            }
            Expr::In { expr, target: InTarget::Subquery(query), negated, .. } => {
                unless(negated, self.any(expr, &Op::Eq, self.first_column(query)?)?)
            }
            Expr::AnyOp { left, compare_op, right, .. } => match &**right {
                Expr::Array(array) => self.any(left, compare_op, self.eval_all(&array.elem)?)?,
                _ => return Err(refuse(right)),
            },
            _ => return Err(refuse(expr)),
        })
    }

    /// The type of a result's column, to which its values are then coerced.
    pub fn type_of(&self, expr: &Expr) -> DataType {
        let column = |path| Ok(self.column(path)?.1);
        let found = self.context.nested(|| match expr {
            Expr::Identifier(name) => column(slice::from_ref(name)),
            Expr::CompoundIdentifier(path) => column(path),
            Expr::Nested(expr) | Expr::Collate { expr, .. } => Ok(self.type_of(expr)),
            Expr::Case { conditions, .. } => Ok(self.type_of(&conditions[0].result)),
            Expr::Cast { data_type, .. } => Ok(cast_type(data_type)),
            Expr::Function(call) => Ok(self.type_of_call(call)),
            Expr::Subquery(query) => {
                let columns = Scope { wants_rows: false, ..*self }.query(query)?.columns;
                Ok(columns.first().map_or(DataType::Text, |column| column.data_type))
            }
            Expr::Value(literal) => Ok(match literal.value {
                ast::Value::Boolean(_) => DataType::Boolean,
                ast::Value::Number(..) => DataType::BigInt,
                _ => DataType::Text,
            }),
            Expr::UnaryOp { op: UnaryOperator::Minus, .. }
            | Expr::BinaryOp { op: Op::Plus | Op::Minus, .. } => Ok(DataType::BigInt),
            Expr::BinaryOp { op: Op::StringConcat, .. } => Ok(DataType::Text),
            _ => Ok(DataType::Boolean),
        });
        // Whatever is wrong with it is reported if a row reaches it.
        found.unwrap_or(DataType::Text)
    }

    pub fn eval_all<'q>(&self, exprs: impl IntoIterator<Item = &'q Expr>) -> Result<Vec<Value>> {
        exprs.into_iter().map(|expr| self.eval(expr)).collect()
    }

    fn first_column(&self, query: &Query) -> Result<Vec<Value>> {
        Ok(self.query(query)?.rows.into_iter().filter_map(|row| row.into_iter().next()).collect())
    }

    fn literal(&self, literal: &ast::Value) -> Result<Value> {
        use ast::Value as Literal;
        match literal {
            Literal::Null => Ok(Value::Null),
            Literal::Boolean(truth) => Ok((*truth).into()),
            Literal::Number(digits, _) => Value::parse(digits, DataType::BigInt),
            Literal::SingleQuotedString(text) | Literal::EscapedStringLiteral(text) => {
                Ok(text.as_str().into())
            }
            Literal::Placeholder(name) => parameter_number(name)
                .and_then(|number| self.context.parameters.get(number - 1))
                .map(|parameter| parameter.value.clone())
                .ok_or_else(|| Error::invalid(format!("there is no parameter {name}"))),
            _ => Err(refuse(literal)),
        }
    }

    fn cast(&self, value: Value, to: &ast::DataType) -> Result<Value> {
        let tables = self.context.tables;
        match (type_name(to).as_str(), value) {
            ("regclass", Value::Text(name)) => {
                let name = name.trim_start_matches("public.").trim_matches('"');
                let table = tables.iter().find(|table| table.name == name);
                Ok(table.map_or(Value::Null, |table| table_oid(&table.name).into()))
            }
            ("regtype", oid @ Value::Int(_)) => self.builtin("format_type", &[oid, Value::Null]),
            (_, value) => coerce(value, cast_type(to)),
        }
    }

    fn case(
        &self,
        operand: Option<&Expr>,
        arms: &[CaseWhen],
        otherwise: Option<&Expr>,
    ) -> Result<Value> {
        let operand = operand.map_or(Ok(true.into()), |operand| self.eval(operand))?;
        for arm in arms {
            if self.compare(operand.clone(), &Op::Eq, self.eval(&arm.condition)?)? == Some(true) {
                return self.eval(&arm.result);
            }
        }
        otherwise.map_or(Ok(Value::Null), |otherwise| self.eval(otherwise))
    }

    /// `OR` if `decisive` is true, and `AND` if it is false.
    fn connect(&self, left: &Expr, right: &Expr, decisive: bool) -> Result<Option<bool>> {
        let left = truth(self.eval(left)?)?;
        if left == Some(decisive) {
            return Ok(left);
        }
        let right = truth(self.eval(right)?)?;
        Ok(if right == Some(decisive) { right } else { left.and(right) })
    }

    fn any(&self, left: &Expr, op: &Op, candidates: Vec<Value>) -> Result<Option<bool>> {
        let (left, mut result) = (self.eval(left)?, Some(false));
        for candidate in candidates {
            match self.compare(left.clone(), op, candidate)? {
                Some(true) => return Ok(Some(true)),
                Some(false) => {}
                None => result = None,
            }
        }
        Ok(result)
    }

    fn compare(&self, left: Value, op: &Op, right: Value) -> Result<Option<bool>> {
        let symbol = match op {
            Op::PGCustomBinaryOperator(path) => path.last().cloned().unwrap_or_default(),
            _ => op.to_string(),
        };
        let test = match symbol.as_str() {
            "=" => Ordering::is_eq,
            "<>" => Ordering::is_ne,
            "<" => Ordering::is_lt,
            "<=" => Ordering::is_le,
            ">" => Ordering::is_gt,
            ">=" => Ordering::is_ge,
            "~" | "~*" | "!~" | "!~*" => {
                let found = self.search(left, text(right), symbol.ends_with('*'))?;
                return Ok(found.map(|found| found != symbol.starts_with('!')));
            }
            _ => return Err(refuse(op)),
        };
        let is_numeric = matches!((&left, &right), (Value::Int(_), _) | (_, Value::Int(_)));
        let common = if is_numeric { DataType::BigInt } else { DataType::Text };
        let (left, right) = (coerce(left, common)?, coerce(right, common)?);
        Ok((!left.is_null() && !right.is_null()).then(|| test(left.cmp(&right))))
    }

    fn like(
        &self,
        value: &Expr,
        pattern: &Expr,
        escape: Option<&Expr>,
        ignore_case: bool,
    ) -> Result<Option<bool>> {
        let escape = text(escape.map_or(Ok("\\".into()), |escape| self.eval(escape))?);
        let operands = (text(self.eval(value)?), text(self.eval(pattern)?), escape);
        let (Some(value), Some(pattern), Some(escape)) = operands else { return Ok(None) };
        self.context.spend(PATTERN_WORK + value.len() + pattern.len())?;
        let [value, pattern] = [value, pattern].map(|text| pcube_model::Expr::text(&text));
        truth(value.like(pattern, escape.chars().next(), ignore_case)?.eval_row(&[])?)
    }

    fn search(
        &self,
        value: Value,
        pattern: Option<String>,
        ignore_case: bool,
    ) -> Result<Option<bool>> {
        let Some((value, pattern)) = text(value).zip(pattern) else { return Ok(None) };
        self.context.spend(PATTERN_WORK + value.len() + pattern.len())?;
        let regex = RegexBuilder::new(&pattern)
            .case_insensitive(ignore_case)
            .size_limit(PATTERN_BYTES)
            .build();
        Ok(Some(regex.map_err(|error| Error::invalid(error.to_string()))?.is_match(&value)))
    }
}

fn arithmetic(left: Value, op: &Op, right: Value) -> Result<Value> {
    match (coerce(left, DataType::BigInt)?, coerce(right, DataType::BigInt)?) {
        (Value::Int(a), Value::Int(b)) => {
            coerce(Value::Int(if *op == Op::Plus { a + b } else { a - b }), DataType::BigInt)
        }
        _ => Ok(Value::Null),
    }
}

fn truth(value: Value) -> Result<Option<bool>> {
    Ok(coerce(value, DataType::Boolean)?.ordinal().map(|int| int != 0))
}

fn type_name(data_type: &ast::DataType) -> String {
    data_type.to_string().to_lowercase().replace("pg_catalog.", "")
}

fn cast_type(data_type: &ast::DataType) -> DataType {
    match type_name(data_type).as_str() {
        "bool" | "boolean" => DataType::Boolean,
        "oid" | "regclass" | "smallint" | "int" | "integer" | "bigint" | "int2" | "int4"
        | "int8" => DataType::BigInt,
        _ => DataType::Text,
    }
}

/// What PostgreSQL calls a column that has no alias.
pub(super) fn heading(expr: &Expr) -> String {
    match expr {
        Expr::Identifier(name) => syntax::name(name),
        Expr::CompoundIdentifier(path) => path.last().map(syntax::name).unwrap_or_default(),
        Expr::Function(call) => syntax::qualified(&call.name).1,
        Expr::Nested(expr) | Expr::Cast { expr, .. } => heading(expr),
        _ => "?column?".into(),
    }
}

/// The `n` of `$n`.
pub(super) fn parameter_number(placeholder: &str) -> Option<usize> {
    placeholder.strip_prefix('$')?.parse::<u16>().ok().filter(|&number| number > 0).map(usize::from)
}
