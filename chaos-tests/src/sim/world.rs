//! All that surrounds the nodes of one run.

use std::{
    collections::{BTreeMap, BTreeSet},
    hash::{DefaultHasher, Hash, Hasher},
    sync::Arc,
    time::Duration,
};

use parking_lot::{Mutex, MutexGuard};
use pcube_coordinator::Tuning;

use super::{
    Bug,
    executor::{Executor, Life},
    site::Site,
    watch::Watch,
};
use crate::Tally;

/// How the network treats every message.
#[derive(Clone, Copy, Debug, Default)]
pub struct Weather {
    pub loss: f64,
    pub repetition: f64,
    /// The chance of a long delay, which also reorders. It holds for background jobs too.
    pub delay: f64,
}

/// A moment at which a crash is most telling.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trap {
    /// A coordinator has just heard that a part is staged.
    Staged,
    /// A replica has just entered a joint configuration.
    Joint,
    /// A worker has just written part of a snapshot.
    Snapshot,
    /// A coordinator is copying a shard that it splits or merges.
    Copying,
    /// A node is in the middle of writing.
    Writing,
    /// A node is in the middle of purging its log.
    Purging,
    /// A node has reached this failpoint.
    Failpoint(&'static str),
}

impl Trap {
    pub const MOMENTS: [Self; 5] =
        [Self::Staged, Self::Joint, Self::Snapshot, Self::Copying, Self::Writing];

    fn name(self) -> &'static str {
        match self {
            Self::Staged => "coordinator died between stage and commit",
            Self::Joint => "crash in joint consensus",
            Self::Snapshot => "crash while receiving a snapshot",
            Self::Copying => "coordinator died during a split or merge",
            Self::Writing => "power cut in the middle of a write",
            Self::Purging => "power cut in the middle of purging a log",
            Self::Failpoint(_) => "crash at a failpoint",
        }
    }
}

#[derive(Default)]
pub struct State {
    pub sites: Vec<Site>,
    pub tuning: Tuning,
    /// The size at which a log starts a new file.
    pub log_file_bytes: u64,
    /// No shard may have fewer replicas than this. It is zero once a node has been taken away.
    pub copies: usize,
    pub weather: Weather,
    /// Links that drop everything, as (from, to), and until when.
    pub cuts: BTreeMap<(usize, usize), Duration>,
    /// Coordinators that were cut off while they led the catalog.
    pub deposed: BTreeSet<usize>,
    pub traps: Vec<Trap>,
    pub watch: Watch,
    pub tally: Tally,
    /// The first broken promise that was seen outside the clients.
    pub alarm: Option<String>,
    trace: DefaultHasher,
}

pub struct World {
    pub executor: Arc<Executor>,
    /// The life of clients and faults, which never ends.
    pub outside: Arc<Life>,
    pub bug: Option<Bug>,
    state: Mutex<State>,
}

impl World {
    pub fn new(seed: u64, bug: Option<Bug>) -> Arc<Self> {
        let (executor, outside) = (Executor::new(seed), Life::new("outside"));
        Arc::new(Self { executor, outside, bug, state: Mutex::default() })
    }

    /// Never hold this while calling a node, which may call back.
    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    pub fn has(&self, bug: Bug) -> bool {
        self.bug == Some(bug)
    }

    /// Counts a fault, or a situation that the faults are meant to reach.
    pub fn note(&self, what: &'static str) {
        self.state().tally.note(what);
        tracing::debug!("{what}");
    }

    /// Adds to the fingerprint of the run.
    pub fn record(&self, what: impl Hash) {
        (self.executor.now(), what).hash(&mut self.state().trace);
    }

    pub fn fingerprint(&self) -> u64 {
        self.state().trace.finish()
    }

    pub fn cut(&self, links: impl IntoIterator<Item = (usize, usize)>, until: Duration) {
        self.state().cuts.extend(links.into_iter().map(|link| (link, until)));
    }

    pub fn isolate(&self, site: usize, until: Duration) {
        let others = 0..self.state().sites.len();
        self.cut(others.flat_map(|other| [(site, other), (other, site)]), until);
    }

    pub fn is_cut(&self, from: usize, to: usize) -> bool {
        let until = self.state().cuts.get(&(from, to)).copied();
        until.is_some_and(|until| self.executor.now() < until)
    }

    /// Usually a fraction of a millisecond.
    pub fn latency(&self) -> Duration {
        let delay = self.state().weather.delay;
        match self.executor.chance(delay) {
            true => self.executor.millis(1..=40) * self.executor.millis(1..=15).subsec_millis(),
            false => self.executor.micros(50..1500),
        }
    }

    /// Ends `life` here and now, perhaps, if this trap is set.
    pub fn spring(&self, trap: Trap, life: &Life) -> bool {
        let springs = self.state().traps.contains(&trap) && self.executor.chance(0.4);
        if springs {
            self.disarm(trap);
            life.end();
        }
        springs
    }

    /// Counts a trap that has sprung, and takes it away.
    pub fn disarm(&self, trap: Trap) {
        self.state().traps.retain(|set| *set != trap);
        self.note(trap.name());
    }
}
