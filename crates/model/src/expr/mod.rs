//! Typed scalar expressions.
//!
//! The constructors make every conversion explicit, so operands that meet have one type (integers
//! of any width count as one, as do decimals of one scale). The exceptions lose nothing: exact
//! numbers of any scales are compared and multiplied as they are, and meet fractions so too.

mod display;
mod function;
mod pattern;

use std::cmp::Ordering;

pub use function::{Function, Shape};
pub use pattern::Pattern;
use serde::{Deserialize, Serialize};
use smallvec::{SmallVec, smallvec};

use crate::{DataType, Result, Value};

/// An expression and the type of its result.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Expr {
    /// What it computes.
    pub kind: ExprKind,
    /// The type of its result.
    pub data_type: DataType,
}

/// What an expression computes. Messages hold these by position, so new kinds go last.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum ExprKind {
    /// The input column at this position.
    Column(usize),
    /// A constant.
    Literal(Value),
    /// The operand, converted to the expression's type.
    Cast(Box<Expr>),
    /// Arithmetic on two numbers, or on dates as counts of days.
    Arithmetic(ArithmeticOp, Box<Expr>, Box<Expr>),
    /// A comparison. A constant stands on the right, and has the other operand's type.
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
    /// Whether the text matches the pattern.
    Like(Box<Expr>, Pattern),
    /// A function, which is NULL if any argument is.
    Call(Function, Vec<Expr>),
    /// The first operand that is not NULL. Later ones are not evaluated.
    Coalesce(Vec<Expr>),
    /// The first operand, or NULL if it equals the second.
    NullIf(Box<Expr>, Box<Expr>),
    /// The greatest operand that is not NULL.
    Greatest(Vec<Expr>),
    /// The least operand that is not NULL.
    Least(Vec<Expr>),
    /// The operation inside, worked out in exact fractions and then rounded to its type. Its
    /// operands count as this node's own. One of type `DOUBLE` is a *fraction*: an exact node that
    /// has it as an operand takes its value before the rounding.
    Exact(Box<Expr>),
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

impl CompareOp {
    /// Whether it is true of operands that are ordered so.
    #[inline]
    pub fn holds(self, ordering: Ordering) -> bool {
        match self {
            Self::Eq => ordering.is_eq(),
            Self::Ne => ordering.is_ne(),
            Self::Lt => ordering.is_lt(),
            Self::Le => ordering.is_le(),
            Self::Gt => ordering.is_gt(),
            Self::Ge => ordering.is_ge(),
        }
    }

    /// The operator that says the same with its operands swapped.
    pub fn swapped(self) -> Self {
        match self {
            Self::Eq | Self::Ne => self,
            Self::Lt => Self::Gt,
            Self::Le => Self::Ge,
            Self::Gt => Self::Lt,
            Self::Ge => Self::Le,
        }
    }

    /// The operator that says the opposite.
    pub fn negated(self) -> Self {
        match self {
            Self::Eq => Self::Ne,
            Self::Ne => Self::Eq,
            Self::Lt => Self::Ge,
            Self::Le => Self::Gt,
            Self::Gt => Self::Le,
            Self::Ge => Self::Lt,
        }
    }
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
    #[inline]
    pub fn as_column(&self) -> Option<usize> {
        match self.kind {
            ExprKind::Column(index) => Some(index),
            _ => None,
        }
    }

    /// The value, if the expression is a constant.
    #[inline]
    pub fn as_literal(&self) -> Option<&Value> {
        match &self.kind {
            ExprKind::Literal(value) => Some(value),
            _ => None,
        }
    }

    /// Whether it is a constant. A fraction such as `1 / 3.0` is one, though no literal holds it.
    pub fn is_constant(&self) -> bool {
        match &self.kind {
            ExprKind::Literal(_) => true,
            ExprKind::Exact(inner) => inner.operands().iter().all(|operand| operand.is_constant()),
            _ => false,
        }
    }

    /// The expressions directly inside it, in the order they are written.
    pub fn operands(&self) -> SmallVec<[&Self; 4]> {
        use ExprKind as K;
        match &self.kind {
            K::Column(_) | K::Literal(_) => SmallVec::new(),
            K::Exact(inner) => inner.operands(),
            K::Cast(a) | K::Not(a) | K::IsNull(a) | K::In(a, _) | K::Like(a, _) => smallvec![&**a],
            K::Arithmetic(_, a, b) | K::Compare(_, a, b) | K::NullIf(a, b) => smallvec![&**a, &**b],
            K::And(all)
            | K::Or(all)
            | K::Call(_, all)
            | K::Coalesce(all)
            | K::Greatest(all)
            | K::Least(all) => all.iter().collect(),
            K::Case { branches, otherwise } => branches
                .iter()
                .flat_map(|(when, then)| [when, then])
                .chain([&**otherwise])
                .collect(),
        }
    }

    /// The same expression with each operand replaced by another of its type.
    pub fn map_operands(mut self, mut replace: impl FnMut(Self) -> Result<Self>) -> Result<Self> {
        for operand in self.operands_mut() {
            *operand = replace(std::mem::replace(operand, Self::null()))?;
        }
        Ok(self)
    }

    pub(crate) fn operands_mut(&mut self) -> Vec<&mut Self> {
        use ExprKind as K;
        match &mut self.kind {
            K::Column(_) | K::Literal(_) => Vec::new(),
            K::Exact(inner) => inner.operands_mut(),
            K::Cast(a) | K::Not(a) | K::IsNull(a) | K::In(a, _) | K::Like(a, _) => vec![a],
            K::Arithmetic(_, a, b) | K::Compare(_, a, b) | K::NullIf(a, b) => vec![a, b],
            K::And(all)
            | K::Or(all)
            | K::Call(_, all)
            | K::Coalesce(all)
            | K::Greatest(all)
            | K::Least(all) => all.iter_mut().collect(),
            K::Case { branches, otherwise } => {
                let pairs = branches.iter_mut().flat_map(|(when, then)| [when, then]);
                pairs.chain([&mut **otherwise]).collect()
            }
        }
    }

    /// The positions of the columns that it reads, sorted and distinct.
    pub fn columns(&self) -> Vec<usize> {
        let mut columns = Vec::new();
        self.visit(&mut |expr| columns.extend(expr.as_column()));
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    /// Calls `visitor` on it and on every expression inside it.
    pub fn visit(&self, visitor: &mut impl FnMut(&Self)) {
        visitor(self);
        self.operands().into_iter().for_each(|operand| operand.visit(visitor));
    }
}
