//! The same clients and checker, against real nodes. The seed fixes the faults and statements but
//! not their timing, so a replay is likely rather than certain to fail again.

mod containers;
mod processes;
mod remote;
mod soak;
mod usage;

use std::{
    net::TcpListener,
    process::Command,
    thread,
    time::{Duration, Instant},
};

use futures::executor::block_on;
use rand::{RngExt, SeedableRng, rngs::StdRng};

use self::remote::Coordinators;
pub use self::{containers::Containers, processes::Processes, soak::soak};
use crate::{
    Tally,
    check::{Verdict, check_replicated, ensure},
    workload::{Mix, Target, Workload},
};

const CLIENTS: usize = 3;
const MIX: Mix = Mix { pause: Duration::from_millis(600), load_rows: 200, summarizes: true };

/// Settings under which a few thousand rows split shards and fill files.
const SMALL_SIZES: [(&str, &str); 4] = [
    ("PCUBE_SHARD_ROWS", "600"),
    ("PCUBE_INLINE_BYTES", "2000"),
    ("PCUBE_SMALL_LOAD_BYTES", "4000"),
    ("PCUBE_DEAD_AFTER", "5s"),
];

/// How long a cluster may take to start, or to regain every replica after a fault.
const RECOVERY: Duration = Duration::from_secs(120);

/// A running cluster of three coordinators and at least three workers.
pub trait Fleet {
    /// The coordinators' addresses, on loopback.
    fn addresses(&self) -> Vec<String>;

    /// The cluster's secret.
    fn token(&self) -> &str;

    /// Does its `round`th harm, waits, and starts again whatever stopped. Returns the harm's name.
    fn strike(&mut self, round: usize, random: &mut StdRng) -> Verdict<&'static str>;

    /// All that the nodes have logged.
    fn logs(&self) -> Verdict<String>;
}

/// Strikes `fleet` again and again for `time` while clients work, then checks what they saw.
pub fn run(fleet: &mut dyn Fleet, seed: u64, time: Duration) -> Verdict<Tally> {
    let mut random = StdRng::seed_from_u64(seed);
    let target = eventually(|| Coordinators::connect(&fleet.addresses(), fleet.token()))?;
    let (workload, mut tally) = (&Workload::new(target, MIX), Tally::default());
    eventually(|| {
        let nodes = block_on(workload.target.status()).map_err(|error| error.message)?.nodes;
        ensure!(nodes.iter().filter(|node| node.worker && node.up).count() >= 3, "too few workers");
        Ok(())
    })?;
    block_on(workload.create_table(&mut random))?;

    thread::scope(|scope| {
        let clients = [(); CLIENTS].map(|()| {
            let random = StdRng::seed_from_u64(random.random());
            scope.spawn(move || block_on(workload.client(random)))
        });
        let started = Instant::now();
        let goes_on =
            |_: &usize| started.elapsed() < time && !clients.iter().any(|c| c.is_finished());
        let struck = (0..).take_while(goes_on).try_for_each(|round| {
            thread::sleep(Duration::from_millis(random.random_range(500..4000)));
            tally.note(fleet.strike(round, &mut random)?);
            eventually(|| is_whole(&workload.target))
        });
        workload.heal();
        let mut verdicts = clients.into_iter().map(|client| client.join());
        verdicts.try_for_each(|verdict| verdict.map_err(|_| "a client panicked")?).and(struck)
    })?;

    tally.counts = block_on(workload.finish())?;
    let logs = fleet.logs()?;
    let alarm =
        logs.lines().find(|line| line.contains("panicked") || line.contains("a bug in pcube"));
    ensure!(alarm.is_none(), "a node logged {alarm:?}");
    Ok(tally)
}

fn is_whole(target: &Coordinators) -> Verdict {
    check_replicated(&block_on(target.status()).map_err(|error| error.message)?, 3)
}

fn eventually<T>(mut attempt: impl FnMut() -> Verdict<T>) -> Verdict<T> {
    let started = Instant::now();
    loop {
        match attempt() {
            Err(why) if started.elapsed() > RECOVERY => {
                return Err(format!("after {RECOVERY:?}: {why}"));
            }
            Err(_) => thread::sleep(Duration::from_millis(300)),
            done => return done,
        }
    }
}

/// From a moment, through an election, to longer than it takes to be given up for dead.
fn linger(random: &mut StdRng) {
    thread::sleep(Duration::from_millis(100 << random.random_range(0..7)));
}

/// Free loopback ports, below those that the system hands out, so that a restart gets its own back.
fn free_ports(count: usize) -> Verdict<Vec<u16>> {
    let first = 20_000 + (std::process::id() % 500) as u16 * 20;
    let is_free = |port: &u16| TcpListener::bind(("127.0.0.1", *port)).is_ok();
    let ports: Vec<u16> = (first..32_000).filter(is_free).take(count).collect();
    ensure!(ports.len() == count, "too few ports are free");
    Ok(ports)
}

/// Runs a command, and gives its output.
fn output(command: &mut Command) -> Verdict<String> {
    let name = format!("{:?} {:?}", command.get_program(), command.get_args().collect::<Vec<_>>());
    let output = command.output().map_err(|cause| format!("cannot run {name}: {cause}"))?;
    ensure!(output.status.success(), "{name} failed: {}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8_lossy(&output.stdout).trim().to_owned())
}
