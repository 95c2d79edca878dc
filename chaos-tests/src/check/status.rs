//! The shard map, as a coordinator reports it.

use pcube_protocol::{ClusterStatus, ShardStatus};

use super::{Verdict, ensure};

/// Each table's shards must cover every key exactly once.
pub fn check_key_space(status: &ClusterStatus) -> Verdict {
    let mut tables = status.shards.chunk_by(|shard, next| shard.table == next.table);
    tables.try_for_each(|shards| check_cover(shards, status.version))
}

fn check_cover(shards: &[ShardStatus], version: u64) -> Verdict {
    let mut next = 0u128;
    for shard in shards {
        let id = shard.id;
        let follows = u128::from(shard.first_key) == next && shard.first_key <= shard.last_key;
        ensure!(follows, "at version {version}, shard {id} does not begin at key {next}");
        next = u128::from(shard.last_key) + 1;
    }
    ensure!(next == 1 << 64, "at version {version}, no shard owns key {next}");
    Ok(())
}

/// Every shard must have a leader and `wanted` voters, all current, on nodes that are staying.
pub fn check_replicated(status: &ClusterStatus, wanted: usize) -> Verdict {
    let is_staying =
        |id| status.nodes.iter().any(|node| node.id == id && node.up && !node.draining);
    for shard in &status.shards {
        let mut replicas = shard.replicas.iter();
        let are_well = replicas.all(|r| r.voter && r.lag == Some(0) && is_staying(r.node));
        let is_full = are_well && shard.replicas.len() == wanted && shard.leader.is_some();
        ensure!(is_full, "not fully replicated: {shard:?}\n  among {:?}", status.nodes);
    }
    Ok(())
}
