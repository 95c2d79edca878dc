//! Evaluation on whole columns.
//!
//! Every step covers all rows, but only those that are *wanted* may raise an error: the rest were
//! settled by an enclosing AND, OR, CASE or `coalesce`, and get an arbitrary value.

use std::borrow::Cow;

use smallvec::SmallVec;

use super::{
    kernels::{self, Operand, Rows},
    ratios,
};
use crate::{Batch, Column, DataType, Expr, ExprKind, Result, Value, Values};

impl Batch {
    /// The expression's value on each row.
    pub fn eval(&self, expr: &Expr) -> Result<Column> {
        expr.eval(&|index| &self.columns[index], self.rows())
    }
}

impl Expr {
    /// Its value on each of `rows` rows, given the columns that it reads. It fails just if
    /// [`eval_row`](Self::eval_row) fails on one of them.
    pub fn eval<'a>(&self, inputs: &dyn Fn(usize) -> &'a Column, rows: usize) -> Result<Column> {
        let walk = Walk { inputs, rows };
        Ok(walk.column(self, None)?.into_owned())
    }
}

struct Walk<'a, 'f> {
    inputs: &'f dyn Fn(usize) -> &'a Column,
    rows: usize,
}

/// The rows whose values matter; `None` for all.
type Wanted<'w> = Option<&'w [bool]>;

impl<'a> Walk<'a, '_> {
    fn operand(&self, expr: &Expr, wanted: Wanted<'_>) -> Result<Operand<'a>> {
        match expr.as_literal() {
            Some(value) => Ok(Operand::Constant(value.clone())),
            None => self.column(expr, wanted).map(Operand::Column),
        }
    }

    fn column(&self, expr: &Expr, wanted: Wanted<'_>) -> Result<Cow<'a, Column>> {
        Ok(Cow::Owned(match &expr.kind {
            ExprKind::Column(index) => {
                let column = (self.inputs)(*index);
                let fits = column.len() == self.rows;
                return fits.then_some(Cow::Borrowed(column)).ok_or_else(|| expr.malformed());
            }
            ExprKind::Literal(value) => Column::repeat(value, expr.data_type, self.rows),
            ExprKind::And(all) => self.connect(all, false, wanted)?,
            ExprKind::Or(all) => self.connect(all, true, wanted)?,
            ExprKind::Case { branches, otherwise } => self.case(branches, otherwise, wanted)?,
            ExprKind::Coalesce(all) => self.coalesce(expr.data_type, all, wanted)?,
            ExprKind::Exact(inner) if inner.only_chooses() => return self.column(inner, wanted),
            ExprKind::Exact(inner) => self.exact(expr, inner, wanted)?,
            _ => self.apply(expr, wanted)?,
        }))
    }

    fn exact(&self, expr: &Expr, inner: &Expr, wanted: Wanted<'_>) -> Result<Column> {
        let column = |operand: &Expr| self.column(operand, wanted).ok();
        if let Some(results) =
            (ratios::Kernel { rows: self.rows, wanted, column: &column }).run(inner)
        {
            return Ok(results);
        }
        let read = expr.columns();
        let mut values = vec![Value::Null; read.last().map_or(0, |last| last + 1)];
        let mut results = Column::all_null(expr.data_type, 0);
        for row in 0..self.rows {
            read.iter().for_each(|&index| values[index] = (self.inputs)(index).value(row));
            let is_wanted = wanted.is_none_or(|wanted| wanted[row]);
            results.push(&if is_wanted { expr.eval_row(&values)? } else { Value::Null });
        }
        Ok(results)
    }

    fn apply(&self, expr: &Expr, wanted: Wanted<'_>) -> Result<Column> {
        let operands = expr.operands().into_iter().map(|operand| self.operand(operand, wanted));
        let operands = operands.collect::<Result<SmallVec<[_; 2]>>>()?;
        let rows = Rows::new(self.rows, wanted, &operands);
        match kernels::run(expr, &operands, &rows) {
            Some(column) => Ok(column),
            None => apply_by_row(expr, &operands, &rows),
        }
    }

    fn open_rows(&self, wanted: Wanted<'_>) -> Vec<bool> {
        wanted.map_or_else(|| vec![true; self.rows], <[bool]>::to_vec)
    }

    /// The rows where a condition has that truth value, and those where it is NULL.
    fn test(
        &self,
        condition: &Expr,
        truth: bool,
        open: &[bool],
    ) -> Result<(Vec<bool>, Option<Vec<bool>>)> {
        let Column { values, nulls } = self.column(condition, Some(open))?.into_owned();
        let Values::Int(truths) = values else { return Err(condition.malformed()) };
        let mut found: Vec<bool> = truths.iter().map(|&int| (int != 0) == truth).collect();
        if let Some(nulls) = &nulls {
            combine(&mut found, nulls, |found, null| found & !null);
        }
        Ok((found, nulls))
    }

    fn connect(&self, all: &[Expr], deciding: bool, wanted: Wanted<'_>) -> Result<Column> {
        let (mut open, mut nulls) = (self.open_rows(wanted), None::<Vec<bool>>);
        for operand in all {
            let (decided, unknown) = self.test(operand, deciding, &open)?;
            combine(&mut open, &decided, |open, decided| open & !decided);
            match (&mut nulls, unknown) {
                (Some(nulls), Some(unknown)) => combine(nulls, &unknown, |a, b| a | b),
                (None, unknown) => nulls = unknown,
                (Some(_), None) => {}
            }
        }
        if let Some(nulls) = &mut nulls {
            combine(nulls, &open, |null, open| null & open);
        }
        let truths = open.iter().map(|&open| i64::from(open != deciding)).collect();
        Ok(Column { values: Values::Int(truths), nulls })
    }

    fn case(
        &self,
        branches: &[(Expr, Expr)],
        otherwise: &Expr,
        wanted: Wanted<'_>,
    ) -> Result<Column> {
        let mut open = self.open_rows(wanted);
        let mut result = Column::all_null(otherwise.data_type, self.rows);
        for (when, then) in branches {
            let (mut chosen, _) = self.test(when, true, &open)?;
            combine(&mut chosen, &open, |chosen, open| chosen & open);
            if chosen.contains(&true) {
                result.overwrite(&*self.column(then, Some(&chosen))?, &chosen);
                combine(&mut open, &chosen, |open, chosen| open & !chosen);
            }
        }
        result.overwrite(&*self.column(otherwise, Some(&open))?, &open);
        Ok(result)
    }

    fn coalesce(&self, data_type: DataType, all: &[Expr], wanted: Wanted<'_>) -> Result<Column> {
        let mut open = self.open_rows(wanted);
        let mut result = Column::all_null(data_type, self.rows);
        for operand in all {
            let column = self.column(operand, Some(&open))?;
            result.overwrite(&column, &open);
            let Some(nulls) = &column.nulls else { break };
            combine(&mut open, nulls, |open, null| open & null);
        }
        Ok(result)
    }
}

fn combine(flags: &mut [bool], others: &[bool], rule: impl Fn(bool, bool) -> bool) {
    flags.iter_mut().zip(others).for_each(|(flag, &other)| *flag = rule(*flag, other));
}

/// The general way. Where the only operand that varies is text from a small dictionary, each
/// entry in use is worked out once.
fn apply_by_row(expr: &Expr, operands: &[Operand<'_>], rows: &Rows<'_>) -> Result<Column> {
    let mut results = Column::all_null(expr.data_type, 0);
    let mut values: Vec<Value> = operands.iter().map(|_| Value::Null).collect();
    let mut work_out = |row: usize| {
        if rows.is_wanted(row) {
            values
                .iter_mut()
                .zip(operands)
                .for_each(|(value, operand)| *value = operand.value(row));
            results.push(&expr.apply(&values)?);
        } else {
            results.push(&Value::Null);
        }
        Ok(results.len() as u32 - 1)
    };
    let mut varying = operands.iter().filter_map(Operand::as_column).map(|column| &column.values);
    match (varying.next(), varying.next()) {
        (Some(Values::Text { codes, dictionary }), None) if dictionary.len() <= rows.count => {
            let (null, unwanted) = (dictionary.len(), dictionary.len() + 1);
            let mut places = vec![None; dictionary.len() + 2];
            let place = |(row, &code): (usize, &u32)| {
                let entry = match rows.is_wanted(row) {
                    true if rows.is_null(row) => null,
                    true => code as usize,
                    false => unwanted,
                };
                places[entry].map_or_else(|| Ok(*places[entry].insert(work_out(row)?)), Ok)
            };
            let places = codes.iter().enumerate().map(place).collect::<Result<Vec<u32>>>()?;
            Ok(results.take(&places))
        }
        _ => {
            (0..rows.count).try_for_each(|row| work_out(row).map(drop))?;
            Ok(results)
        }
    }
}
