//! What goes wrong, and when. Each run draws its own few kinds of fault, since a run with all of
//! them at once would be too broken to reach anything deep.

use std::{sync::Arc, time::Duration};

use pcube_protocol::{ClusterStatus, node::Role};
use pcube_replica::{Disk, Fault};
use rand::RngExt;

use super::{
    clients::Clients,
    damage::damage_log,
    world::{Trap, Weather, World},
};
use crate::{FAILPOINTS, check::check_replicated, workload::Target};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Harm {
    Crash,
    Blackout,
    Shutdown,
    Pause,
    ClockJump,
    OneWayCut,
    Isolation,
    IsolateLeader,
    Storm,
    DiskFault(Fault),
    Trap,
    CutPurge,
    LogDamage,
    Wipe,
    Corruption,
    Join,
    Drain,
}

const LOCAL_HARMS: [Harm; 10] = [
    Harm::Crash,
    Harm::Blackout,
    Harm::Shutdown,
    Harm::Pause,
    Harm::ClockJump,
    Harm::DiskFault(Fault::Full),
    Harm::DiskFault(Fault::SyncFails),
    Harm::Trap,
    Harm::CutPurge,
    Harm::LogDamage,
];

const CLUSTER_HARMS: [Harm; 10] = [
    Harm::OneWayCut,
    Harm::Isolation,
    Harm::IsolateLeader,
    Harm::Storm,
    Harm::Trap,
    Harm::Trap,
    Harm::Wipe,
    Harm::Corruption,
    Harm::Join,
    Harm::Drain,
];

const MAX_SITES: usize = 8;

pub struct Nemesis {
    world: Arc<World>,
    harms: Vec<Harm>,
    /// Data is only promised to survive the loss of one copy at a time.
    has_destroyed: bool,
}

impl Nemesis {
    pub fn new(world: &Arc<World>) -> Self {
        let is_cluster = world.state().sites.len() > 1;
        let all = LOCAL_HARMS.into_iter().chain(CLUSTER_HARMS.into_iter().filter(|_| is_cluster));
        let mut harms: Vec<_> = all.filter(|_| world.executor.chance(0.4)).collect();
        harms.extend(harms.is_empty().then_some(Harm::Crash));
        Self { world: world.clone(), harms, has_destroyed: false }
    }

    /// Does harm for `time`, then ends all that is passing.
    pub async fn run(mut self, time: Duration) {
        let executor = self.world.executor.clone();
        let end = executor.now() + time;
        while executor.now() < end {
            executor.sleep(executor.millis(20..1500)).await;
            if let Some(harm) = executor.pick(&self.harms) {
                self.strike(harm).await;
            }
        }
        executor.sleep(executor.millis(0..500)).await;
        self.world.heal();
    }

    async fn strike(&mut self, harm: Harm) {
        let (world, executor) = (&self.world.clone(), &self.world.executor.clone());
        let sites = world.state().sites.len();
        let [site, other] = [(); 2].map(|()| executor.random().random_range(0..sites));
        let until =
            executor.now() + executor.millis(50..400) * (1 << executor.random().random_range(0..5));
        let Some(process) = world.process(site) else { return };
        tracing::debug!(?harm, site = process.host.life.name, ?until);
        let done = match harm {
            Harm::Crash => Some("crash").inspect(|_| process.host.life.end()),
            Harm::Blackout => Some("crash of every node").inspect(|_| world.black_out()),
            Harm::Shutdown => Some("clean shutdown").inspect(|_| process.shut_down()),
            Harm::Pause => Some("pause").inspect(|_| process.host.life.pause_until(until)),
            Harm::ClockJump => Some("clock jump").inspect(|_| process.host.jump()),
            Harm::OneWayCut => {
                Some("one-way partition").inspect(|_| self.world.cut([(site, other)], until))
            }
            Harm::Isolation => Some("node isolated").inspect(|_| self.world.isolate(site, until)),
            Harm::IsolateLeader => self.isolate_leader().await,
            Harm::Storm => Some(self.change_weather()),
            Harm::DiskFault(fault) => Some(self.fail_disk(site, fault)),
            Harm::Trap => self.set_trap(),
            Harm::CutPurge => {
                world.state().traps.push(Trap::Purging);
                None
            }
            Harm::LogDamage => {
                process.host.life.end();
                self.damage_log(site)
            }
            Harm::Wipe | Harm::Corruption => self.destroy(site, harm).await,
            Harm::Join => {
                (sites < MAX_SITES).then(|| world.add_site(Role::Worker)).map(|()| "worker joined")
            }
            Harm::Drain => self.drain().await,
        };
        done.inspect(|what| world.note(what));
    }

    async fn status(&self) -> Option<ClusterStatus> {
        Clients::impatient(&self.world).status().await.ok()
    }

    /// Clients can still reach it. Sometimes it is paused too, and wakes believing that it leads.
    async fn isolate_leader(&self) -> Option<&'static str> {
        let (status, executor) = (self.status().await?, &self.world.executor);
        let leader = status.nodes.iter().find(|node| Some(node.id) == status.leader)?;
        let site =
            self.world.state().sites.iter().position(|site| site.address == leader.address)?;
        self.world.isolate(site, executor.now() + executor.millis(2000..4000));
        if executor.chance(0.5) {
            self.world
                .process(site)?
                .host
                .life
                .pause_until(executor.now() + executor.millis(1500..2000));
        }
        self.world.state().deposed.insert(site);
        Some("catalog's leader isolated")
    }

    fn change_weather(&self) -> &'static str {
        let draw = || self.world.executor.pick(&[0.0, 0.01, 0.05, 0.15]).unwrap_or_default();
        let weather = Weather { loss: draw(), repetition: draw(), delay: draw() };
        self.world.state().weather = weather;
        "spell of loss, repetition and delay"
    }

    fn fail_disk(&self, site: usize, fault: Fault) -> &'static str {
        self.world.state().sites[site]
            .volumes
            .iter()
            .for_each(|volume| volume.set_fault(Some(fault)));
        match fault {
            Fault::Full => "full disk",
            Fault::SyncFails => "failing fsync",
        }
    }

    /// Each is counted if it springs.
    fn set_trap(&self) -> Option<&'static str> {
        let executor = &self.world.executor;
        let traps = [
            executor.pick(&Trap::MOMENTS),
            executor.pick(&FAILPOINTS.concat()).map(Trap::Failpoint),
        ];
        self.world.state().traps.extend(traps.into_iter().flatten());
        None
    }

    fn damage_log(&self, site: usize) -> Option<&'static str> {
        let mut volumes = self.world.state().sites[site].volumes.to_vec();
        volumes.retain(|volume| !volume.log.files().is_empty());
        let verdict = damage_log(&self.world, &self.world.executor.pick(&volumes)?);
        verdict.map_err(|why| _ = self.world.state().alarm.get_or_insert(why)).ok()
    }

    async fn destroy(&mut self, site: usize, harm: Harm) -> Option<&'static str> {
        let status = self.status().await?;
        let a_worker = self.world.coordinators().len() + site % 3;
        let site = if harm == Harm::Corruption { a_worker } else { site };
        let coordinators = status.nodes.iter().filter(|node| node.coordinator && node.up).count();
        let is_spare = || self.world.state().sites[site].role == Role::Worker || coordinators >= 3;
        if self.has_destroyed
            || status.shards.is_empty()
            || check_replicated(&status, 3).is_err()
            || !is_spare()
        {
            return None;
        }
        let done = match harm {
            Harm::Wipe => Some("wiped node").inspect(|_| self.world.wipe(site)),
            _ => self.flip_bit(site),
        };
        self.has_destroyed = done.is_some();
        done
    }

    /// The node is restarted, as mapped files here keep their old contents.
    fn flip_bit(&self, site: usize) -> Option<&'static str> {
        let [_, volume] = self.world.state().sites[site].volumes.clone();
        let name = self.world.executor.pick(&volume.disk.list().ok()?)?;
        let mut bytes = volume.disk.read(&name).ok().filter(|bytes| !bytes.is_empty())?.to_vec();
        let bit = self.world.executor.random().random_range(0..bytes.len() * 8);
        bytes[bit / 8] ^= 1 << (bit % 8);
        self.world.process(site)?.host.life.end();
        volume.set_fault(None);
        volume.disk.write(&name, &bytes).ok().map(|()| "corrupt segment")
    }

    async fn drain(&self) -> Option<&'static str> {
        let mut workers = self.status().await?.nodes;
        self.world.state().copies = 0;
        workers.retain(|node| node.worker && !node.draining);
        let node = self.world.executor.pick(&workers).filter(|_| workers.len() > 3)?.id;
        Clients::impatient(&self.world).drain(node).await.ok().map(|()| "worker drained")
    }
}
