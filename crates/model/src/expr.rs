//! Typed scalar expressions.
//!
//! The planner makes every conversion explicit, so the operands of a comparison have one type
//! (integers of any width count as one, as do decimals of one scale).

use serde::{Deserialize, Serialize};

use crate::{DataType, Value};

/// An expression and the type of its result.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Expr {
    /// What it computes.
    pub kind: ExprKind,
    /// The type of its result.
    pub data_type: DataType,
}

/// What an expression computes. Logs hold these by position, so new kinds go last.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum ExprKind {
    /// The input column at this position.
    Column(usize),
    /// A constant.
    Literal(Value),
    /// The operand, converted to the expression's type.
    Cast(Box<Expr>),
    /// Arithmetic on two numbers.
    Arithmetic(ArithmeticOp, Box<Expr>, Box<Expr>),
    /// A comparison.
    Compare(CompareOp, Box<Expr>, Box<Expr>),
    /// Three-valued AND. An operand is not evaluated once an earlier one is false.
    And(Vec<Expr>),
    /// Three-valued OR. An operand is not evaluated once an earlier one is true.
    Or(Vec<Expr>),
    /// Three-valued NOT.
    Not(Box<Expr>),
    /// Whether the operand is NULL.
    IsNull(Box<Expr>),
    /// Whether the operand is among the constants, which are sorted, distinct and not NULL.
    In(Box<Expr>, Vec<Value>),
    /// The result of the first branch whose condition is true. Others are not evaluated.
    Case {
        /// Conditions and their results.
        branches: Vec<(Expr, Expr)>,
        /// The result when no condition is true.
        otherwise: Box<Expr>,
    },
}

/// An arithmetic operator.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum ArithmeticOp {
    /// `+`
    Add,
    /// `-`
    Subtract,
    /// `*`
    Multiply,
    /// `/`, which truncates between integers.
    Divide,
    /// `%`, which takes the sign of the dividend.
    Remainder,
}

/// A comparison operator.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum CompareOp {
    /// `=`
    Eq,
    /// `<>`
    Ne,
    /// `<`
    Lt,
    /// `<=`
    Le,
    /// `>`
    Gt,
    /// `>=`
    Ge,
}

impl Expr {
    /// The input column at `index`.
    pub fn column(index: usize, data_type: DataType) -> Self {
        Self { kind: ExprKind::Column(index), data_type }
    }

    /// A constant.
    pub fn literal(value: Value, data_type: DataType) -> Self {
        Self { kind: ExprKind::Literal(value), data_type }
    }

    /// The column's position, if the expression is a bare column.
    pub fn as_column(&self) -> Option<usize> {
        match self.kind {
            ExprKind::Column(index) => Some(index),
            _ => None,
        }
    }
}
