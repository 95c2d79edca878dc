//! Three-valued logic, and choosing among alternatives.

use super::coerce::unify;
use crate::{DataType, Expr, ExprKind, Result, Value};

impl Expr {
    /// Whether all hold. Nested ANDs are flattened.
    pub fn and(all: Vec<Self>) -> Result<Self> {
        Self::connect(all, false)
    }

    /// Whether any holds. Nested ORs are flattened.
    pub fn or(all: Vec<Self>) -> Result<Self> {
        Self::connect(all, true)
    }

    /// AND, which false decides, or OR, which true decides.
    fn connect(all: Vec<Self>, deciding: bool) -> Result<Self> {
        let mut kept = Vec::new();
        for operand in all {
            let operand = operand.condition(if deciding { "OR" } else { "AND" })?;
            match (operand.kind, deciding) {
                (ExprKind::And(inner), false) | (ExprKind::Or(inner), true) if kept.is_empty() => {
                    kept = inner
                }
                (ExprKind::And(inner), false) | (ExprKind::Or(inner), true) => kept.extend(inner),
                (ExprKind::Literal(truth), _) if truth == (!deciding).into() => {}
                (kind, _) => kept.push(Self { kind, ..operand }),
            }
        }
        if kept.contains(&Self::boolean(deciding)) {
            return Ok(Self::boolean(deciding));
        }
        if kept.len() == 1 {
            return Ok(kept.remove(0));
        }
        Self::folded(
            if deciding { ExprKind::Or(kept) } else { ExprKind::And(kept) },
            DataType::Boolean,
        )
    }

    /// `NOT self`, moved inside comparisons, AND and OR.
    pub fn logical_not(self) -> Result<Self> {
        let each = |all: Vec<Self>| all.into_iter().map(Self::logical_not).collect::<Result<_>>();
        let Self { kind, data_type } = self.condition("NOT")?;
        match kind {
            ExprKind::Not(operand) => Ok(*operand),
            ExprKind::Compare(op, a, b) => {
                Ok(Self { kind: ExprKind::Compare(op.negated(), a, b), data_type })
            }
            ExprKind::And(all) => Self::or(each(all)?),
            ExprKind::Or(all) => Self::and(each(all)?),
            kind => Self::folded(ExprKind::Not(Self { kind, data_type }.into()), data_type),
        }
    }

    /// `self IS NULL`
    pub fn is_null(self) -> Self {
        match self.is_constant().then(|| self.eval_row(&[])) {
            Some(Ok(value)) => Self::boolean(value.is_null()),
            _ => Self { kind: ExprKind::IsNull(self.into()), data_type: DataType::Boolean },
        }
    }

    /// `CASE WHEN .. THEN .. ELSE otherwise END`
    pub fn case(branches: Vec<(Self, Self)>, otherwise: Option<Self>) -> Result<Self> {
        let (conditions, mut results): (Vec<_>, Vec<_>) = branches.into_iter().unzip();
        results.push(otherwise.unwrap_or_else(Self::null));
        let (mut results, data_type) = unify("CASE", results)?;
        let mut otherwise = results.remove(conditions.len());
        let conditions = conditions.into_iter().map(|when| when.condition("WHEN"));
        let mut branches = Vec::new();
        for (when, then) in conditions.collect::<Result<Vec<_>>>()?.into_iter().zip(results) {
            match when.as_literal() {
                None => branches.push((when, then)),
                Some(Value::Int(1)) => {
                    otherwise = then;
                    break;
                }
                Some(_) => {}
            }
        }
        if branches.is_empty() {
            return Ok(otherwise);
        }
        Self::keeping_exact(ExprKind::Case { branches, otherwise: otherwise.into() }, data_type)
    }

    pub(super) fn coalesce(all: Vec<Self>) -> Result<Self> {
        let (all, data_type) = unify("coalesce", all)?;
        Self::keeping_exact(ExprKind::Coalesce(all), data_type)
    }
}
