//! Bounds on an aggregate over an unknown part of a region.
//!
//! The paper bounds a cut node by "none to all of it". That is the starting point here, and every
//! other fact at hand narrows it: the marginals, the count times the extremes, the same for the
//! rows left out, and the spread.

use pcube_model::{Aggregate, AggregateFunction, ExprKind, Value};

use crate::{
    Amount, Bracket, Count, Detail, Outline, Part, Piece, Predicate, Region, Residue, SLACK, Share,
    Span, Weight, plan::span_in, total::held_f64,
};

/// The rows in a part of a region that pass both WHERE and an aggregate's FILTER.
pub(crate) struct Selection<'a, 'p, R, P> {
    pub region: &'a R,
    pub part: &'a P,
    pub residue: &'a Residue<'p>,
    pub own_filter: &'a Predicate,
    pub rows: Count,
}

impl<R: Region, P: Part> Selection<'_, '_, R, P> {
    pub fn bracket(&self, aggregate: &Aggregate) -> Bracket {
        use AggregateFunction as F;
        let (argument, column) = (&aggregate.argument, aggregate.argument.as_column());
        let mut span = None;
        let count = match &argument.kind {
            ExprKind::Literal(value) if !value.is_null() => self.rows,
            ExprKind::Column(column) => self.present(*column),
            _ => match span.insert(span_in(argument, self.region)) {
                Span { value: false, .. } => Count::default(),
                Span { null: true, .. } => Count { lo: 0, ..self.rows },
                _ => self.rows,
            },
        };
        let bracket = Bracket { count, ..Bracket::default() };
        let span = || span.unwrap_or_else(|| span_in(argument, self.region));
        match aggregate.function {
            _ if count.hi == 0 => Bracket::default(),
            F::Count => bracket,
            F::Sum | F::Avg => match column.and_then(|c| Some((c, self.region.outline(c)?))) {
                Some((column, outline)) => {
                    let sum = self.column_sum(column, &outline, count);
                    Bracket { sum, least: outline.least, most: outline.most, ..bracket }
                }
                None => with_sum_from_span(bracket, &span()),
            },
            function => {
                let superset = matches!(function, F::Variance { .. } | F::StdDev { .. })
                    .then(|| self.region.moments(column?))
                    .flatten();
                let ranked = matches!(
                    function,
                    F::PercentileDisc(_) | F::PercentileDiscDesc(_) | F::PercentileCont(_)
                );
                let detail = Detail { superset, ranked, ..detail(span(), count) };
                Bracket { detail: Some(Box::new(detail)), ..bracket }
            }
        }
    }

    fn share(&self, weight: Weight) -> Share {
        let share = self.part.share(weight).and(self.residue.share(self.region, self.part, weight));
        match self.own_filter.is_always() {
            true => share,
            false => share.and(self.own_filter.share(self.region, self.part, weight)),
        }
    }

    /// How many selected rows are not NULL in the column.
    fn present(&self, column: usize) -> Count {
        let present = self.region.present(column);
        match self.region.rows() - present {
            0 => self.rows,
            nulls => Count::of(self.share(Weight::Present(column)), present)
                .within(self.rows.lo.saturating_sub(nulls), self.rows.hi),
        }
    }

    fn column_sum(&self, column: usize, outline: &Outline, count: Count) -> Amount {
        let &Outline { least, most, sum, positive, negative, squares } = outline;
        if !(least + most + positive + negative).is_finite() {
            return Amount::UNKNOWN;
        }
        let share = |mass: f64, weight| if mass > 0.0 { self.share(weight) } else { Share::NONE };
        let gain = share(positive, Weight::Positive(column));
        let loss = share(negative, Weight::Negative(column));
        let all = self.region.present(column) as f64;
        let (fewest, most_rows) = (count.lo as f64, count.hi as f64);

        let by_marginals =
            (positive * gain.lo - negative * loss.hi, positive * gain.hi - negative * loss.lo);
        let by_extremes = products(fewest, most_rows, least, most);
        let left_out = products(all - most_rows, all - fewest, least, most);
        // Cauchy and Schwarz: k of n values stray from k means by at most sqrt(squares k (n-k) / n).
        let worst = (all / 2.0).max(fewest).min(most_rows);
        let stray = ((squares * (1.0 + 1e-6) + 1e-300) * worst * (1.0 - worst / all)).sqrt();
        let by_mean = products(fewest, most_rows, sum / all, sum / all);

        // `max` and `min` pass over a NaN, which a spread too great for a double gives.
        let lo = by_marginals.0.max(by_extremes.0).max(sum - left_out.1).max(by_mean.0 - stray);
        let hi = by_marginals.1.min(by_extremes.1).min(sum - left_out.0).min(by_mean.1 + stray);
        let est = match [gain, loss].iter().any(|share| share.lo == 0.0 && share.hi == 1.0) {
            true => count.est * sum / all,
            false => positive * gain.est - negative * loss.est,
        };
        widened(lo, est, hi, positive + negative)
    }
}

/// The least and greatest product of a count and a value from these ranges.
#[inline]
fn products(fewest: f64, most_rows: f64, least: f64, most: f64) -> (f64, f64) {
    ((fewest * least).min(most_rows * least), (fewest * most).max(most_rows * most))
}

/// Leaves room for the rounding of figures of about this magnitude.
#[inline]
fn widened(lo: f64, est: f64, hi: f64, magnitude: f64) -> Amount {
    let slack = magnitude * SLACK + f64::MIN_POSITIVE;
    let amount = Amount { lo: lo - slack, est: est.max(lo).min(hi), hi: hi + slack };
    if amount.is_finite() { amount } else { Amount::UNKNOWN }
}

fn with_sum_from_span(bracket: Bracket, span: &Span) -> Bracket {
    let least = span.lo.as_ref().map_or(f64::NEG_INFINITY, held_f64);
    let most = span.hi.as_ref().map_or(f64::INFINITY, held_f64);
    let Count { lo: fewest, est, hi: most_rows } = bracket.count;
    let (lo, hi) = products(fewest as f64, most_rows as f64, least, most);
    let sum = widened(lo, est * least.midpoint(most), hi, lo.abs() + hi.abs());
    Bracket { sum, least, most, ..bracket }
}

fn detail(span: Span, count: Count) -> Detail {
    let certain = |end: &Option<Value>| end.clone().filter(|_| count.lo > 0).unwrap_or(Value::Null);
    Detail {
        reaches_down_to: certain(&span.hi),
        reaches_up_to: certain(&span.lo),
        pieces: vec![Piece { span: Span { null: false, ..span }, count }],
        superset: None,
        ranked: false,
    }
}
