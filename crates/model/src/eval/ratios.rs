//! The kernels of [`ExprKind::Exact`]: whole columns of fractions with 64-bit terms.
//!
//! Like the other kernels they give `None` for what they do not cover, and when a row that matters
//! has no result in 64 bits.

use std::borrow::Cow;

use crate::{Column, DataType, Expr, ExprKind, Values, fraction::Ratio};

/// The rows of one exact node, and how to get its operands that are ordinary numbers.
pub(super) struct Kernel<'k, 'a> {
    pub(super) rows: usize,
    pub(super) wanted: Option<&'k [bool]>,
    pub(super) column: &'k dyn Fn(&Expr) -> Option<Cow<'a, Column>>,
}

/// A result for each row, which is arbitrary where it is NULL or not wanted.
struct Slots<T> {
    values: Vec<T>,
    nulls: Option<Vec<bool>>,
}

impl Kernel<'_, '_> {
    /// The values of the exact node whose operation is `inner`.
    pub(super) fn run(&self, inner: &Expr) -> Option<Column> {
        if let ExprKind::Compare(op, a, b) = &inner.kind {
            let truths = self.zip(a, b, 0, |a, b| Some(op.holds(a.compare(b)?).into()))?;
            return Some(Column { values: Values::Int(truths.values), nulls: truths.nulls });
        }
        let Slots { values: ratios, nulls } = self.work_out(inner)?;
        let values = match inner.data_type {
            DataType::Double => {
                Values::Float(self.collect(ratios.iter().map(Ratio::to_double), &nulls, 0.0)?)
            }
            to => {
                let ints = ratios.iter().map(|ratio| ratio.to_exact(to)?.try_into().ok());
                Values::Int(self.collect(ints, &nulls, 0)?)
            }
        };
        Some(Column { values, nulls })
    }

    fn work_out(&self, inner: &Expr) -> Option<Slots<Ratio<i64>>> {
        let zero = Ratio::decimal(0, 0)?;
        match &inner.kind {
            ExprKind::Cast(a) => self.operand(a),
            ExprKind::Arithmetic(op, a, b) => self.zip(a, b, zero, |a, b| a.combine(*op, b)),
            ExprKind::Call(function, all) if let [a] = &all[..] => {
                let Slots { values, nulls } = self.operand(a)?;
                let results = values.iter().map(|ratio| ratio.call(*function));
                Some(Slots { values: self.collect(results, &nulls, zero)?, nulls })
            }
            _ => None,
        }
    }

    fn operand(&self, expr: &Expr) -> Option<Slots<Ratio<i64>>> {
        if expr.is_constant() {
            let ratio = expr.fraction(&[]).ok()??.narrow()?;
            return Some(Slots { values: vec![ratio; self.rows], nulls: None });
        }
        if let Some(inner) = expr.as_fraction() {
            return self.work_out(inner);
        }
        let column = (self.column)(expr)?;
        let Values::Int(ints) = &column.values else { return None };
        let ratios = ints.iter().map(|&int| Ratio::decimal(int, expr.data_type.scale()));
        let values = self.collect(ratios, &column.nulls, Ratio::decimal(0, 0)?)?;
        Some(Slots { values, nulls: column.nulls.clone() })
    }

    fn zip<T: Copy>(
        &self,
        a: &Expr,
        b: &Expr,
        filler: T,
        operation: impl Fn(&Ratio<i64>, &Ratio<i64>) -> Option<T>,
    ) -> Option<Slots<T>> {
        let (a, b) = (self.operand(a)?, self.operand(b)?);
        let nulls = match (a.nulls, b.nulls) {
            (Some(a), Some(b)) => Some(a.iter().zip(b).map(|(a, b)| a | b).collect()),
            (a, b) => a.or(b),
        };
        let results = a.values.iter().zip(&b.values).map(|(a, b)| operation(a, b));
        Some(Slots { values: self.collect(results, &nulls, filler)?, nulls })
    }

    /// The results, with `filler` for those that are missing where they do not matter.
    #[inline(always)]
    fn collect<T: Copy>(
        &self,
        results: impl Iterator<Item = Option<T>>,
        nulls: &Option<Vec<bool>>,
        filler: T,
    ) -> Option<Vec<T>> {
        let matters = |row: usize| {
            self.wanted.is_none_or(|wanted| wanted[row])
                && nulls.as_ref().is_none_or(|nulls| !nulls[row])
        };
        let mut slots = vec![filler; self.rows];
        for (row, (slot, result)) in slots.iter_mut().zip(results).enumerate() {
            match result {
                Some(result) => *slot = result,
                None if matters(row) => return None,
                None => {}
            }
        }
        Some(slots)
    }
}
