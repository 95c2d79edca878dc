//! A whole cluster on one thread, with simulated time, network and disks. The nodes are pcube's
//! own code from the SQL text down to the log engine's files, and a seed decides everything else.

mod audit;
mod bugs;
mod clients;
mod damage;
mod executor;
mod faults;
mod host;
mod logging;
mod network;
#[cfg(test)]
mod recovery;
#[cfg(test)]
mod regressions;
mod site;
mod storage;
mod watch;
mod world;

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
    time::Duration,
};

use futures::future::{try_join_all, try_join3};
use pcube_coordinator::Tuning;
use pcube_protocol::node::Role;
use rand::{RngExt, SeedableRng, rngs::StdRng};

pub use self::bugs::Bug;
use self::{clients::Clients, faults::Nemesis, logging::Listener, world::World};
use crate::{
    Tally,
    check::{Counts, Verdict, ensure},
    workload::{Mix, Target, Workload},
};

const CLIENTS: usize = 3;

/// Numbers of coordinators and workers. With none of either, one node does it all.
const SHAPES: [[usize; 2]; 8] = [[0, 0], [1, 1], [1, 3], [1, 4], [3, 3], [3, 3], [3, 4], [3, 4]];

/// Sizes of log files so small that the logs keep rotating, purging and rewriting them.
const LOG_FILE_BYTES: [u64; 4] = [512, 2 << 10, 32 << 10, 256 << 10];

/// How long faults go on.
const STORM: Duration = Duration::from_secs(8);

/// How long a cluster may take to form, or to pass the audit once its clients have finished.
const RECOVERY: Duration = Duration::from_secs(30);

/// A run that is still going by then is stuck.
const TIME_LIMIT: Duration = Duration::from_secs(300);

/// One run.
#[derive(Clone, Copy, Debug, Default)]
pub struct Simulation {
    /// Decides the cluster, the statements, the faults and every interleaving.
    pub seed: u64,
    /// What to break on purpose.
    pub bug: Option<Bug>,
    /// Whether to print faults and the nodes' logs.
    pub trace: bool,
}

impl Simulation {
    /// Gives what was checked, and a hash of every message, write and answer with its time.
    ///
    /// # Errors
    /// The promise that was broken, and the command that replays the run.
    pub fn run(self) -> Verdict<(Tally, u64)> {
        let world = World::new(self.seed, self.bug);
        let listener = Listener { world: world.clone(), prints: self.trace };
        let run = || tracing::subscriber::with_default(listener, || drive(&world));
        let verdict = catch_unwind(AssertUnwindSafe(run)).unwrap_or_else(|_| Err("a panic".into()));
        let (now, fingerprint) = (world.executor.now(), world.fingerprint());
        let tally = world.state().tally.clone();
        world.clear();
        let counts = verdict.map_err(|why| {
            format!("seed {} at {now:.3?}: {why}\n  replay: {}", self.seed, self.command())
        })?;
        Ok((Tally { counts, ..tally }, fingerprint))
    }

    fn command(self) -> String {
        let bug = self.bug.as_ref().and_then(clap::ValueEnum::to_possible_value);
        let bug = bug.map(|bug| format!(" --bug {}", bug.get_name())).unwrap_or_default();
        format!("cargo run -p pcube-chaos -- simulate --seed {} --trace{bug}", self.seed)
    }
}

fn drive(world: &Arc<World>) -> Verdict<Counts> {
    let verdict = world.executor.run(TIME_LIMIT, play(world));
    world.state().alarm.take().map_or(verdict, Err)
}

async fn play(world: &Arc<World>) -> Verdict<Counts> {
    let fork = || StdRng::seed_from_u64(world.executor.random().random());
    let summarizes = world.executor.chance(0.3);
    let mix = Mix { pause: Duration::from_millis(700), load_rows: 80, summarizes };
    let workload = Workload::new(Clients::new(world), mix);
    let shape = world.executor.pick(&SHAPES).unwrap_or_default();
    form_cluster(world, &workload.target, shape, site::small_tuning(world)).await?;
    workload.create_table(&mut fork()).await?;

    let storm = async {
        Nemesis::new(world).run(STORM).await;
        workload.heal();
        Ok(())
    };
    let clients = try_join_all((0..CLIENTS).map(|_| workload.client(fork())));
    let backups = world.executor.chance(0.4).then(|| workload.backup_client(fork()));
    try_join3(storm, clients, try_join_all(backups)).await?;

    eventually(world, || async {
        let status = workload.target.status().await.map_err(|error| error.message)?;
        audit::check_settled(world, &status)?;
        // This shows the audit which state of each shard to compare.
        world.state().watch.heads.clear();
        workload.touch_shards().await?;
        audit::check_replicas(world, &status).await
    })
    .await?;
    workload.finish().await
}

async fn form_cluster(
    world: &Arc<World>,
    clients: &Clients,
    [coordinators, workers]: [usize; 2],
    tuning: Tuning,
) -> Verdict {
    let log_file_bytes = world.executor.pick(&LOG_FILE_BYTES).unwrap_or_default();
    tracing::debug!(coordinators, workers, log_file_bytes, ?tuning);
    world.state().log_file_bytes = log_file_bytes;
    world.state().tuning = tuning;
    // A shard made while a worker is given up for dead starts one short, but never with a minority.
    world.state().copies = workers.min(2);
    let roles = [(Role::Coordinator, coordinators), (Role::Worker, workers)];
    let roles = roles.into_iter().flat_map(|(role, count)| vec![role; count]);
    roles.chain((workers == 0).then_some(Role::Standalone)).for_each(|role| world.add_site(role));
    eventually(world, || async {
        let nodes = clients.status().await.map_err(|error| error.message)?.nodes;
        let up = nodes.iter().filter(|node| node.up).count();
        ensure!(up >= coordinators + workers, "the cluster has not formed: {nodes:?}");
        Ok(())
    })
    .await
}

async fn eventually<F: Future<Output = Verdict>>(world: &World, check: impl Fn() -> F) -> Verdict {
    let deadline = world.executor.now() + RECOVERY;
    loop {
        world.executor.sleep(Duration::from_millis(400)).await;
        match check().await {
            Err(why) if world.executor.now() < deadline => tracing::debug!("not yet: {why}"),
            verdict => return verdict.map_err(|why| format!("after {RECOVERY:?}, {why}")),
        }
    }
}
