//! Fractions: the means and quotients of exact numbers, and what is computed from them.
//!
//! PostgreSQL gives these the type `NUMERIC`. Here their type is `DOUBLE`, but they are worked out
//! exactly, and become doubles only where they are shown, grouped, aggregated or meet a double.

use num_integer::Integer;

use crate::{ArithmeticOp, DataType, Expr, ExprKind, Function, Result};

impl Expr {
    /// If it is a fraction, the operation that is worked out exactly.
    pub fn as_fraction(&self) -> Option<&Self> {
        match &self.kind {
            ExprKind::Exact(inner) if self.data_type == DataType::Double => Some(inner),
            _ => None,
        }
    }

    /// Whether it is a fraction, an integer or a decimal.
    pub fn is_exact(&self) -> bool {
        self.data_type.is_exact_number() || self.as_fraction().is_some()
    }

    /// The number as a fraction. A double must be one that some fraction was rounded to.
    pub fn into_fraction(self) -> Result<Self> {
        if self.as_fraction().is_some() {
            return Ok(self);
        }
        Self::exactly(ExprKind::Cast(self.into()), DataType::Double)
    }

    /// A mean as a fraction, given as a double and by its exact sum and count.
    pub fn mean(rounded: Self, sum: Self, count: Self) -> Result<Self> {
        Self::exactly(ExprKind::Call(Function::Mean, vec![rounded, sum, count]), DataType::Double)
    }

    /// The multiple of `1 / denominator` that is nearest to this double. For a sum of fractions
    /// with that denominator, this takes away the error of adding them as doubles.
    pub fn nearest_fraction(self, denominator: i64) -> Result<Self> {
        let denominator = Self::literal(denominator.into(), DataType::BigInt);
        let scaled =
            Self::arithmetic(ArithmeticOp::Multiply, self.into_fraction()?, denominator.clone())?;
        Self::arithmetic(ArithmeticOp::Divide, Self::call("round", vec![scaled])?, denominator)
    }

    /// A positive integer whose product with any of its values is whole, if one is evident.
    pub fn denominator(&self) -> Option<i64> {
        use ExprKind as K;
        let Some(inner) = self.as_fraction() else {
            return 10_i64.checked_pow(self.data_type.scale().into()).filter(|_| self.is_exact());
        };
        let product = |a: &Self, factor| a.denominator()?.checked_mul(factor);
        match &inner.kind {
            K::Arithmetic(ArithmeticOp::Multiply, a, b) => product(a, b.denominator()?),
            K::Arithmetic(ArithmeticOp::Divide, a, b) if b.is_constant() => {
                product(a, b.fraction(&[]).ok()??.least_numerator()?.max(1))
            }
            K::Arithmetic(ArithmeticOp::Divide, ..) | K::Call(Function::Mean, _) => None,
            K::Call(Function::Floor | Function::Ceil | Function::Sign, _) => Some(1),
            K::Call(Function::Round(places) | Function::Trunc(places), _) => {
                10_i64.checked_pow(u32::try_from(*places).unwrap_or(0))
            }
            _ => {
                let mut numbers = inner.operands().into_iter().filter(|a| a.data_type.is_numeric());
                numbers.try_fold(1, |common: i64, number| {
                    let own = number.denominator()?;
                    common.checked_mul(own / own.gcd(&common))
                })
            }
        }
    }

    /// The same value for less work, where only its double is needed: above all, a mean without
    /// its sum and count.
    pub fn rounded(self) -> Result<Self> {
        match (self.source(), self.as_fraction()) {
            (Some(source), _) => source.clone().cast(DataType::Double),
            (_, Some(inner)) if inner.only_chooses() => inner.clone().map_operands(Self::rounded),
            _ => Ok(self),
        }
    }

    /// For a fraction that computes nothing new, the ordinary number that has its value.
    pub(crate) fn source(&self) -> Option<&Self> {
        match &self.as_fraction()?.kind {
            ExprKind::Cast(number) => Some(number),
            ExprKind::Call(Function::Mean, all) => all.first(),
            _ => None,
        }
    }

    /// Whether its value is one of its operands', picked as well from doubles as from fractions.
    pub fn only_chooses(&self) -> bool {
        use ExprKind as K;
        matches!(self.kind, K::Case { .. } | K::Coalesce(_) | K::Greatest(_) | K::Least(_))
    }

    /// A node that is worked out in fractions.
    pub(super) fn exactly(kind: ExprKind, data_type: DataType) -> Result<Self> {
        Self::folded(ExprKind::Exact(Self { kind, data_type }.into()), data_type)
    }

    /// A node that is worked out in fractions if any of its operands is one.
    pub(super) fn keeping_exact(kind: ExprKind, data_type: DataType) -> Result<Self> {
        let node = Self { kind, data_type };
        let has_fraction = node.operands().iter().any(|operand| operand.as_fraction().is_some());
        match has_fraction {
            true => Self::exactly(node.kind, data_type),
            false => Self::folded(node.kind, data_type),
        }
    }
}
