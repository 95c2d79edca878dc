//! Comparisons. One with a constant comes out as `operand op constant` in the operand's own type,
//! which is the form that the tree judges fastest.

use std::{cmp::Ordering, ops::Range};

use super::{
    coerce::{common_type, meet},
    mismatch,
};
use crate::{
    CompareOp, DataType, Error, ErrorCode, Expr, ExprKind, Fraction, Pattern, Result, Value,
    decimal::compare_scaled, eval::finish_case,
};

/// Each value of an IN list takes a bisection to become a range.
const MAX_SOLVED: usize = 256;

impl Expr {
    /// `a op b`. Integers, decimals and fractions compare exactly; against a double they become doubles.
    pub fn compare(op: CompareOp, a: Self, b: Self) -> Result<Self> {
        if a.is_constant() && !b.is_constant() {
            return Self::compare(op.swapped(), b, a);
        }
        let (a, b) = meet(a, b)?;
        let common = comparable(a.data_type, b.data_type)?;
        if b.is_null_literal() {
            return Self::null().cast(DataType::Boolean);
        }
        if let Some(equal) = equal_values(a.data_type, &b) {
            return a.compare_with_values(op, equal);
        }
        if common == DataType::Double && a.is_exact() && b.is_exact() {
            return Self::exactly(ExprKind::Compare(op, a.into(), b.into()), DataType::Boolean);
        }
        let (a, b) =
            if common.is_exact_number() { (a, b) } else { (a.cast(common)?, b.cast(common)?) };
        Self::folded(ExprKind::Compare(op, a.into(), b.into()), DataType::Boolean)
    }

    /// Compares with a constant that just the values in `equal` are equal to. Those before them
    /// are less than it, and the rest greater.
    fn compare_with_values(self, op: CompareOp, equal: Range<i128>) -> Result<Self> {
        use CompareOp::*;
        let (least, most) = self.data_type.int_range().unwrap_or_default();
        let (first, last) = (equal.start, equal.end - 1);
        let (op, constant) = match op {
            Eq if equal.is_empty() => (Lt, least),
            Ne if equal.is_empty() => (Ge, least),
            Eq | Ne if first < last => {
                let ends = vec![
                    self.clone().compare_with_values(Ge, equal.clone())?,
                    self.compare_with_values(Le, equal)?,
                ];
                return if op == Eq { Self::and(ends) } else { Self::and(ends)?.logical_not() };
            }
            Lt if first > most => (Ge, least),
            Ge if first > most => (Lt, least),
            Le if last < least => (Lt, least),
            Gt if last < least => (Ge, least),
            Eq | Ne | Lt | Ge => (op, first),
            Le | Gt => (op, last),
        };
        let constant = Self::literal(Value::Int(constant), self.data_type);
        Self::folded(ExprKind::Compare(op, self.into(), constant.into()), DataType::Boolean)
    }

    /// `self BETWEEN low AND high`
    pub fn between(self, low: Self, high: Self) -> Result<Self> {
        self.check_copies(2)?;
        let from = Self::compare(CompareOp::Ge, self.clone(), low)?;
        Self::and(vec![from, Self::compare(CompareOp::Le, self, high)?])
    }

    /// `self IN (list)`
    pub fn in_list(self, list: Vec<Self>) -> Result<Self> {
        let (mut constants, mut tests) = (Vec::new(), Vec::new());
        for item in list {
            match self.sole_equal_values(&item)? {
                Some(values) => constants.extend(values),
                None => {
                    self.check_copies(tests.len() + 2)?;
                    tests.push(Self::compare(CompareOp::Eq, self.clone(), item)?);
                }
            }
        }
        constants.sort_unstable();
        constants.dedup();
        let data_type = self.data_type;
        let among = match &constants[..] {
            [] if !tests.is_empty() => return Self::or(tests),
            [only] => Self::compare(CompareOp::Eq, self, Self::literal(only.clone(), data_type))?,
            [] if data_type.int_range().is_some() => {
                self.compare_with_values(CompareOp::Eq, 0..0)?
            }
            _ => Self::folded(ExprKind::In(self.into(), constants), DataType::Boolean)?,
        };
        tests.insert(0, among);
        Self::or(tests)
    }

    /// If `item` is a constant that at most one of this expression's values equals: that, or none.
    fn sole_equal_values(&self, item: &Self) -> Result<Option<Option<Value>>> {
        if self.is_untyped() || item.as_literal().is_none_or(Value::is_null) {
            return Ok(None);
        }
        let item = item.clone().meeting(self.offered_type())?;
        if self.as_fraction().is_some() && item.is_exact() {
            return Ok(None);
        }
        comparable(self.data_type, item.data_type)?;
        Ok(match equal_values(self.data_type, &item) {
            Some(equal) if equal.end > equal.start + 1 => None,
            Some(mut equal) => Some(equal.next().map(Value::Int)),
            None => Some(item.cast(self.data_type)?.as_literal().cloned()),
        })
    }

    /// `self IS DISTINCT FROM other`, which takes NULL as a value.
    pub fn is_distinct_from(self, other: Self) -> Result<Self> {
        self.check_copies(2).and(other.check_copies(2))?;
        let one_null =
            Self::compare(CompareOp::Ne, self.clone().is_null(), other.clone().is_null())?;
        Self::coalesce(vec![Self::compare(CompareOp::Ne, self, other)?, one_null])
    }

    /// `self LIKE pattern ESCAPE escape`, or ILIKE. SQL's default escape is `Some('\\')`.
    pub fn like(self, pattern: Self, escape: Option<char>, ignore_case: bool) -> Result<Self> {
        let text = self.textual("LIKE")?;
        match pattern.textual("LIKE")?.as_literal() {
            Some(Value::Text(pattern)) if ignore_case => {
                let pattern = finish_case(pattern, false);
                // Only an `i` in the pattern can tell an `İ` in the text from its lower case.
                let text =
                    if pattern.contains(['i', 'I']) { text.finish_case(false)? } else { text };
                text.matching(Pattern::parse(&pattern, escape, true)?)
            }
            Some(Value::Text(pattern)) => text.matching(Pattern::parse(pattern, escape, false)?),
            Some(_) => Self::null().cast(DataType::Boolean),
            None => Err(Error::new(
                ErrorCode::Unsupported,
                "the pattern of LIKE must be a constant; to look for one column in another, use strpos",
            )),
        }
    }

    pub(super) fn matching(self, pattern: Pattern) -> Result<Self> {
        match pattern.as_exact() {
            Some(text) => Self::compare(CompareOp::Eq, self, Self::text(text)),
            None => Self::folded(ExprKind::Like(self.into(), pattern), DataType::Boolean),
        }
    }

    /// The same condition, testing bare columns where it can: `EXTRACT(year FROM day) = 2024`
    /// becomes a range of `day`. This hides the inner expressions, so it comes after grouping.
    pub fn into_filter(self) -> Self {
        match &self.kind {
            ExprKind::And(all) => {
                Self::and(all.iter().cloned().map(Self::into_filter).collect()).ok()
            }
            ExprKind::Or(all) => {
                Self::or(all.iter().cloned().map(Self::into_filter).collect()).ok()
            }
            ExprKind::Not(a) => a.clone().into_filter().logical_not().ok(),
            ExprKind::Compare(op, a, b) => b.as_literal().and_then(|b| a.solve(*op, b)),
            ExprKind::In(a, values) if values.len() <= MAX_SOLVED => {
                let ranges = values.iter().map(|value| a.solve(CompareOp::Eq, value));
                ranges.collect::<Option<_>>().and_then(|ranges| Self::or(ranges).ok())
            }
            _ => None,
        }
        .unwrap_or(self)
    }

    /// `self op constant` as a test of a column, if this rises with that column and never fails.
    fn solve(&self, op: CompareOp, constant: &Value) -> Option<Self> {
        let mut function = self.clone();
        let mut inner = &mut function;
        while inner.is_rising() {
            inner = inner.operands_mut().pop()?;
        }
        let column =
            inner.as_column().filter(|_| self.as_column().is_none()).map(|_| inner.clone())?;
        inner.kind = ExprKind::Column(0);
        let equal = search(column.data_type, |int| {
            function.eval_row(&[Value::Int(int)]).ok().map(|value| value.cmp(constant))
        })?;
        column.compare_with_values(op, equal).ok()
    }

    /// Whether it has one operand, and a greater operand never gives a lesser result.
    pub fn is_rising(&self) -> bool {
        match &self.kind {
            ExprKind::Cast(from) => common_type(from.data_type, self.data_type).is_some(),
            ExprKind::Call(function, _) => function.is_rising(),
            _ => false,
        }
    }
}

fn comparable(a: DataType, b: DataType) -> Result<DataType> {
    common_type(a, b)
        .ok_or_else(|| mismatch(format!("{a} cannot be compared with {b}; cast one of them")))
}

/// For a type that is held as integers, those that are equal to `constant`, if it is one.
fn equal_values(data_type: DataType, constant: &Expr) -> Option<Range<i128>> {
    if data_type.is_exact_number() && constant.as_fraction().is_some() && constant.is_constant() {
        let fraction = constant.fraction(&[]).ok()??;
        return search(data_type, |own| {
            Some(Fraction::of(&Value::Int(own), data_type)?.cmp(&fraction))
        });
    }
    let (value, other) = (constant.as_literal()?, constant.data_type);
    let common = common_type(data_type, other)?;
    match value {
        Value::Int(int) if common.is_exact_number() || data_type == other => {
            if data_type.scale() == other.scale() && data_type.holds(*int) {
                return Some(*int..int + 1);
            }
            search(data_type, |own| {
                Some(compare_scaled((own, data_type.scale()), (*int, other.scale())))
            })
        }
        _ => {
            let value = value.cast(other, common).ok()?;
            search(data_type, |own| Some(Value::Int(own).cast(data_type, common).ok()?.cmp(&value)))
        }
    }
}

/// The integers of a type for which `order`, which never falls, is `Equal`.
fn search(data_type: DataType, order: impl Fn(i128) -> Option<Ordering>) -> Option<Range<i128>> {
    let (least, most) = data_type.int_range()?;
    order(least).and(order(most))?;
    let first_reaching = |goal: Ordering| {
        let (mut low, mut high) = (least, most + 1);
        while low < high {
            let middle = low + (high.abs_diff(low) / 2) as i128;
            (low, high) = if order(middle)? >= goal { (low, middle) } else { (middle + 1, high) };
        }
        Some(low)
    };
    Some(first_reaching(Ordering::Equal)?..first_reaching(Ordering::Greater)?)
}
