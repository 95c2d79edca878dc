//! The machines of the cluster, each of which starts its node again whenever that dies.

use std::{sync::Arc, time::Duration};

use pcube_coordinator::{Config, Member, Stores, Tuning};
use pcube_model::{Error, ErrorCode, Result};
use pcube_protocol::node::{Host, Request, Response, Role, Transport};

use super::{
    Bug,
    executor::Life,
    host::SimHost,
    network::Endpoint,
    storage::Volume,
    world::{Weather, World},
};

#[derive(Clone)]
pub struct Site {
    pub role: Role,
    pub address: String,
    /// The catalog's, then the shards'.
    pub volumes: [Arc<Volume>; 2],
    /// Holds the node's identity.
    folder: Arc<Volume>,
    process: Option<Process>,
}

/// A running node.
#[derive(Clone)]
pub struct Process {
    pub host: Arc<SimHost>,
    pub member: Arc<Member>,
}

impl Process {
    pub fn handle(&self, request: Request) -> impl Future<Output = Result<Response>> + use<> {
        self.member.service().handle(request)
    }

    pub fn readers(&self) -> usize {
        self.member.worker().map_or(0, |worker| worker.readers())
    }

    /// As on SIGTERM.
    pub fn shut_down(&self) {
        let Self { host, member } = self.clone();
        self.host.spawn(Box::pin(async move {
            member.shutdown().await;
            host.life.end();
        }));
    }
}

/// Sizes so small that a few hundred rows split shards, fill files and truncate logs.
pub fn small_tuning(world: &World) -> Tuning {
    let pick = |choices: &[usize]| world.executor.pick(choices).unwrap_or_default();
    Tuning {
        shard_rows: pick(&[16, 30, 60, 200]) as u64,
        small_load_bytes: pick(&[400, 2000]),
        load_buffer_bytes: pick(&[1500, 100_000]),
        chunk_bytes: pick(&[600, 4000]),
        // That bug finds the envelopes in whole commits only.
        fragment_bytes: pick(&[3000, 1 << 20])
            .max(usize::from(world.has(Bug::SkipEnvelopeUpdate)) << 20),
        page_bytes: pick(&[100, 600, 1 << 20]),
        inline_bytes: pick(&[0, 700, 2000]),
        small_run_rows: 16,
        checkpoint_bytes: pick(&[1000, 20_000]) as u64,
        catch_up_bytes: pick(&[2000, 1_000_000]) as u64,
        retention: Duration::from_secs(2),
        cursor_life: Duration::from_millis(500),
        dead_after: Duration::from_secs(3),
        patience: Duration::from_secs(4),
        ..Tuning::default()
    }
}

impl World {
    pub fn process(&self, site: usize) -> Option<Process> {
        self.state().sites[site].process.clone().filter(|process| !process.host.life.is_over())
    }

    /// The sites that clients may ask.
    pub fn coordinators(&self) -> Vec<usize> {
        let state = self.state();
        (0..state.sites.len()).filter(|site| state.sites[*site].role.coordinates()).collect()
    }

    pub fn add_site(self: &Arc<Self>, role: Role) {
        let mut state = self.state();
        let site = state.sites.len();
        let address = format!("{role:?}-{site}").to_lowercase();
        let (volumes, folder, process) = Default::default();
        state.sites.push(Site { role, address, volumes, folder, process });
        self.executor.spawn(&self.outside, Box::pin(self.clone().supervise(site)));
    }

    async fn supervise(self: Arc<Self>, site: usize) {
        let executor = &self.executor;
        loop {
            executor.sleep(executor.millis(0..100)).await;
            let Site { volumes, folder, address, .. } = self.state().sites[site].clone();
            let life = Life::new(&address);
            match executor.within(&life, async { self.start(site, &life) }).await {
                Some(Ok(process)) => self.watch_over(site, process).await,
                Some(Err(error)) => self.see_failure(&address, &error),
                None => {}
            }
            life.end();
            let process = self.state().sites[site].process.take();
            drop(process);
            executor.reap();
            volumes.iter().chain([&folder]).for_each(|volume| volume.cut_power(&self));
            let longest = executor.pick(&[100, 1000, 1000, 5000]).unwrap_or_default();
            executor.sleep(executor.millis(0..longest)).await;
        }
    }

    fn start(self: &Arc<Self>, index: usize, life: &Arc<Life>) -> Result<Process> {
        let Site { role, address, volumes: [catalog, shards], folder, .. } =
            self.state().sites[index].clone();
        let address_of = |site: usize| self.state().sites[site].address.clone();
        let peers = self.coordinators().into_iter().map(address_of).collect();
        let tuning = self.state().tuning.clone();
        let config = Config { role, address, peers, tuning, ..Config::standalone("") };
        let stores = Stores {
            disk: folder.mount_disk(self, life),
            catalog: role.coordinates().then(|| catalog.mount(self, life)).transpose()?,
            shards: role.works().then(|| shards.mount(self, life)).transpose()?,
        };
        let endpoint = Endpoint { world: self.clone(), site: index, life: life.clone() };
        let transport =
            (role != Role::Standalone).then(|| Arc::new(endpoint) as Arc<dyn Transport>);
        let host = SimHost::new(self, life.clone());
        Ok(Process { member: Member::start(&config, host.clone(), transport, stores)?, host })
    }

    /// Returns when the process has died, or would exit because its disk failed.
    async fn watch_over(&self, site: usize, process: Process) {
        self.state().sites[site].process = Some(process.clone());
        while !process.host.life.is_over() && process.member.failure().is_none() {
            self.executor.sleep(self.executor.millis(50..250)).await;
        }
        match process.member.failure() {
            Some(error) => self.see_failure(&process.host.life.name, &error),
            None => tracing::debug!("{} is down", process.host.life.name),
        }
    }

    /// No fault excuses a node that stops over damage or a bug, even if a restart would cure it.
    fn see_failure(&self, node: &str, error: &Error) {
        tracing::debug!("{node} is down: {error}");
        if matches!(error.code, ErrorCode::Corrupt | ErrorCode::Internal) {
            self.state().alarm.get_or_insert(format!("{node} stopped: {error}"));
        }
    }

    pub fn black_out(&self) {
        let state = self.state();
        state
            .sites
            .iter()
            .flat_map(|site| &site.process)
            .for_each(|process| process.host.life.end());
    }

    pub fn wipe(&self, site: usize) {
        self.state().copies = 0;
        let site = &mut self.state().sites[site];
        site.process.iter().for_each(|process| process.host.life.end());
        (site.volumes, site.folder) = Default::default();
    }

    /// Ends every fault that has no end of its own.
    pub fn heal(&self) {
        let mut state = self.state();
        (state.weather, state.traps) = (Weather::default(), Vec::new());
        state.cuts.clear();
        state.sites.iter().flat_map(|site| &site.volumes).for_each(|volume| volume.set_fault(None));
    }

    /// Drops the nodes, which refer back to this world.
    pub fn clear(&self) {
        self.black_out();
        let sites = std::mem::take(&mut self.state().sites);
        drop(sites);
        self.executor.clear();
    }
}
