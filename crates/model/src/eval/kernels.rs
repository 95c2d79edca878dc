//! Tight loops for the common operations on 64-bit integers, doubles and text.
//!
//! A kernel gives `None` when it does not cover its operands, or when a row that matters has no
//! result in 64 bits. Going row by row then finds the wide result or the error.

use std::borrow::Cow;

use super::{numbers, text};
use crate::{
    ArithmeticOp, Column, CompareOp, DataType, Expr, ExprKind, Function, Value, Values,
    calendar::{DAY_MICROS, DatePart, TimeUnit},
    cast::{EXACT_IN_DOUBLE, exact_divisor},
    decimal::{Rounding, power_of_ten, rescale},
    float_ordinal,
};

/// An operand's value on every row.
pub(super) enum Operand<'a> {
    Constant(Value),
    Column(Cow<'a, Column>),
}

/// An operand as a kernel reads it.
#[derive(Clone, Copy)]
enum Lane<'a, T> {
    Constant(T),
    Slots(&'a [T]),
}

impl Operand<'_> {
    pub(super) fn value(&self, row: usize) -> Value {
        match self {
            Self::Constant(value) => value.clone(),
            Self::Column(column) => column.value(row),
        }
    }

    pub(super) fn as_column(&self) -> Option<&Column> {
        match self {
            Self::Constant(_) => None,
            Self::Column(column) => Some(column),
        }
    }

    fn ints(&self) -> Option<Lane<'_, i64>> {
        match (self, self.as_column().map(|column| &column.values)) {
            (Self::Constant(Value::Int(int)), _) => i64::try_from(*int).ok().map(Lane::Constant),
            (_, Some(Values::Int(ints))) => Some(Lane::Slots(ints)),
            _ => None,
        }
    }

    fn floats(&self) -> Option<Lane<'_, f64>> {
        match (self, self.as_column().map(|column| &column.values)) {
            (Self::Constant(Value::Float(float)), _) => Some(Lane::Constant(*float)),
            (_, Some(Values::Float(floats))) => Some(Lane::Slots(floats)),
            _ => None,
        }
    }
}

/// The rows of one operation.
pub(super) struct Rows<'a> {
    pub(super) count: usize,
    wanted: Option<&'a [bool]>,
    /// Where any column among the operands is NULL.
    nulls: Option<Cow<'a, [bool]>>,
}

impl<'a> Rows<'a> {
    pub(super) fn new(
        count: usize,
        wanted: Option<&'a [bool]>,
        operands: &'a [Operand<'_>],
    ) -> Self {
        let each = operands.iter().filter_map(|operand| operand.as_column()?.nulls.as_deref());
        let either = |a: Cow<'a, [bool]>, b: Cow<'a, [bool]>| {
            a.iter().zip(&*b).map(|(a, b)| a | b).collect()
        };
        Self { count, wanted, nulls: each.map(Cow::Borrowed).reduce(either) }
    }

    pub(super) fn is_wanted(&self, row: usize) -> bool {
        self.wanted.is_none_or(|wanted| wanted[row])
    }

    pub(super) fn is_null(&self, row: usize) -> bool {
        self.nulls.as_ref().is_some_and(|nulls| nulls[row])
    }

    /// The first pass only notes that some row failed, so that it has no branches.
    #[inline(always)]
    fn collect<T: Default + Clone>(
        &self,
        results: impl Iterator<Item = Option<T>> + Clone,
    ) -> Option<Vec<T>> {
        // A plain loop keeps the flag in a register, where `collect` would write it to memory.
        let (mut slots, mut failed) = (vec![T::default(); self.count], false);
        for (slot, result) in slots.iter_mut().zip(results.clone()) {
            failed |= result.is_none();
            *slot = result.unwrap_or_default();
        }
        let matters = |(row, result): (usize, Option<T>)| {
            result.is_none() && self.is_wanted(row) && !self.is_null(row)
        };
        (!failed || !results.enumerate().any(matters)).then_some(slots)
    }

    #[inline(always)]
    fn map<A: Copy, T: Default + Clone>(
        &self,
        a: Lane<'_, A>,
        f: impl Fn(A) -> Option<T> + Copy,
    ) -> Option<Vec<T>> {
        let Lane::Slots(a) = a else { return None };
        self.collect(a.iter().map(move |&a| f(a)))
    }

    #[inline(always)]
    fn zip<A: Copy, T: Default + Clone>(
        &self,
        a: Lane<'_, A>,
        b: Lane<'_, A>,
        f: impl Fn(A, A) -> Option<T> + Copy,
    ) -> Option<Vec<T>> {
        match (a, b) {
            (Lane::Slots(a), Lane::Slots(b)) => {
                self.collect(a.iter().zip(b).map(move |(&a, &b)| f(a, b)))
            }
            (a, Lane::Constant(b)) => self.map(a, move |a| f(a, b)),
            (Lane::Constant(a), b) => self.map(b, move |b| f(a, b)),
        }
    }
}

/// Compiles `$body` once for each listed variant, with `$name` a constant there, so that the
/// choice is made outside the loop and divisions by a unit become multiplications.
macro_rules! specialize {
    ($value:expr, $name:ident: $kind:ident [$($variant:ident),+] => $body:expr) => {
        match $value {
            $($kind::$variant => {
                const $name: $kind = $kind::$variant;
                $body
            })+
            #[allow(unreachable_patterns)]
            _ => None,
        }
    };
}

/// The expression's value on every row, if a kernel can find it.
pub(super) fn run(expr: &Expr, operands: &[Operand<'_>], rows: &Rows<'_>) -> Option<Column> {
    use ExprKind as K;
    let to = expr.data_type;
    let values = match (&expr.kind, operands) {
        (K::IsNull(_), [Operand::Column(_)]) => {
            let truths = (0..rows.count).map(|row| rows.is_null(row).into());
            return Some(Values::Int(truths.collect()).into());
        }
        (K::NullIf(..), [Operand::Column(a), b @ Operand::Constant(_)]) => {
            let equal = compare(CompareOp::Eq, &operands[0], b, rows)?;
            let nulls =
                equal.iter().enumerate().map(|(row, &equal)| equal == 1 || rows.is_null(row));
            return Some(Column { values: a.values.clone(), nulls: Some(nulls.collect()) });
        }
        (K::Greatest(_) | K::Least(_), [a, b]) if rows.nulls.is_none() => {
            extreme(matches!(expr.kind, K::Greatest(_)), a, b, rows)?
        }
        (K::Not(_), [a]) => Values::Int(rows.map(a.ints()?, |truth| Some((truth == 0).into()))?),
        (K::Compare(op, left, right), [a, b])
            if left.data_type.scale() == right.data_type.scale() =>
        {
            Values::Int(compare(*op, a, b, rows)?)
        }
        (K::In(_, list), [a]) => Values::Int(among(a, list, rows)?),
        (K::Like(_, pattern), [a]) => {
            Values::Int(test_text(a, rows, |text| pattern.matches(text))?)
        }
        (K::Arithmetic(op, ..), [a, b]) => arithmetic(*op, a, b, to, rows)?,
        (K::Cast(from), [Operand::Column(a)]) if from.data_type == to => a.values.clone(),
        (K::Call(Function::FinishCase { upper }, _), [a]) => {
            let changes = test_text(a, rows, |text| text::has_unfinished_case(text, *upper))?;
            a.as_column().filter(|_| !changes.contains(&1))?.values.clone()
        }
        (K::Cast(from), [a]) => cast(a, from.data_type, to, rows)?,
        (K::Call(function, all), _) => call(*function, operands, all.first()?.data_type, to, rows)?,
        _ => return None,
    };
    Some(Column { values, nulls: rows.nulls.as_deref().map(<[bool]>::to_vec) })
}

/// Keeps the integers that the type holds.
fn range_check(data_type: DataType) -> impl Fn(i64) -> Option<i64> + Copy {
    let (least, most) = data_type.int_range().unwrap_or((1, 0));
    let (least, most) = (least.max(i64::MIN.into()) as i64, most.min(i64::MAX.into()) as i64);
    move |int| ((least <= int) & (int <= most)).then_some(int)
}

fn compare(op: CompareOp, a: &Operand<'_>, b: &Operand<'_>, rows: &Rows<'_>) -> Option<Vec<i64>> {
    if let Operand::Constant(Value::Text(constant)) = b {
        return test_text(a, rows, |text| op.holds(text.cmp(constant)));
    }
    specialize!(op, OP: CompareOp [Eq, Ne, Lt, Le, Gt, Ge] => {
        let test = |a: i64, b: i64| Some(OP.holds(a.cmp(&b)).into());
        match a.floats() {
            Some(a) => rows.zip(a, b.floats()?, |a, b| test(float_ordinal(a), float_ordinal(b))),
            None => rows.zip(a.ints()?, b.ints()?, test),
        }
    })
}

fn extreme(greatest: bool, a: &Operand<'_>, b: &Operand<'_>, rows: &Rows<'_>) -> Option<Values> {
    if let Some(a) = a.floats() {
        let pick =
            |a, b| Some(if (float_ordinal(a) > float_ordinal(b)) == greatest { a } else { b });
        return rows.zip(a, b.floats()?, pick).map(Values::Float);
    }
    rows.zip(a.ints()?, b.ints()?, |a, b| Some(if (a > b) == greatest { a } else { b }))
        .map(Values::Int)
}

fn among(a: &Operand<'_>, list: &[Value], rows: &Rows<'_>) -> Option<Vec<i64>> {
    if let Some(ints) = a.ints() {
        return rows.map(ints, |int| Some(list.binary_search(&int.into()).is_ok().into()));
    }
    test_text(a, rows, |text| {
        let order = |entry: &Value| match entry {
            Value::Text(entry) => (**entry).cmp(text),
            _ => std::cmp::Ordering::Less,
        };
        list.binary_search_by(order).is_ok()
    })
}

/// Tests the dictionary's entries or the rows, whichever are fewer.
fn test_text(a: &Operand<'_>, rows: &Rows<'_>, test: impl Fn(&str) -> bool) -> Option<Vec<i64>> {
    let Values::Text { codes, dictionary } = &a.as_column()?.values else { return None };
    let codes = codes.iter().map(|&code| code as usize);
    Some(if dictionary.len() <= rows.count {
        let verdicts: Vec<i64> = dictionary.iter().map(|text| test(text).into()).collect();
        codes.map(|code| verdicts.get(code).copied().unwrap_or(0)).collect()
    } else {
        let verdict =
            |(row, code)| rows.is_wanted(row) && !rows.is_null(row) && test(dictionary.get(code));
        codes.enumerate().map(verdict).map(i64::from).collect()
    })
}

fn arithmetic(
    op: ArithmeticOp,
    a: &Operand<'_>,
    b: &Operand<'_>,
    to: DataType,
    rows: &Rows<'_>,
) -> Option<Values> {
    let fit = range_check(to);
    specialize!(op, OP: ArithmeticOp [Add, Subtract, Multiply, Divide, Remainder] => match a.floats() {
        Some(a) => {
            let result = |a, b| numbers::double_arithmetic(OP, a, b);
            rows.zip(a, b.floats()?, result).map(Values::Float)
        }
        None => {
            let (a, b) = (a.ints()?, b.ints()?);
            let narrow = |a, b| fit(OP.on_i64(a, b)?);
            let wide = |a: i64, b: i64| {
                OP.on_i128(a.into(), b.into()).filter(|&int| to.holds(int))
            };
            let narrow = rows.zip(a, b, narrow).map(Values::Int);
            narrow.or_else(|| rows.zip(a, b, wide).map(Values::Wide))
        }
    })
}

fn cast(a: &Operand<'_>, from: DataType, to: DataType, rows: &Rows<'_>) -> Option<Values> {
    let fit = range_check(to);
    if let Some(floats) = a.floats().filter(|_| to.is_integer()) {
        let whole = |float: f64| fit((float.abs() < 9e18).then(|| float.round_ties_even() as i64)?);
        return rows.map(floats, whole).map(Values::Int);
    }
    let ints = a.ints()?;
    let converted = match (from, to) {
        (_, DataType::Double) => {
            let one = exact_divisor(from.scale())?;
            let exact = |int: i64| (int.unsigned_abs() < EXACT_IN_DOUBLE).then(|| int as f64 / one);
            return rows.map(ints, exact).map(Values::Float);
        }
        (DataType::Date, DataType::Timestamp) => {
            rows.map(ints, |days| days.checked_mul(DAY_MICROS))
        }
        (DataType::Timestamp, DataType::Date) => {
            rows.map(ints, |micros| Some(TimeUnit::Day.number(micros)))
        }
        _ if !to.is_exact_number() => None,
        _ if to.scale() >= from.scale() => {
            let factor = i64::try_from(power_of_ten(to.scale() - from.scale())?).ok()?;
            rows.map(ints, |int| fit(int.checked_mul(factor)?))
        }
        _ => rows.map(ints, |int| {
            fit(rescale(int.into(), from.scale(), to.scale(), Rounding::Nearest)? as i64)
        }),
    };
    converted.map(Values::Int)
}

fn call(
    function: Function,
    operands: &[Operand<'_>],
    from: DataType,
    to: DataType,
    rows: &Rows<'_>,
) -> Option<Values> {
    use {
        Operand::Constant,
        Value::{Float, Int},
    };
    let fit = range_check(to);
    let narrow = move |int: i128| fit(int.try_into().ok()?);
    let ints = match operands {
        [a] if to == DataType::Double => {
            let result = |float| numbers::double_function(function, float);
            return rows.map(a.floats()?, result).map(Values::Float);
        }
        [a, b] if function == Function::Power => {
            return rows.zip(a.floats()?, b.floats()?, numbers::power).map(Values::Float);
        }
        [a] if from == DataType::Timestamp || to == DataType::Timestamp => {
            time(function, a.ints()?, to, rows)
        }
        [a] => rows.map(a.ints()?, |int| {
            narrow(numbers::exact_function(function, int.into(), from.scale(), to.scale())?)
        }),
        [a, Constant(low), Constant(high), Constant(Int(count))] => {
            let count = i64::try_from(*count).ok()?;
            match (low, high) {
                (Int(low), Int(high)) => rows.map(a.ints()?, |int| {
                    narrow(numbers::exact_bucket(int.into(), *low, *high, count)?)
                }),
                (Float(low), Float(high)) => rows.map(a.floats()?, |float| {
                    narrow(numbers::double_bucket(float, *low, *high, count)?)
                }),
                _ => None,
            }
        }
        _ => None,
    };
    ints.map(Values::Int)
}

fn time(
    function: Function,
    micros: Lane<'_, i64>,
    to: DataType,
    rows: &Rows<'_>,
) -> Option<Vec<i64>> {
    let fit = range_check(to);
    let specialized = match function {
        Function::DateTrunc(unit) => {
            specialize!(unit, UNIT: TimeUnit [Minute, Hour, Day, Week, Month, Quarter, Year] => {
                rows.map(micros, |micros| fit(UNIT.truncate(micros)))
            })
        }
        Function::Extract(DatePart::Unit(unit)) => {
            specialize!(unit, UNIT: TimeUnit [Hour, Day, Month, Year] => {
                rows.map(micros, |micros| Some(DatePart::Unit(UNIT).of(micros)))
            })
        }
        _ => None,
    };
    specialized
        .or_else(|| rows.map(micros, |micros| fit(numbers::time_function(function, micros)?)))
}
