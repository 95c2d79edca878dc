//! Sums of products and differences of exact numbers, such as `sum(price * (1 - discount))`.
//!
//! A leaf's box usually proves that no step can overflow on any of its rows. The steps then run
//! unchecked on whole blocks, selected or not, and a step that several aggregates share runs once.
//! Any other leaf is left to the general evaluator, which finds wide results and errors.

use std::ops::RangeInclusive;

use pcube_bounds::{AggregateState, ExactSum};
use pcube_exec::GroupTable;
use pcube_model::{
    Aggregate, AggregateFunction as F, ArithmeticOp, DataType, Expr, ExprKind, Result, Value,
};
use pcube_segment::{
    coding::Coding,
    kernels::{self, MAX_SUMMAND, Mask, Operation, Step},
    read::{Leaf, PackedColumn},
};

use super::grouping::Grouping;

/// Each step's block of values takes 2 KiB, and together they should stay in the cache.
const MAX_STEPS: usize = 48;

/// Each group costs a pass over the block, so with more of them it is quicker to go row by row.
const MAX_GROUPS: usize = 24;

/// If fewer than one row in this many is selected, it is quicker to unpack just those.
const SPARSEST: usize = 8;

#[derive(Clone, Copy, PartialEq)]
enum Term {
    Column(usize),
    Constant(i64),
    /// An operation on the two earlier terms at these positions.
    Apply(ArithmeticOp, usize, usize),
}

/// The arithmetic arguments of a scan's sums and means, compiled to terms that they share.
#[derive(Default)]
pub(super) struct Formula {
    /// Each with the type that its values must fit.
    terms: Vec<(Term, DataType)>,
    /// For each aggregate: its argument's term, and the columns that can make that NULL.
    arguments: Vec<Option<(usize, Vec<usize>)>>,
}

impl Formula {
    pub fn new(aggregates: &[Aggregate]) -> Self {
        let mut formula = Self::default();
        for Aggregate { function, argument, .. } in aggregates {
            let is_plain = argument.as_column().is_some() || argument.as_literal().is_some();
            let is_wanted = matches!(function, F::Sum | F::Avg);
            let known = formula.terms.len();
            let term = (is_wanted && !is_plain).then(|| formula.compile(argument)).flatten();
            if term.is_none() {
                formula.terms.truncate(known);
            }
            formula.arguments.push(term.map(|term| (term, argument.columns())));
        }
        formula
    }

    fn compile(&mut self, expr: &Expr) -> Option<usize> {
        let data_type = Some(expr.data_type).filter(|it| it.is_exact_number())?;
        let term = match &expr.kind {
            ExprKind::Column(column) => Term::Column(*column),
            ExprKind::Literal(Value::Int(int)) => Term::Constant((*int).try_into().ok()?),
            ExprKind::Cast(from) => {
                let places = data_type.scale().checked_sub(from.data_type.scale())?;
                let factor = Term::Constant(10_i64.checked_pow(places.into())?);
                let operands = (self.compile(from)?, self.add(factor, DataType::BigInt)?);
                Term::Apply(ArithmeticOp::Multiply, operands.0, operands.1)
            }
            ExprKind::Arithmetic(op, a, b) if kernel(*op, false).is_some() => {
                Term::Apply(*op, self.compile(a)?, self.compile(b)?)
            }
            _ => return None,
        };
        self.add(term, data_type)
    }

    fn add(&mut self, term: Term, data_type: DataType) -> Option<usize> {
        self.terms.iter().position(|known| *known == (term, data_type)).or_else(|| {
            self.terms.push((term, data_type));
            (self.terms.len() <= MAX_STEPS).then(|| self.terms.len() - 1)
        })
    }

    /// The formula on one leaf, if it is safe and quick there.
    #[inline]
    pub fn in_leaf<'a>(
        &'a self,
        leaf: Leaf<'a>,
        rows: &Mask,
        grouping: &'a Grouping,
    ) -> Result<Option<LeafSums<'a>>> {
        let is_quick = || match grouping {
            Grouping::Rows(_) => false,
            Grouping::Parts(parts) if parts.len() > MAX_GROUPS => false,
            _ => rows.count() * SPARSEST >= leaf.node.stored.rows as usize,
        };
        if self.terms.is_empty() || !is_quick() {
            return Ok(None);
        }
        let mut sums = LeafSums {
            formula: self,
            grouping,
            steps: Vec::new(),
            columns: Vec::new(),
            wanted: Vec::new(),
            owners: Vec::new(),
        };
        let mut ranges = Vec::with_capacity(self.terms.len());
        for &(term, data_type) in &self.terms {
            let Some((step, range)) = sums.step(term, leaf, &ranges)? else { return Ok(None) };
            let fits =
                |end: i128| end.unsigned_abs() <= u128::from(MAX_SUMMAND) && data_type.holds(end);
            if !(fits(*range.start()) && fits(*range.end())) {
                return Ok(None);
            }
            sums.steps.push(step);
            ranges.push(range);
        }
        Ok(Some(sums))
    }
}

/// The sums to take in one leaf.
pub(super) struct LeafSums<'a> {
    formula: &'a Formula,
    grouping: &'a Grouping,
    steps: Vec<Step<'a>>,
    columns: Vec<(usize, PackedColumn<'a>)>,
    /// The sums to compute, each as a step's position and the rows to sum it over.
    wanted: Vec<(usize, Mask)>,
    /// The group and aggregate that each of those is for.
    owners: Vec<(u32, usize)>,
}

impl<'a> LeafSums<'a> {
    /// The step for a term, and the range of its values. `None` for a column that is all NULL or is
    /// not linearly coded, and for an operation that may overflow.
    fn step(
        &mut self,
        term: Term,
        leaf: Leaf<'a>,
        earlier: &[RangeInclusive<i128>],
    ) -> Result<Option<(Step<'a>, RangeInclusive<i128>)>> {
        Ok(Some(match term {
            Term::Constant(value) => (Step::Constant(value), value.into()..=value.into()),
            Term::Apply(op, a, b) => {
                let ends = [&earlier[a], &earlier[b]].map(|range| [*range.start(), *range.end()]);
                let is_narrow = ends.as_flattened().iter().all(|&end| i32::try_from(end).is_ok());
                let step = kernel(op, is_narrow).map(|operation| Step::Apply(operation, a, b));
                return Ok(step.zip(result_range(op, ends)));
            }
            Term::Column(column) => {
                let Some(packed) = leaf.packed(column)? else { return Ok(None) };
                let coding = &packed.stored.coding;
                let &Coding::Linear { step, float: false, .. } = coding else { return Ok(None) };
                let [least, most] = [packed.extent.lo, packed.extent.hi]
                    .map(|code| coding.ordinal(code).unwrap_or_default());
                self.columns.push((column, packed));
                (Step::Column { codes: packed.offsets, first: least as i64, step }, least..=most)
            }
        }))
    }

    /// Schedules the aggregate at this position to be summed over `rows`. Returns false if the
    /// formula does not compute it.
    pub fn take_on(&mut self, aggregate: usize, rows: &Mask) -> bool {
        let Some((term, read)) = &self.formula.arguments[aggregate] else { return false };
        let columns = self.columns.iter().filter(|(column, _)| read.contains(column));
        let rows = columns.fold(rows.clone(), |rows, (_, packed)| packed.present(&rows));
        for (group, part) in self.grouping.parts(&rows).into_iter().flatten() {
            self.wanted.push((*term, part));
            self.owners.push((group, aggregate));
        }
        true
    }

    pub fn finish(self, groups: &mut GroupTable) {
        let totals = kernels::sum_steps(&self.steps, &self.wanted).into_iter();
        for ((total, (_, rows)), (group, aggregate)) in totals.zip(&self.wanted).zip(self.owners) {
            let state = AggregateState::Sum(rows.count() as u64, ExactSum::Int(total.into()));
            groups.merge(group, aggregate, &state);
        }
    }
}

/// The operator's unchecked form on blocks, if it has one. Narrow operands fit 32 bits.
fn kernel(op: ArithmeticOp, is_narrow: bool) -> Option<Operation> {
    match op {
        ArithmeticOp::Add => Some(Operation::Add),
        ArithmeticOp::Subtract => Some(Operation::Subtract),
        ArithmeticOp::Multiply if is_narrow => Some(Operation::MultiplyNarrow),
        ArithmeticOp::Multiply => Some(Operation::Multiply),
        ArithmeticOp::Divide | ArithmeticOp::Remainder => None,
    }
}

/// The range of an operator's results, unless one overflows. Each operator with a [`kernel`] has its
/// extremes at the ends of its operands' ranges, and those are within [`MAX_SUMMAND`].
fn result_range(op: ArithmeticOp, [a, b]: [[i128; 2]; 2]) -> Option<RangeInclusive<i128>> {
    let at = |a: i128, b: i128| op.on_i64(a as i64, b as i64).map(i128::from);
    let corners = [at(a[0], b[0])?, at(a[0], b[1])?, at(a[1], b[0])?, at(a[1], b[1])?];
    Some(corners.into_iter().min()?..=corners.into_iter().max()?)
}
