//! `pcube cluster status`.

use std::io::{self, Write};

use indicatif::HumanBytes;
use pcube_model::{DataType, Error, Field, Value};
use pcube_protocol::{ClusterStatus, Database, Frame, NodeStatus, ReplicaStatus, ShardStatus};

use crate::{exit::Exit, output::Table, text::counted};

#[derive(clap::Args)]
pub struct Args {
    /// How to print it
    #[arg(long, value_enum, default_value = "table")]
    format: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Table,
    Json,
}

pub fn run(args: Args, database: &dyn Database) -> Result<(), Exit> {
    let status = database.status()?;
    let text = match args.format {
        Format::Json => serde_json::to_string(&status).map_err(Error::internal)?,
        Format::Table => [headline(&status), nodes(&status), shards(&status)].join("\n\n"),
    };
    Ok(writeln!(io::stdout(), "{}", text.trim_end())?)
}

fn headline(status: &ClusterStatus) -> String {
    let down = status.nodes.iter().filter(|node| !node.up).count() as u64;
    let leaderless = status.shards.iter().filter(|shard| shard.leader.is_none()).count() as u64;
    let replicas = status.shards.iter().flat_map(|shard| &shard.replicas);
    let unready = replicas.filter(|replica| !replica.voter || replica.lag.is_none()).count() as u64;
    let troubles = [
        status.leader.is_none().then(|| "the catalog has no leader".to_owned()),
        (down > 0).then(|| format!("{} down", counted(down, "node"))),
        (leaderless > 0).then(|| format!("{} without a leader", counted(leaderless, "shard"))),
        (unready > 0).then(|| format!("{} not ready", counted(unready, "replica"))),
    ];
    let troubles: Vec<_> = troubles.into_iter().flatten().collect();
    let health = if troubles.is_empty() { "healthy".into() } else { troubles.join(", ") };
    format!("Cluster {:016x} at version {}: {health}", status.cluster, status.version)
}

fn nodes(status: &ClusterStatus) -> String {
    let row = |node: &NodeStatus| {
        let role = match (node.coordinator, node.worker) {
            (true, true) => "all",
            (true, false) if status.leader == Some(node.id) => "coordinator (leader)",
            (true, false) => "coordinator",
            (false, _) => "worker",
        };
        let state =
            [if node.up { "up" } else { "down" }, if node.draining { ", draining" } else { "" }];
        let leads = status.shards.iter().filter(|shard| shard.leader == Some(node.id)).count();
        vec![
            ("node", number(node.id)),
            ("address", text(&node.address)),
            ("role", text(role)),
            ("zone", text(node.zone.as_deref().unwrap_or_default())),
            ("state", text(&state.concat())),
            ("replicas", number(replicas_on(status, node.id))),
            ("leads", number(leads as u64)),
        ]
    };
    table(status.nodes.iter().map(row).collect())
}

fn shards(status: &ClusterStatus) -> String {
    let row = |shard: &ShardStatus| {
        let replicas: Vec<_> =
            shard.replicas.iter().map(|it| replica(it, shard.leader.is_some())).collect();
        vec![
            ("shard", number(shard.id)),
            ("table", text(&shard.table)),
            ("rows", number(shard.rows)),
            ("size", text(&HumanBytes(shard.bytes).to_string())),
            ("segments", number(shard.segments)),
            ("leader", text(&shard.leader.map_or("none".into(), |node| node.to_string()))),
            ("replicas", text(&replicas.join(", "))),
        ]
    };
    table(status.shards.iter().map(row).collect())
}

fn replica(&ReplicaStatus { node, voter, lag }: &ReplicaStatus, has_leader: bool) -> String {
    match lag {
        // Only a leader knows the lags, so their absence says nothing about this replica.
        None if !has_leader => node.to_string(),
        None => format!("{node} (out of reach)"),
        Some(_) if !voter => format!("{node} (filling)"),
        Some(0) => node.to_string(),
        Some(entries) => format!("{node} ({entries} behind)"),
    }
}

pub fn replicas_on(status: &ClusterStatus, node: u64) -> u64 {
    let replicas = status.shards.iter().flat_map(|shard| &shard.replicas);
    replicas.filter(|replica| replica.node == node).count() as u64
}

fn number(number: u64) -> Value {
    Value::Int(number.into())
}

fn text(text: &str) -> Value {
    text.into()
}

fn table(rows: Vec<Vec<(&str, Value)>>) -> String {
    let Some(first) = rows.first() else { return String::new() };
    let columns = first.iter().map(|(name, value)| match value {
        Value::Text(_) => Field::new(*name, DataType::Text),
        _ => Field::new(*name, DataType::BigInt),
    });
    let values = rows.iter().map(|row| row.iter().map(|(_, value)| value.clone()).collect());
    let mut lines =
        Table::default().lines(&Frame::exact(columns.collect(), values.collect(), 0), usize::MAX);
    lines.pop();
    lines.join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_leader_can_tell_that_a_replica_is_out_of_reach() {
        let status = ReplicaStatus { node: 5, voter: true, lag: None };
        assert_eq!(replica(&status, true), "5 (out of reach)");
        assert_eq!(replica(&status, false), "5");
    }
}
