//! Bounds on an aggregate over an unknown part of a region.
//!
//! The paper bounds a cut node by "none to all of it". That is the starting point here, and every
//! other fact at hand narrows it: the marginals, the count times the extremes, the same for the
//! rows left out, and the spread.

use pcube_model::{Aggregate, AggregateFunction, ExprKind, Value};

use crate::{
    AggregateBounds, CountBounds, NumericStats, Predicate, Region, ResidualFilter, SLACK, Share,
    Span, Subregion, SumBounds, ValueBounds, ValueRange, Weight, exact_sum::held_f64, span_in,
};

/// The rows in a part of a region that pass both WHERE and an aggregate's FILTER.
pub(crate) struct Selection<'a, 'p, R, P> {
    pub region: &'a R,
    pub part: &'a P,
    pub residual: &'a ResidualFilter<'p>,
    pub own_filter: &'a Predicate,
    pub rows: CountBounds,
}

impl<R: Region, P: Subregion> Selection<'_, '_, R, P> {
    pub fn bounds(&self, aggregate: &Aggregate) -> AggregateBounds {
        use AggregateFunction as F;
        let argument = &aggregate.argument;
        let column = aggregate.argument.as_column();
        let mut span = None;
        let count = match &argument.kind {
            ExprKind::Literal(value) if !value.is_null() => self.rows,
            ExprKind::Column(column) => self.present(*column),
            _ => match span.insert(span_in(argument, self.region)) {
                Span { value: false, .. } => CountBounds::default(),
                Span { null: true, .. } => CountBounds { lo: 0, ..self.rows },
                _ => self.rows,
            },
        };
        let bounds = AggregateBounds { count, ..AggregateBounds::default() };
        let span = || span.unwrap_or_else(|| span_in(argument, self.region));
        match aggregate.function {
            _ if count.hi == 0 => AggregateBounds::default(),
            F::Count => bounds,
            F::Sum | F::Avg => {
                match column.and_then(|c| Some((c, self.region.numeric_stats(c)?))) {
                    Some((column, stats)) => {
                        let sum = self.column_sum(column, &stats, count);
                        AggregateBounds { sum, least: stats.least, most: stats.most, ..bounds }
                    }
                    None => with_sum_from_span(bounds, &span()),
                }
            }
            function => {
                let superset = matches!(function, F::Variance { .. } | F::StdDev { .. })
                    .then(|| self.region.moments(column?))
                    .flatten();
                let ranked = matches!(
                    function,
                    F::PercentileDisc(_) | F::PercentileDiscDesc(_) | F::PercentileCont(_)
                );
                let detail = ValueBounds { superset, ranked, ..detail(span(), count) };
                AggregateBounds { detail: Some(Box::new(detail)), ..bounds }
            }
        }
    }

    fn share(&self, weight: Weight) -> Share {
        let share =
            self.part.share(weight).and(self.residual.share(self.region, self.part, weight));
        match self.own_filter.is_always() {
            true => share,
            false => share.and(self.own_filter.share(self.region, self.part, weight)),
        }
    }

    /// How many selected rows are not NULL in the column.
    fn present(&self, column: usize) -> CountBounds {
        let present = self.region.present(column);
        match self.region.rows() - present {
            0 => self.rows,
            nulls => CountBounds::of(self.share(Weight::Present(column)), present)
                .within(self.rows.lo.saturating_sub(nulls), self.rows.hi),
        }
    }

    fn column_sum(&self, column: usize, stats: &NumericStats, count: CountBounds) -> SumBounds {
        let &NumericStats { least, most, sum, positive, negative, squares } = stats;
        if !(least + most + positive + negative).is_finite() {
            return SumBounds::UNKNOWN;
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
fn widened(lo: f64, est: f64, hi: f64, magnitude: f64) -> SumBounds {
    let slack = magnitude * SLACK + f64::MIN_POSITIVE;
    let amount = SumBounds { lo: lo - slack, est: est.max(lo).min(hi), hi: hi + slack };
    if amount.is_finite() { amount } else { SumBounds::UNKNOWN }
}

fn with_sum_from_span(bounds: AggregateBounds, span: &Span) -> AggregateBounds {
    let least = span.lo.as_ref().map_or(f64::NEG_INFINITY, held_f64);
    let most = span.hi.as_ref().map_or(f64::INFINITY, held_f64);
    let CountBounds { lo: fewest, est, hi: most_rows } = bounds.count;
    let (lo, hi) = products(fewest as f64, most_rows as f64, least, most);
    let sum = widened(lo, est * least.midpoint(most), hi, lo.abs() + hi.abs());
    AggregateBounds { sum, least, most, ..bounds }
}

fn detail(span: Span, count: CountBounds) -> ValueBounds {
    let certain = |end: &Option<Value>| end.clone().filter(|_| count.lo > 0).unwrap_or(Value::Null);
    ValueBounds {
        reaches_down_to: certain(&span.hi),
        reaches_up_to: certain(&span.lo),
        ranges: vec![ValueRange { span: Span { null: false, ..span }, count }],
        superset: None,
        ranked: false,
    }
}
