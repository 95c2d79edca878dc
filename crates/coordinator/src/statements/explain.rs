//! `EXPLAIN`: a query's plan tree, with each operator above its input, and with `ANALYZE` what
//! running it took.

use std::collections::BTreeSet;

use pcube_bounds::CompiledScan;
use pcube_exec::Report;
use pcube_model::{
    Aggregate, AggregateFunction, Batch, DataType, Expr, Field, Limits, Plan, Query, Result, Scan,
    SortKey, Value,
};
use pcube_protocol::Frame;
use pcube_sql::SettingName;

use super::{
    Execution,
    show::{list, text},
};
use crate::{catalog::Table, query::Output};

impl Execution<'_> {
    pub(super) async fn explain(&self, plan: &Plan, analyze: bool) -> Result<Vec<Vec<Value>>> {
        let query = &plan.leaf().query;
        let table = self.catalog.named(&plan.leaf().table)?;
        let mut steps = steps(query, table);
        steps.push(("Shards", shards(&query.scan, table)));
        steps.extend(self.explain_sources(table, &query.scan).await);
        steps.push(("Stop", stop(&self.session.limits)));
        if analyze {
            let mut streamed = 0;
            let mut count = |_: &[Field], batch: Batch| {
                streamed += batch.rows();
                Ok(())
            };
            let frame = self.query(plan)?.run(&mut Output::new(None, Some(&mut count))).await?;
            steps.extend(cost(&frame, streamed, table));
        }
        steps.retain(|(_, what)| !what.is_empty());
        let listed = key_fields(&query.scan, &table.definition.schema.fields);
        let nodes = std::iter::successors(Some(plan), |plan| plan.input());
        let mut lines: Vec<String> = nodes.map(|node| self.heading(node, table, &listed)).collect();
        let leaf_depth = lines.len() - 1;
        lines.extend(steps.iter().map(|(step, what)| format!("{step}: {what}")));
        let indent = |line: usize| "  ".repeat(line.min(leaf_depth + 1));
        Ok(lines.iter().enumerate().map(|(at, line)| vec![text(indent(at) + line)]).collect())
    }

    /// One node of the tree. Operators read the columns that the leaf has `listed`.
    fn heading(&self, node: &Plan, table: &Table, listed: &[Field]) -> String {
        match node {
            Plan::Query(_) => {
                let version = self.catalog.version;
                format!("Scan {} at version {version}: {} rows", table.name(), table.rows())
            }
            Plan::Sort { keys, .. } => format!("Sort: {}", sort_keys(keys, listed)),
            Plan::Limit { offset, limit, .. } => format!("Limit: {}", window(*offset, *limit)),
            Plan::Project { outputs, .. } => {
                format!("Project: {}", list(outputs.iter().map(|it| it.expr.display(listed))))
            }
        }
    }
}

/// The scan's keys, each named by its expression.
fn key_fields(scan: &Scan, fields: &[Field]) -> Vec<Field> {
    scan.keys.iter().map(|key| Field::new(key.display(fields).to_string(), key.data_type)).collect()
}

fn sort_keys(keys: &[SortKey], fields: &[Field]) -> String {
    let way = |key: &SortKey| if key.direction.descending { " DESC" } else { "" };
    list(keys.iter().map(|key| format!("{}{}", key.expr.display(fields), way(key))))
}

fn window(offset: u64, limit: Option<u64>) -> String {
    let skipped = (offset > 0).then(|| format!("offset {offset}"));
    list(limit.map(|limit| limit.to_string()).into_iter().chain(skipped))
}

fn steps(query: &Query, table: &Table) -> Vec<(&'static str, String)> {
    let (scan, fields) = (&query.scan, &table.definition.schema.fields);
    let keys = key_fields(scan, fields).into_iter();
    let aggregates = scan.aggregates.iter().map(|it| Field::new(call(it, fields), it.data_type()));
    let grouping = Field::new("grouping", DataType::BigInt);
    let row: Vec<_> = keys.chain(aggregates).chain([grouping]).collect();
    let (keys, aggregates) = row[..row.len() - 1].split_at(scan.keys.len());
    vec![
        ("Filter", list(scan.filter.iter().map(|filter| filter.display(fields)))),
        (
            if scan.listing.is_some() { "List" } else { "Group by" },
            list(keys.iter().map(|it| &it.name)),
        ),
        ("Not dimensions, so read row by row", unindexed(scan, table)),
        ("Aggregate", list(aggregates.iter().map(|field| &field.name))),
        ("Having", list(query.having.iter().map(|having| having.display(&row)))),
        ("Order by", sort_keys(&query.order, &row)),
        ("Limit", window(query.offset, query.limit)),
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
    let compiled = CompiledScan::new(scan.clone().into());
    let spared = table
        .shards
        .iter()
        .filter(|it| Report::of_envelope(&it.envelope, &compiled).is_complete())
        .count();
    let (all, asked) = (table.shards.len(), table.shards.len() - spared);
    format!("{asked} of {all} to read, {spared} skipped or answered by the catalog")
}

fn stop(limits: &Limits) -> String {
    let is_set = |name: &SettingName| name.show(limits) != name.show(&Limits::default());
    let set = SettingName::ALL.into_iter().filter(is_set);
    let set = set.map(|name| format!("or at {} = {}", name.name(), name.show(limits)));
    list(["when exact".to_owned()].into_iter().chain(set))
}

/// What the query took, of whose rows so many were `streamed` and are not in its last frame.
fn cost(frame: &Frame, streamed: usize, table: &Table) -> [(&'static str, String); 3] {
    let (nodes, rows) = (frame.stats.nodes_read, frame.stats.rows_read);
    let percent = 100.0 * rows as f64 / table.rows().max(1) as f64;
    let (found, elapsed_ms) =
        (streamed + frame.answer.rows.len(), frame.elapsed.as_secs_f64() * 1e3);
    [
        ("Read", format!("{nodes} tree nodes and {rows} rows ({percent:.2}% of the table)")),
        (
            "Result",
            format!("{found} {} in {elapsed_ms:.3} ms", if found == 1 { "row" } else { "rows" }),
        ),
        ("Stopped", list(frame.stopped.map(|stopped| format!("{stopped:?}").to_lowercase()))),
    ]
}
