//! A worker's life, and the calls that it answers.

use std::sync::Arc;

use pcube_model::{Error, ErrorCode, Result};
use pcube_node::{Context, Groups, Miss, Storage, to_record};
use pcube_protocol::{
    Cancel,
    node::{Call, ReaderId, Response, ShardId, Stage},
};
use pcube_replica::{MAX_ENTRY_BYTES, Node, Refusal};
use pcube_scan::DecodedCuboids;
use tokio::sync::Semaphore;

use crate::{
    readers::Readers,
    segment_disk::SegmentDisk,
    shard,
    shards::{ShardMachines, Shards},
};

/// A large merge takes about 500 MB.
const MAX_LARGE_MERGES: usize = 2;

/// The part of a node that holds shards.
pub struct Worker {
    pub(crate) context: Arc<Context>,
    pub(crate) shards: Arc<Shards>,
    pub(crate) groups: Groups<ShardMachines>,
    pub(crate) readers: Readers,
    pub(crate) decoded_cuboids: Arc<DecodedCuboids>,
    pub(crate) large_merges: Semaphore,
}

impl Worker {
    /// Opens the replicas in `storage` and starts looking after them.
    pub fn open(context: &Arc<Context>, storage: Storage) -> Result<Arc<Self>> {
        let shards = Shards::new(context.clone(), storage.disk.clone());
        let disk = Arc::new(SegmentDisk { disk: storage.disk, shards: shards.clone() });
        let storage = Storage { disk, log: storage.log };
        let worker = Arc::new(Self {
            context: context.clone(),
            groups: Groups::open(context, storage, ShardMachines(shards.clone()))?,
            shards,
            readers: Readers::default(),
            decoded_cuboids: Arc::default(),
            large_merges: Semaphore::new(MAX_LARGE_MERGES),
        });
        worker.start_upkeep();
        Ok(worker)
    }

    /// Answers a call.
    pub async fn serve(&self, call: Call) -> Result<Response> {
        match call {
            Call::Raft { packets, .. } => self.groups.receive(&packets)?,
            Call::Create { shard, voters, design } => {
                let blank = shard::blank(design)?;
                let create = move |node: &mut Node, _: &mut _| {
                    node.create(shard, &voters, blank);
                    Ok(())
                };
                self.groups.with(create).await?;
            }
            Call::Stage(stage) => return self.stage(stage).await,
            Call::Measure { at, design, filter, recipe } => {
                return self.measure(at, design, filter, recipe).await.map(Response::Measured);
            }
            Call::Refine(round) => {
                return self.refine(round, &Cancel::default()).await.map(Response::Reports);
            }
            Call::Open { reader, at, read } => self.open_stream(reader, at, read).await?,
            Call::Next { reader, shard, position } => {
                return self.next_item(reader, shard, position).await.map(Response::Item);
            }
            Call::Cubes { at, question } => {
                return self.about_cubes(at, question).await.map(Response::Cubes);
            }
            Call::Close(reader) => self.close(reader),
            Call::Renew(readers) => self.readers.renew(&readers, self.context.host.now()),
            Call::Optimize { at, design } => self.optimize(at, design).await?,
            Call::Reconfigure { shard, voters } => {
                return self.order(move |node| node.reconfigure(shard, &voters)).await;
            }
            Call::TransferLeader { shard, to } => {
                return self.order(move |node| node.transfer_leader(shard, to)).await;
            }
            Call::Rebuild(shard) => self.rebuild(shard).await?,
            Call::Hello | Call::Join(_) | Call::Heartbeat(_) | Call::Propose(_) => {
                let address = &self.context.introduction.address;
                return Err(Error::invalid(format!("{address} is a worker; name a coordinator")));
            }
        }
        Ok(Response::Done)
    }

    /// Stops a statement's work here, and frees its cursors and streams.
    pub fn close(&self, reader: ReaderId) {
        self.readers.close(reader);
    }

    /// How many statements hold cursors or streams here.
    pub fn readers(&self) -> usize {
        self.readers.count()
    }

    /// The failure of the disk that stopped the worker's log, if one has.
    pub fn failure(&self) -> Option<&Error> {
        self.groups.failure()
    }

    /// Hands its leaderships to peers, and leaves little for the next start to replay.
    pub async fn prepare_to_stop(&self) -> Result<()> {
        self.groups.hand_over(&self.context).await?;
        self.settle().await
    }

    /// Closes the log.
    pub async fn stop(&self) {
        self.groups.stop().await;
    }

    async fn stage(&self, stage: Stage) -> Result<Response> {
        if let Ok(shard) = self.shards.get(stage.at.shard) {
            shard.state().check()?;
            if shard.run_count() > self.context.tuning.max_runs {
                return Ok(Response::Redirect(None));
            }
        }
        let entry = to_record(&stage)?;
        if entry.len() > MAX_ENTRY_BYTES {
            let message = "the statement's WHERE clause is too large to log; split it in several";
            return Err(Error::new(ErrorCode::LimitExceeded, message));
        }
        self.context.host.failpoint("stage::before_log");
        match self.groups.propose(stage.at.shard, entry).await {
            Ok((index, staged)) => {
                self.context.host.failpoint("stage::after_log");
                staged.map(|()| Response::Staged(index))
            }
            Err(Miss::Refused(refusal)) => Ok(redirect(refusal)),
            Err(Miss::Abandoned) => Ok(Response::Redirect(None)),
            Err(Miss::Stopped(error) | Miss::Failed(error)) => Err(error),
        }
    }

    async fn rebuild(&self, shard: ShardId) -> Result<()> {
        let repair = move |node: &mut Node, shards: &mut ShardMachines| {
            // The order may be a late repeat, for a copy that has been rebuilt since.
            let is_damaged = shards.get(shard).is_ok_and(|shard| shard.state().damage.is_some());
            if is_damaged && node.repair(shard).is_ok() {
                tracing::debug!(shard, "asked the leader for a copy of a damaged replica");
            }
            Ok(())
        };
        self.groups.with(repair).await
    }

    async fn order<F>(&self, order: F) -> Result<Response>
    where
        F: FnOnce(&mut Node) -> Result<(), Refusal> + Send + 'static,
    {
        let taken = self.groups.with(|node, _| Ok(order(node))).await?;
        Ok(taken.map_or_else(redirect, |()| Response::Done))
    }
}

fn redirect(refusal: Refusal) -> Response {
    match refusal {
        Refusal::NotLeader(leader) => Response::Redirect(leader),
        _ => Response::Redirect(None),
    }
}
