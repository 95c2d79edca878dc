//! A value of a result, known or bounded, and arithmetic on such values.
//!
//! Clients get [`Cell`] and its methods, so what only the engine needs is kept in functions.

use pcube_model::{DataType, End, Expr, Result, Value};
use serde::{Deserialize, Serialize};

use crate::{Span, exact_sum::held_f64};

/// One cell of an answer.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Cell {
    /// The true value.
    Known(Value),
    /// An interval that is certain to hold the true value, unless that is NULL.
    Bounded {
        /// The least that it can be, if anything is known.
        lo: Option<Value>,
        /// The best guess, which lies in the interval.
        est: Option<Value>,
        /// The most that it can be, if anything is known.
        hi: Option<Value>,
        /// Whether it may turn out NULL.
        null: bool,
    },
}

impl Cell {
    /// The value if it is known, else the best guess, else NULL.
    pub fn estimate(&self) -> &Value {
        match self {
            Self::Known(value) | Self::Bounded { est: Some(value), .. } => value,
            Self::Bounded { est: None, .. } => &Value::Null,
        }
    }
}

/// The cell for a value that lies in `span`, with the estimate moved inside it.
pub fn bounded(span: Span, est: Option<Value>) -> Cell {
    if let Some(value) = span.as_point() {
        return Cell::Known(value);
    }
    let Span { lo, hi, null, .. } = span;
    let est = est.filter(|est| !est.is_null()).or_else(|| lo.clone()).or_else(|| hi.clone());
    let est = est.map(|est| match (&lo, &hi) {
        (Some(lo), _) if est < *lo => lo.clone(),
        (_, Some(hi)) if est > *hi => hi.clone(),
        _ => est,
    });
    Cell::Bounded { lo, est, hi, null }
}

/// The span of values that the cell allows.
pub fn span(cell: &Cell) -> Span {
    match cell {
        Cell::Known(value) => Span::point(value.clone()),
        Cell::Bounded { lo, hi, null, .. } => {
            Span { lo: lo.clone(), hi: hi.clone(), value: true, null: *null }
        }
    }
}

/// `expr` over a row of cells. It fails only if the row is `settled`: until then, the row may
/// yet be dropped.
pub fn eval(expr: &Expr, row: &[Cell], settled: bool) -> Result<Cell> {
    if let Some(column) = expr.as_column() {
        return Ok(row[column].clone());
    }
    let estimates: Vec<Value> = row.iter().map(|cell| cell.estimate().clone()).collect();
    let estimate = expr.eval_row(&estimates);
    if settled {
        return estimate.map(Cell::Known);
    }
    Ok(bounded(Span::of(expr, &|column| span(&row[column])), estimate.ok()))
}

/// Keeps a cell inside what an earlier frame showed. Both hold the truth, so their overlap does.
pub fn tighten(cell: &mut Cell, earlier: &Cell) {
    if let Cell::Bounded { est, .. } = cell {
        let est = est.take();
        let overlap = span(cell).intersection(&span(earlier));
        // Bounds on a row that turns out not to exist need not overlap.
        *cell = if overlap.value || overlap.null { bounded(overlap, est) } else { earlier.clone() };
    }
}

/// Makes one end of the interval its estimate, for clients that see nothing but estimates.
pub fn show_end(cell: &mut Cell, end: End) {
    if let Cell::Bounded { lo, est, hi, .. } = cell {
        est.clone_from(if end == End::Lower { lo } else { hi });
    }
}

/// Moves the estimate as little as it takes to be within `share` of both ends, if any is.
pub fn aim(cell: &mut Cell, share: f64) {
    let Cell::Bounded { lo: Some(lo), est: Some(est), hi: Some(hi), .. } = cell else { return };
    let low = held_f64(lo);
    let high = held_f64(hi);
    let share = share * (1.0 - 1e-9);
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

/// The most by which the cell's estimate may be off, as a share of the truth.
pub fn relative_error(cell: &Cell, data_type: DataType) -> f64 {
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
