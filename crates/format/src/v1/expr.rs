//! Expressions, which keep the meaning that they had when stored.

use serde::{Deserialize, Serialize};

use super::value::{DataType, DatePart, Interval, TimeUnit, Value};

/// An expression and the type of its result.
#[derive(Serialize, Deserialize)]
pub struct Expr {
    pub kind: ExprKind,
    pub data_type: DataType,
}

/// What an expression computes.
#[derive(Serialize, Deserialize)]
pub enum ExprKind {
    Column(usize),
    Literal(Value),
    Cast(Box<Expr>),
    Arithmetic(ArithmeticOp, Box<Expr>, Box<Expr>),
    Compare(CompareOp, Box<Expr>, Box<Expr>),
    And(Vec<Expr>),
    Or(Vec<Expr>),
    Not(Box<Expr>),
    IsNull(Box<Expr>),
    In(Box<Expr>, Vec<Value>),
    Case {
        branches: Vec<(Expr, Expr)>,
        otherwise: Box<Expr>,
    },
    Like(Box<Expr>, Pattern),
    Call(Function, Vec<Expr>),
    Coalesce(Vec<Expr>),
    NullIf(Box<Expr>, Box<Expr>),
    Greatest(Vec<Expr>),
    Least(Vec<Expr>),
    /// Later than release 9e1715d.
    Exact(Box<Expr>),
}

/// An arithmetic operator.
#[derive(Serialize, Deserialize)]
pub enum ArithmeticOp {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

/// A comparison operator.
#[derive(Serialize, Deserialize)]
pub enum CompareOp {
    Eq,
    Ne,
    Lt,
    Le,
    Gt,
    Ge,
}

/// A function that is NULL if any argument is.
#[derive(Serialize, Deserialize)]
pub enum Function {
    Negate,
    Abs,
    Sign,
    Floor,
    Ceil,
    Round(i8),
    Trunc(i8),
    Sqrt,
    Cbrt,
    Exp,
    Ln,
    Log2,
    Log10,
    Power,
    WidthBucket,
    DateTrunc(TimeUnit),
    Extract(DatePart),
    UnitNumber(TimeUnit),
    DateBin {
        stride_micros: i64,
        origin_micros: i64,
    },
    Shift(Interval),
    FromEpoch,
    Lower,
    Upper,
    Length,
    Substring,
    Left,
    Right,
    Trim {
        leading: bool,
        trailing: bool,
    },
    Concat,
    Replace,
    Position,
    SplitPart,
    /// Later than release 9e1715d.
    Mean,
    /// Later than release 9e1715d.
    FinishCase {
        upper: bool,
    },
    /// Later than release 9e1715d.
    Significant,
}

/// A parsed LIKE pattern.
#[derive(Serialize, Deserialize)]
pub struct Pattern {
    pub runs: Vec<Run>,
    pub ignore_case: bool,
}

/// Literal pieces, with one `_` between each and the next.
#[derive(Serialize, Deserialize)]
pub struct Run(pub Vec<String>);
