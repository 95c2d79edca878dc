//! The exact answer to a query that aggregates, as column batches.

use pcube_model::{Aggregate, Batch, DataType, Direction, Expr, Query, Result, SortKey, Value};

use super::{
    bounded::{Shown, certain_keys},
    merge::Merged,
};
use crate::{
    Report, Sink,
    focus::Focus,
    operators::{BATCH_ROWS, Pipeline},
};

/// Merges reports that leave no row unsettled, and gives the result to `sink`.
pub(crate) fn emit_exact(
    query: &Query,
    reports: &[Report],
    shown: Option<&Shown>,
    focus: Option<&Focus>,
    sink: &mut Sink<'_>,
) -> Result<()> {
    let types = column_types(query);
    let window = query.window();
    let mut pipeline = Pipeline::default()
        .filter(query.having.clone())
        .sort(total_order(query, &types), window.end)
        .limit(window)
        .project(&query.outputs);
    let mut batch = Batch::empty(&types);
    for (set, &left_out) in query.grouping_sets.iter().enumerate() {
        let merged = Merged::new(&query.scan, reports, left_out, certain_keys(shown, set), focus)?;
        let set = Value::from(set as i64);
        for group in merged.found(focus) {
            let cells = group?.cells;
            let values = cells.iter().map(|cell| cell.estimate()).chain([&set]);
            batch.columns.iter_mut().zip(values).for_each(|(column, value)| column.push(value));
            if batch.rows() == BATCH_ROWS {
                pipeline.push(std::mem::replace(&mut batch, Batch::empty(&types)), sink)?;
            }
        }
    }
    pipeline.push(batch, sink)?;
    pipeline.finish(sink)
}

/// The row that a query's expressions read, and then the position of its grouping set.
fn column_types(query: &Query) -> Vec<DataType> {
    let keys = query.scan.keys.iter().map(|key| key.data_type);
    let aggregates = query.scan.aggregates.iter().map(Aggregate::data_type);
    keys.chain(aggregates).chain([DataType::BigInt; 2]).collect()
}

/// ORDER BY, with ties broken by the grouping set and then by the keys.
fn total_order(query: &Query, types: &[DataType]) -> Vec<SortKey> {
    let set = (query.grouping_sets.len() > 1).then_some(types.len() - 1);
    let ties = set.into_iter().chain(0..query.scan.keys.len()).map(|column| SortKey {
        expr: Expr::column(column, types[column]),
        direction: Direction::default(),
    });
    query.order.iter().cloned().chain(ties).collect()
}
