//! `SHOW` and `DESCRIBE`.

use pcube_model::{
    DataType::{self, BigInt, Boolean, Double, Text},
    Field, Result, Value,
};
use pcube_protocol::{ClusterStatus, NodeStatus, RunningQuery, ShardStatus};
use pcube_sql::Show;

use super::Execution;
use crate::catalog::Table;

pub(super) fn columns(show: &Show) -> Vec<Field> {
    fields(match show {
        Show::Tables => &[
            ("name", Text),
            ("rows", BigInt),
            ("columns", BigInt),
            ("dimensions", Text),
            ("shards", BigInt),
            ("bytes", BigInt),
        ],
        Show::Shards(_) => &[
            ("table", Text),
            ("shard", BigInt),
            ("keys", Text),
            ("rows", BigInt),
            ("bytes", BigInt),
            ("segments", BigInt),
            ("leader", BigInt),
            ("replicas", Text),
        ],
        Show::Nodes => &[
            ("node", BigInt),
            ("role", Text),
            ("address", Text),
            ("zone", Text),
            ("up", Boolean),
            ("draining", Boolean),
            ("replicas", BigInt),
        ],
        Show::Queries => &[("id", BigInt), ("elapsed_ms", Double), ("sql", Text)],
    })
}

pub(super) fn describe_columns() -> Vec<Field> {
    fields(&[("column", Text), ("type", Text), ("dimension", Boolean)])
}

pub(super) fn fields(columns: &[(&str, DataType)]) -> Vec<Field> {
    columns.iter().map(|&(name, data_type)| Field::new(name, data_type)).collect()
}

impl Execution<'_> {
    pub(super) fn describe(&self, name: &str) -> Result<Vec<Vec<Value>>> {
        let table = self.catalog.existing(name)?;
        let row = |(column, field): (usize, &Field)| {
            let is_dimension = table.layout().dimensions.contains(&column);
            vec![text(&field.name), text(field.data_type), is_dimension.into()]
        };
        Ok(table.definition.schema.fields.iter().enumerate().map(row).collect())
    }

    pub(super) async fn show(&self, show: Show) -> Vec<Vec<Value>> {
        let status = self.coordinator.status().await;
        match show {
            Show::Tables => {
                self.catalog.by_name().iter().map(|it| table_row(it, &status)).collect()
            }
            Show::Shards(table) => {
                let is_wanted = |name: &String| table.as_ref().is_none_or(|table| table == name);
                status
                    .shards
                    .iter()
                    .filter(|shard| is_wanted(&shard.table))
                    .map(shard_row)
                    .collect()
            }
            Show::Nodes => status.nodes.iter().map(|node| node_row(node, &status)).collect(),
            Show::Queries => self.coordinator.running().iter().map(query_row).collect(),
        }
    }
}

fn table_row(table: &Table, status: &ClusterStatus) -> Vec<Value> {
    let fields = &table.definition.schema.fields;
    let shards = status.shards.iter().filter(|shard| shard.table == table.name());
    vec![
        text(table.name()),
        int(table.rows()),
        int(fields.len() as u64),
        text(list(table.layout().dimensions.iter().map(|&column| &fields[column].name))),
        int(table.shards.len() as u64),
        int(shards.map(|shard| shard.bytes).sum()),
    ]
}

fn shard_row(shard: &ShardStatus) -> Vec<Value> {
    vec![
        text(&shard.table),
        int(shard.id),
        text(format_args!("{:016x}-{:016x}", shard.first_key, shard.last_key)),
        int(shard.rows),
        int(shard.bytes),
        int(shard.segments),
        shard.leader.map_or(Value::Null, int),
        text(list(shard.replicas.iter().map(|replica| replica.node))),
    ]
}

fn node_row(node: &NodeStatus, status: &ClusterStatus) -> Vec<Value> {
    let replicas = status.shards.iter().flat_map(|shard| &shard.replicas);
    let role = match (node.coordinator, node.worker) {
        (true, true) => "standalone",
        (true, false) => "coordinator",
        (false, _) => "worker",
    };
    vec![
        int(node.id),
        text(role),
        text(&node.address),
        node.zone.as_ref().map_or(Value::Null, text),
        node.up.into(),
        node.draining.into(),
        int(replicas.filter(|replica| replica.node == node.id).count() as u64),
    ]
}

fn query_row(query: &RunningQuery) -> Vec<Value> {
    vec![int(query.id), (query.elapsed.as_micros() as f64 / 1e3).into(), text(&query.sql)]
}

pub(super) fn int(number: u64) -> Value {
    Value::Int(number.into())
}

pub(super) fn text(text: impl ToString) -> Value {
    text.to_string().as_str().into()
}

pub(super) fn list(items: impl IntoIterator<Item = impl ToString>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}
