//! A WHERE clause in the form that regions can judge.
//!
//! Negations are pushed down to the tests, so only "is true" is ever asked, and SQL's third truth
//! value needs no further thought. Tests of one column against constants are joined into one set.

use pcube_model::{CompareOp, Expr, ExprKind};
use smallvec::SmallVec;

use crate::{Region, Share, Span, Subregion, ValueSet, Verdict, Weight};

/// One condition on a row.
#[derive(Clone, Debug)]
pub enum Test {
    /// The column's value is in the set.
    Member(usize, ValueSet),
    /// The expression is true.
    Holds(Expr),
}

impl Test {
    /// Judges rows by the spans of their columns alone.
    pub fn judge(&self, span: &dyn Fn(usize) -> Span) -> Verdict {
        match self {
            Self::Member(column, set) => set.judge(&span(*column)),
            Self::Holds(expr) => {
                let truth = Span::of(expr, span);
                Verdict::of(truth.may_be_true(), !truth.is_true())
            }
        }
    }
}

/// Tests joined by AND and OR. Set tests come first; the others keep the order they were written
/// in, so that an earlier one can guard a later one against an error.
#[derive(Clone, Debug)]
pub enum Predicate {
    /// The test at this position in the list that the predicate was compiled into.
    Test(usize),
    /// Every part holds; true if there is none.
    All(Vec<Predicate>),
    /// Some part holds.
    Any(Vec<Predicate>),
}

enum Clause {
    Test(Test),
    Junction { all: bool, parts: Vec<Clause> },
}

impl Predicate {
    /// Compiles `filter`, adding its tests to `tests`.
    pub fn compile(filter: Option<&Expr>, tests: &mut Vec<Test>) -> Self {
        filter.map_or(Self::All(Vec::new()), |filter| Clause::of(filter, true).number(tests))
    }

    /// Whether it holds for every row of any table.
    #[inline]
    pub fn is_always(&self) -> bool {
        matches!(self, Self::All(parts) if parts.is_empty())
    }

    /// Whether it holds for the region's rows.
    pub fn judge(&self, region: &impl Region) -> Verdict {
        let (parts, mut verdict, decisive) = match self {
            Self::Test(test) => return region.judge(*test),
            Self::All(parts) => (parts, Verdict::All, Verdict::None),
            Self::Any(parts) => (parts, Verdict::None, Verdict::All),
        };
        for part in parts {
            match part.judge(region) {
                found if found == decisive => return decisive,
                Verdict::Some => verdict = Verdict::Some,
                _ => {}
            }
        }
        verdict
    }

    /// The clauses that the region's summaries leave undecided, or `None` if no row can pass.
    #[inline]
    pub fn residual(&self, region: &impl Region) -> Option<ResidualFilter<'_>> {
        let clauses = match self {
            Self::All(clauses) => &clauses[..],
            _ => std::slice::from_ref(self),
        };
        let mut residual = ResidualFilter::default();
        for clause in clauses {
            let verdict = match *clause {
                // Tests are most clauses, and this spares each a call.
                Self::Test(test) => region.judge(test),
                _ => clause.judge(region),
            };
            match verdict {
                Verdict::None => return None,
                Verdict::Some => residual.0.push(clause),
                Verdict::All => {}
            }
        }
        Some(residual)
    }

    /// The share of the region's weight on a set of rows that agrees with the predicate inside
    /// `part`.
    pub(crate) fn share(
        &self,
        region: &impl Region,
        part: &impl Subregion,
        weight: Weight,
    ) -> Share {
        let share = |clause: &Self| clause.share(region, part, weight);
        match self {
            Self::Test(test) => test_share(*test, region.judge(*test), region, part, weight),
            Self::All(clauses) => clauses.iter().map(share).fold(Share::ALL, Share::and),
            Self::Any(clauses) => clauses.iter().map(share).fold(Share::NONE, Share::or),
        }
    }
}

/// The clauses of a conjunction that may cut a region. Each is judged once, however many weights
/// are then shared out by it.
#[derive(Default)]
pub struct ResidualFilter<'a>(SmallVec<[&'a Predicate; 8]>);

impl ResidualFilter<'_> {
    /// Whether every row passes.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The same as [`Predicate::share`] of the whole conjunction.
    #[inline]
    pub(crate) fn share(
        &self,
        region: &impl Region,
        part: &impl Subregion,
        weight: Weight,
    ) -> Share {
        let share = |clause: &&Predicate| match **clause {
            Predicate::Test(test) => test_share(test, Verdict::Some, region, part, weight),
            _ => clause.share(region, part, weight),
        };
        self.0.iter().map(share).fold(Share::ALL, Share::and)
    }
}

/// `verdict` is that on the whole region.
#[inline(always)]
fn test_share(
    test: usize,
    verdict: Verdict,
    region: &impl Region,
    part: &impl Subregion,
    weight: Weight,
) -> Share {
    match part.judge(test).filter(|&own| own != Verdict::Some).unwrap_or(verdict) {
        Verdict::None => Share::NONE,
        Verdict::Some => region.share(test, weight),
        Verdict::All => Share::ALL,
    }
}

impl Clause {
    /// The rows for which `expr` is `wanted`, which excludes NULL either way.
    fn of(expr: &Expr, wanted: bool) -> Self {
        let each = |parts: &[Expr]| parts.iter().map(|part| Self::of(part, wanted)).collect();
        match &expr.kind {
            ExprKind::Not(operand) => Self::of(operand, !wanted),
            ExprKind::And(parts) => Self::junction(wanted, each(parts)),
            ExprKind::Or(parts) => Self::junction(!wanted, each(parts)),
            ExprKind::IsNull(operand) if let Some(column) = operand.as_column() => {
                let set = ValueSet { starts_inside: !wanted, cuts: Vec::new(), null: wanted };
                Self::Test(Test::Member(column, set))
            }
            _ => Self::Test(match membership(expr) {
                Some((column, set)) => {
                    Test::Member(column, if wanted { set } else { set.others() })
                }
                None if wanted => Test::Holds(expr.clone()),
                None => {
                    let kind = ExprKind::Not(Box::new(expr.clone()));
                    Test::Holds(Expr { kind, data_type: expr.data_type })
                }
            }),
        }
    }

    fn junction(all: bool, parts: Vec<Self>) -> Self {
        let flattened = parts.into_iter().flat_map(|part| match part {
            Self::Junction { all: inner, parts } if inner == all => parts,
            other => vec![other],
        });
        let mut sets: Vec<(usize, Vec<ValueSet>)> = Vec::new();
        let mut others = Vec::new();
        for part in flattened {
            match part {
                Self::Test(Test::Member(column, set)) => {
                    match sets.iter_mut().find(|(tested, _)| *tested == column) {
                        Some((_, earlier)) => earlier.push(set),
                        None => sets.push((column, vec![set])),
                    }
                }
                other => others.push(other),
            }
        }
        let member = |(column, sets)| Self::Test(Test::Member(column, join(sets, all)));
        let mut parts: Vec<Self> = sets.into_iter().map(member).chain(others).collect();
        if parts.len() == 1 { parts.remove(0) } else { Self::Junction { all, parts } }
    }

    fn number(self, tests: &mut Vec<Test>) -> Predicate {
        match self {
            Self::Test(test) => {
                tests.push(test);
                Predicate::Test(tests.len() - 1)
            }
            Self::Junction { all, parts } => {
                let parts = parts.into_iter().map(|part| part.number(tests)).collect();
                if all { Predicate::All(parts) } else { Predicate::Any(parts) }
            }
        }
    }
}

/// Joins by halves, so that a long chain of ORs does not take quadratic time.
fn join(mut sets: Vec<ValueSet>, all: bool) -> ValueSet {
    if sets.len() <= 1 {
        return sets.pop().unwrap_or_default();
    }
    let upper = join(sets.split_off(sets.len() / 2), all);
    join(sets, all).combine(&upper, if all { |a, b| a && b } else { |a, b| a || b })
}

/// The column and set, if `expr` is true inside the set, false outside it, and NULL for NULL.
fn membership(expr: &Expr) -> Option<(usize, ValueSet)> {
    match &expr.kind {
        ExprKind::Column(column) => {
            Some((*column, ValueSet::comparing(CompareOp::Eq, &true.into())))
        }
        ExprKind::In(operand, values) => Some((operand.as_column()?, ValueSet::among(values))),
        ExprKind::Like(operand, pattern) if pattern.is_prefix_only() => {
            Some((operand.as_column()?, ValueSet::starting_with(pattern.prefix())))
        }
        ExprKind::Compare(op, left, right) => match &right.kind {
            ExprKind::Literal(value) if !value.is_null() => {
                Some((left.as_column()?, ValueSet::comparing(*op, value)))
            }
            _ => None,
        },
        _ => None,
    }
}
