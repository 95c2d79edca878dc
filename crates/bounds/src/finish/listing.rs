//! The answer to a query for plain rows.

use pcube_model::{Listing, Query, Result, Value};

use super::rows::window;
use crate::{Answer, Cell, Report, VALUE_BYTES, check_size};

/// The rows found so far. Without ORDER BY, any rows that fill the LIMIT are the answer.
pub(crate) fn list(query: &Query, listing: &Listing, reports: &[Report]) -> Result<Answer> {
    let mut rows: Vec<&Vec<Value>> = reports.iter().flat_map(|report| &report.listed).collect();
    check_size(0, rows.len() * query.scan.keys.len() * VALUE_BYTES)?;
    rows.sort_by(|a, b| listing.compare(a, b));
    let window = window(query);
    let filled = listing.order.is_empty() && rows.len() >= window.end;
    let more_rows = !filled && reports.iter().any(|report| !report.open.is_empty());
    let outputs = |row: &&Vec<Value>| {
        query.outputs.iter().map(|output| output.expr.eval_row(row).map(Cell::Known)).collect()
    };
    let kept = rows.iter().take(window.end).skip(window.start);
    let rows: Vec<Vec<Cell>> = kept.map(outputs).collect::<Result<_>>()?;
    let displaceable = more_rows && window != (0..usize::MAX);
    let uncertain_rows = if displaceable { (0..rows.len()).collect() } else { Vec::new() };
    Ok(Answer { rows, uncertain_rows, more_rows })
}
