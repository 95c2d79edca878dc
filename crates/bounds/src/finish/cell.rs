//! Arithmetic on cells.

use pcube_model::{DataType, End, Expr, Result, Value};

use crate::{Cell, Span, total::held_f64};

impl Cell {
    /// The cell for a value that lies in `span`, with the estimate moved inside it.
    pub(crate) fn new(span: Span, est: Option<Value>) -> Self {
        if let Some(value) = span.as_point() {
            return Self::Known(value);
        }
        let Span { lo, hi, null, .. } = span;
        let est = est.filter(|est| !est.is_null()).or_else(|| lo.clone()).or_else(|| hi.clone());
        let est = est.map(|est| match (&lo, &hi) {
            (Some(lo), _) if est < *lo => lo.clone(),
            (_, Some(hi)) if est > *hi => hi.clone(),
            _ => est,
        });
        Self::Bounded { lo, est, hi, null }
    }

    pub(crate) fn span(&self) -> Span {
        match self {
            Self::Known(value) => Span::point(value.clone()),
            Self::Bounded { lo, hi, null, .. } => {
                Span { lo: lo.clone(), hi: hi.clone(), value: true, null: *null }
            }
        }
    }

    /// The value if it is known, else the best guess, else NULL.
    pub fn estimate(&self) -> &Value {
        match self {
            Self::Known(value) | Self::Bounded { est: Some(value), .. } => value,
            Self::Bounded { est: None, .. } => &Value::Null,
        }
    }

    /// `expr` over a row of cells. It fails only if the row is `settled`: until then, the row may
    /// yet be dropped.
    pub(crate) fn eval(expr: &Expr, row: &[Self], settled: bool) -> Result<Self> {
        if let Some(column) = expr.as_column() {
            return Ok(row[column].clone());
        }
        let estimates: Vec<Value> = row.iter().map(|cell| cell.estimate().clone()).collect();
        let estimate = expr.eval_row(&estimates);
        if settled {
            return estimate.map(Self::Known);
        }
        Ok(Self::new(Span::of(expr, &|column| row[column].span()), estimate.ok()))
    }

    /// Keeps it inside what an earlier frame showed. Both hold the truth, so their overlap does.
    pub(crate) fn tighten(&mut self, earlier: &Self) {
        if let Self::Bounded { est, .. } = self {
            let est = est.take();
            let overlap = self.span().intersection(&earlier.span());
            // Bounds on a row that turns out not to exist need not overlap.
            *self = if overlap.value || overlap.null {
                Self::new(overlap, est)
            } else {
                earlier.clone()
            };
        }
    }

    /// Makes one end of the interval its estimate, for clients that see nothing but estimates.
    pub(crate) fn show_end(&mut self, end: End) {
        if let Self::Bounded { lo, est, hi, .. } = self {
            est.clone_from(if end == End::Lower { lo } else { hi });
        }
    }

    /// Moves the estimate as little as it takes to be within `share` of both ends, if any is.
    pub(crate) fn aim(&mut self, share: f64) {
        let Self::Bounded { lo: Some(lo), est: Some(est), hi: Some(hi), .. } = self else { return };
        let (low, high, share) = (held_f64(lo), held_f64(hi), share * (1.0 - 1e-9));
        let (from, to) = (high - share * high.abs(), low + share * low.abs());
        let aimed = match est {
            Value::Int(int) if from.ceil() <= to.floor() => {
                Value::Int((*int).clamp(from.ceil() as i128, to.floor() as i128))
            }
            Value::Float(float) if from <= to => Value::Float(float.clamp(from, to)),
            _ => return,
        };
        if *lo <= aimed && aimed <= *hi {
            *est = aimed;
        }
    }
}

/// The most by which the cell's estimate may be off, as a share of the truth.
pub(crate) fn relative_error(cell: &Cell, data_type: DataType) -> f64 {
    match cell {
        Cell::Known(_) => 0.0,
        Cell::Bounded { lo: Some(lo), est: Some(est), hi: Some(hi), null: false }
            if data_type.is_numeric() =>
        {
            let gap = |end: &Value| match (est, end) {
                (Value::Int(est), Value::Int(end)) => est.abs_diff(*end) as f64,
                _ => (held_f64(est) - held_f64(end)).abs(),
            };
            let errors = [lo, hi].map(|end| gap(end) / held_f64(end).abs());
            let straddles_zero = held_f64(lo) <= 0.0 && held_f64(hi) >= 0.0;
            if straddles_zero || errors.iter().any(|error| error.is_nan()) {
                return f64::INFINITY;
            }
            errors[0].max(errors[1])
        }
        Cell::Bounded { .. } => f64::INFINITY,
    }
}
