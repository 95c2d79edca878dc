//! `EXPLAIN`: what a query will do and, with `ANALYZE`, what that took.

use std::collections::BTreeSet;

use pcube_bounds::Plan;
use pcube_model::{
    Aggregate, AggregateFunction, DataType, Expr, Field, Limits, Query, Result, Scan, Value,
};
use pcube_protocol::Frame;
use pcube_sql::{Select, SettingName};

use super::{
    Execution,
    show::{list, text},
};
use crate::catalog::Table;

impl Execution<'_> {
    pub(super) async fn explain(&self, select: &Select, analyze: bool) -> Result<Vec<Vec<Value>>> {
        let table = self.catalog.named(&select.table)?;
        let mut steps = steps(&select.query, table);
        steps.push(("Shards", shards(&select.query.scan, table)));
        steps.extend(self.explain_sources(table, &select.query.scan).await);
        steps.push(("Stop", stop(&self.session.limits)));
        if analyze {
            steps.extend(cost(&self.query(select)?.run(None).await?, table));
        }
        steps.retain(|(_, what)| !what.is_empty());
        let (name, version, rows) = (table.name(), self.catalog.version, table.rows());
        let mut lines = vec![format!("Scan {name} at version {version}: {rows} rows")];
        lines.extend(steps.iter().map(|(step, what)| format!("  {step}: {what}")));
        Ok(lines.into_iter().map(|line| vec![text(line)]).collect())
    }
}

fn steps(query: &Query, table: &Table) -> Vec<(&'static str, String)> {
    let (scan, fields) = (&query.scan, &table.definition.schema.fields);
    let keys = scan.keys.iter().map(|it| Field::new(it.display(fields).to_string(), it.data_type));
    let aggregates = scan.aggregates.iter().map(|it| Field::new(call(it, fields), it.data_type()));
    let grouping = Field::new("grouping", DataType::BigInt);
    let row: Vec<_> = keys.chain(aggregates).chain([grouping]).collect();
    let (keys, aggregates) = row[..row.len() - 1].split_at(scan.keys.len());
    let order = query.order.iter().map(|key| {
        format!("{}{}", key.expr.display(&row), if key.direction.descending { " DESC" } else { "" })
    });
    vec![
        ("Filter", list(scan.filter.iter().map(|filter| filter.display(fields)))),
        (
            if scan.listing.is_some() { "List" } else { "Group by" },
            list(keys.iter().map(|it| &it.name)),
        ),
        ("Not dimensions, so read row by row", unindexed(scan, table)),
        ("Aggregate", list(aggregates.iter().map(|field| &field.name))),
        ("Having", list(query.having.iter().map(|having| having.display(&row)))),
        ("Order by", list(order)),
        ("Limit", list(query.limit)),
    ]
}

/// The columns that choose or group rows, and for which the tree can seldom spare a leaf.
fn unindexed(scan: &Scan, table: &Table) -> String {
    let keys = scan.keys.iter().filter(|_| scan.listing.is_none());
    let columns: BTreeSet<_> = scan.filter.iter().chain(keys).flat_map(Expr::columns).collect();
    let others = columns.into_iter().filter(|column| !table.layout().dimensions.contains(column));
    list(others.map(|column| &table.definition.schema.fields[column].name))
}

pub(super) fn call(aggregate: &Aggregate, fields: &[Field]) -> String {
    use AggregateFunction as F;
    let argument = aggregate.argument.display(fields);
    let ordered = |name: &str, share: f64, way: &str| {
        format!("{name}({share}) WITHIN GROUP (ORDER BY {argument}{way})")
    };
    let kind = |sample| if sample { "samp" } else { "pop" };
    let call = match aggregate.function {
        F::Count if aggregate.argument.as_literal() == Some(&true.into()) => "count(*)".to_owned(),
        F::Count => format!("count({argument})"),
        F::CountDistinct => format!("count(DISTINCT {argument})"),
        F::Sum => format!("sum({argument})"),
        F::Avg => format!("avg({argument})"),
        F::Min => format!("min({argument})"),
        F::Max => format!("max({argument})"),
        F::Variance { sample } => format!("var_{}({argument})", kind(sample)),
        F::StdDev { sample } => format!("stddev_{}({argument})", kind(sample)),
        F::PercentileDisc(share) => ordered("percentile_disc", share, ""),
        F::PercentileDiscDesc(share) => ordered("percentile_disc", share, " DESC"),
        F::PercentileCont(share) => ordered("percentile_cont", share, ""),
        F::Mode => format!("mode() WITHIN GROUP (ORDER BY {argument})"),
    };
    match &aggregate.filter {
        Some(filter) => format!("{call} FILTER (WHERE {})", filter.display(fields)),
        None => call,
    }
}

fn shards(scan: &Scan, table: &Table) -> String {
    let plan = Plan::new(scan.clone().into());
    let spared = table.shards.iter().filter(|it| it.envelope.report(&plan).is_complete()).count();
    let (all, asked) = (table.shards.len(), table.shards.len() - spared);
    format!("{asked} of {all} to read, {spared} skipped or answered by the catalog")
}

fn stop(limits: &Limits) -> String {
    let is_set = |name: &SettingName| name.show(limits) != name.show(&Limits::default());
    let set = SettingName::ALL.into_iter().filter(is_set);
    let set = set.map(|name| format!("or at {} = {}", name.name(), name.show(limits)));
    list(["when exact".to_owned()].into_iter().chain(set))
}

fn cost(frame: &Frame, table: &Table) -> [(&'static str, String); 3] {
    let (nodes, rows) = (frame.stats.nodes_read, frame.stats.rows_read);
    let percent = 100.0 * rows as f64 / table.rows().max(1) as f64;
    let (found, elapsed_ms) = (frame.answer.rows.len(), frame.elapsed.as_secs_f64() * 1e3);
    [
        ("Read", format!("{nodes} tree nodes and {rows} rows ({percent:.2}% of the table)")),
        (
            "Result",
            format!("{found} {} in {elapsed_ms:.3} ms", if found == 1 { "row" } else { "rows" }),
        ),
        ("Stopped", list(frame.stopped.map(|stopped| format!("{stopped:?}").to_lowercase()))),
    ]
}
