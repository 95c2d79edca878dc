//! What must hold soon after the faults end, beyond what clients can see.

use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use pcube_model::{CompareOp, DataType, Error, Expr, Result, Value};
use pcube_protocol::{
    ClusterStatus,
    node::{Call, Item, Read, Request, Response, Role, ShardAt},
};
use pcube_replica::{Config, Disk, EngineLog, MemoryFolder, Node};

use super::{
    site::{Process, Site},
    storage::Volume,
    world::World,
};
use crate::{
    check::{Verdict, check_key_space, check_replicated, ensure},
    model::SIDE,
};

/// Full replication, every staged write decided, and no cursor or file leaked.
pub fn check_settled(world: &World, status: &ClusterStatus) -> Verdict {
    check_key_space(status)?;
    let workers = status.nodes.iter().filter(|node| node.worker && !node.draining).count();
    check_replicated(status, workers.min(3))?;
    check_heartbeats(world, status)?;
    let sites = world.state().sites.clone();
    // A worker that has left exits as soon as it hears so, which may be in the middle of a merge.
    let is_worker = |site: &Site| {
        site.role != Role::Coordinator
            && status.nodes.iter().any(|node| node.address == site.address)
    };
    for (index, site) in sites.iter().enumerate().filter(|(_, site)| is_worker(site)) {
        let readers = world.process(index).map_or(0, |process| process.readers());
        ensure!(readers == 0, "{} still holds {readers} cursors", site.address);
        let leaked = leaked_files(&site.volumes[1]).map_err(|error| error.message)?;
        ensure!(leaked.is_empty(), "{} leaked {leaked:?}", site.address);
    }
    Ok(())
}

fn check_heartbeats(world: &World, status: &ClusterStatus) -> Verdict {
    let state = world.state();
    for node in status.nodes.iter().filter(|node| node.up) {
        for (id, replica) in
            state.watch.heartbeats.get(&node.id).iter().flat_map(|beat| &beat.replicas)
        {
            let shard = status.shards.iter().find(|shard| shard.id == *id);
            let is_wanted =
                shard.is_some_and(|shard| shard.replicas.iter().any(|r| r.node == node.id));
            ensure!(is_wanted, "node {} keeps a stray replica of shard {id}", node.id);
            let is_clean = replica.staged.is_empty() && !replica.damaged;
            ensure!(is_clean, "node {} has shard {id} as {replica:?}", node.id);
        }
    }
    Ok(())
}

/// The files that a restart would remove, found by opening a copy of the log.
fn leaked_files(volume: &Arc<Volume>) -> Result<Vec<String>> {
    let copy = MemoryFolder::default();
    copy.set_files(volume.log.files());
    Ok(open_dry(&copy, volume)?.1)
}

/// Opens a node on `log`, with a disk that only notes the files of `volume` that it would remove.
pub fn open_dry(log: &MemoryFolder, volume: &Arc<Volume>) -> Result<(Arc<EngineLog>, Vec<String>)> {
    let log = Arc::new(log.open(1 << 20, || true)?);
    let disk = Arc::new(DryRun { volume: volume.clone(), removed: Mutex::default() });
    Node::open(Config::new(1, 0), log.clone(), disk.clone())?;
    Ok((log, disk.removed.lock().clone()))
}

struct DryRun {
    volume: Arc<Volume>,
    removed: Mutex<Vec<String>>,
}

impl Disk for DryRun {
    fn write(&self, _: &str, _: &[u8]) -> Result<()> {
        Ok(())
    }

    fn append(&self, _: &str, _: &[u8]) -> Result<()> {
        Ok(())
    }

    fn read(&self, name: &str) -> Result<Bytes> {
        self.volume.disk.read(name)
    }

    fn list(&self) -> Result<Vec<String>> {
        self.volume.disk.list()
    }

    fn remove(&self, name: &str) -> Result<()> {
        self.removed.lock().push(name.to_owned());
        Ok(())
    }
}

/// Reads every replica of each shard that the last query read, at the state that it read.
pub async fn check_replicas(world: &World, status: &ClusterStatus) -> Verdict {
    for shard in &status.shards {
        let Some(at) = world.state().watch.heads.get(&shard.id).cloned() else { continue };
        let mut copies = Vec::new();
        for node in
            status.nodes.iter().filter(|node| shard.replicas.iter().any(|r| r.node == node.id))
        {
            let site = world.state().sites.iter().position(|site| site.address == node.address);
            let process = site.and_then(|site| world.process(site)).ok_or("a worker is down")?;
            let rows = read_rows(world, &process, status.cluster, &at).await;
            copies.push(rows.map_err(|error| format!("{}: {error}", node.address))?);
        }
        let id = shard.id;
        ensure!(copies.iter().all(|copy| *copy == copies[0]), "the replicas of shard {id} differ");
        ensure!(
            copies[0].0 == shard.rows,
            "shard {id} does not hold the rows that its envelope counts"
        );
    }
    Ok(())
}

/// How many rows a replica has, and those of them that cannot have been summarized.
async fn read_rows(
    world: &World,
    process: &Process,
    cluster: u64,
    at: &ShardAt,
) -> Result<(u64, Vec<Vec<Value>>)> {
    const READER: u64 = 0;
    let call = |call| process.handle(Request { cluster: Some(cluster), to: None, call });
    let design =
        world.state().watch.design.clone().ok_or_else(|| Error::invalid("no write was staged"))?;
    let (x, side) =
        (Expr::column(1, DataType::BigInt), Expr::literal(SIDE.into(), DataType::BigInt));
    let filter = Some(Expr::compare(CompareOp::Lt, x, side)?);
    let read = Read::Rows { layout: design.layout.clone(), filter };
    let count =
        match call(Call::Measure { at: at.clone(), design, filter: None, recipe: None }).await? {
            Response::Measured(envelope) => envelope.rows(),
            other => return Err(other.unexpected()),
        };
    call(Call::Open { reader: READER, at: at.clone(), read }).await?;
    let mut rows = Vec::new();
    for position in 0.. {
        let next = call(Call::Next { reader: READER, shard: at.shard, position }).await?;
        let Response::Item(Some(Item::Rows(batch))) = next else { break };
        rows.extend((0..batch.rows()).map(|row| batch.row(row)));
    }
    rows.sort();
    call(Call::Close(READER)).await.map(|_| (count, rows))
}
