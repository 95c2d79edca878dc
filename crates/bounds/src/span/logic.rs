//! Spans of tests, and of the expressions that choose among their operands.

use std::cmp::Ordering;

use pcube_model::{CompareOp, DataType, Expr, Pattern, Value};
use smallvec::SmallVec;

use super::{Input, Span, walk};

pub(super) fn truths(may_be_false: bool, may_be_true: bool) -> Span {
    if !may_be_false && !may_be_true {
        return Span::EMPTY;
    }
    Span::between(Some((!may_be_false).into()), Some(may_be_true.into()))
}

/// AND, which false decides, or OR, which true decides.
pub(super) fn connect(all: &[Expr], deciding: bool, input: Input<'_>) -> Option<Span> {
    let (mut decided, mut undecided, mut null) = (false, true, false);
    for operand in all {
        let span = walk(operand, input)?;
        let passes = span.contains(&(!deciding).into());
        decided |= span.contains(&deciding.into());
        null = null && passes || (null || undecided) && span.null;
        undecided &= passes;
        if !undecided && !null {
            break;
        }
    }
    Some(
        if deciding { truths(undecided, decided) } else { truths(decided, undecided) }
            .or_null(null),
    )
}

pub(super) fn case(branches: &[(Expr, Expr)], otherwise: &Expr, input: Input<'_>) -> Option<Span> {
    let mut results = reachable(branches, otherwise, input)?.into_iter();
    results.try_fold(Span::EMPTY, |all, result| Some(all.union(&walk(result, input)?)))
}

/// The results that CASE may take.
pub(super) fn reachable<'e>(
    branches: &'e [(Expr, Expr)],
    otherwise: &'e Expr,
    input: Input<'_>,
) -> Option<SmallVec<[&'e Expr; 4]>> {
    let mut results = SmallVec::new();
    for (when, then) in branches {
        let condition = walk(when, input)?;
        if condition.may_be_true() {
            results.push(then);
        }
        if condition.is_true() {
            return Some(results);
        }
    }
    results.push(otherwise);
    Some(results)
}

pub(super) fn coalesce(all: &[Expr], input: Input<'_>) -> Option<Span> {
    let mut results = Span::point(Value::Null);
    for operand in all {
        if results.null {
            results = Span { null: false, ..results }.union(&walk(operand, input)?);
        }
    }
    Some(results)
}

pub(super) fn null_if(a: Span, b: &Span) -> Span {
    if a.as_point().is_some() && a == *b {
        return Span::point(Value::Null);
    }
    let may_be_equal = a.intersection(b).value;
    a.or_null(may_be_equal)
}

/// `greatest` or `least`, which pass over NULLs.
pub(super) fn extreme(all: &[Expr], greatest: bool, input: Input<'_>) -> Option<Span> {
    let (mut results, mut limit) = (Span::EMPTY, Span::ANY);
    for operand in all {
        let span = walk(operand, input)?;
        results = results.union(&span);
        // An operand that is always there keeps the result from falling short of it.
        if !span.null {
            let beyond =
                if greatest { Span::between(span.lo, None) } else { Span::between(None, span.hi) };
            limit = limit.intersection(&beyond);
        }
    }
    Some(results.intersection(&limit))
}

pub(super) fn compare(
    op: CompareOp,
    (a, a_type): (&Span, DataType),
    (b, b_type): (&Span, DataType),
) -> Span {
    let order = |a: &Option<Value>, b: &Option<Value>| {
        Some(a.as_ref()?.compare(a_type, b.as_ref()?, b_type))
    };
    let least = order(&a.lo, &b.hi).unwrap_or(Ordering::Less);
    let most = order(&a.hi, &b.lo).unwrap_or(Ordering::Greater);
    outcomes(op, least, most)
}

/// The truth of a comparison whose operands' order lies from `least` to `most`.
pub(super) fn outcomes(op: CompareOp, least: Ordering, most: Ordering) -> Span {
    let outcomes = [least, Ordering::Equal.max(least).min(most), most].map(|order| op.holds(order));
    truths(outcomes.contains(&false), outcomes.contains(&true))
}

/// For an operand with more than one value.
pub(super) fn among(a: &Span, list: &[Value]) -> Span {
    let from = a.lo.as_ref().map_or(0, |lo| list.partition_point(|entry| entry < lo));
    let to = a.hi.as_ref().map_or(list.len(), |hi| list.partition_point(|entry| entry <= hi));
    let listed = to.saturating_sub(from) as u128;
    let all_listed = matches!(
        (&a.lo, &a.hi),
        (Some(Value::Int(lo)), Some(Value::Int(hi))) if hi.abs_diff(*lo) < listed
    );
    truths(!all_listed, listed > 0)
}

/// The texts that start with a prefix lie side by side, from the prefix itself.
pub(super) fn like(a: &Span, pattern: &Pattern) -> Span {
    let prefix = pattern.prefix();
    let place = |end: &Option<Value>, unbounded| match end {
        _ if prefix.is_empty() => Ordering::Equal,
        Some(Value::Text(text)) if text.starts_with(prefix) => Ordering::Equal,
        Some(Value::Text(text)) => (**text).cmp(prefix),
        _ => unbounded,
    };
    let (lo, hi) = (place(&a.lo, Ordering::Less), place(&a.hi, Ordering::Greater));
    truths(!(lo.is_eq() && hi.is_eq() && pattern.is_prefix_only()), lo.is_le() && hi.is_ge())
}
