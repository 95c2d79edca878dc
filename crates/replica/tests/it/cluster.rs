//! Nodes of one group, whose state machine is the list of the entries applied.

use std::{
    collections::{BTreeMap, BTreeSet},
    hash::{DefaultHasher, Hash},
    sync::Arc,
};

use bytes::Bytes;
use pcube_replica::{
    Checkpoint, Config, Disk, Event, Fault, GroupId, MemoryDisk, Node, NodeId, Packet, Ticket,
    group_file,
};
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::SliceRandom};

use crate::log::TestLog;

pub const GROUP: GroupId = 1;

#[derive(Default)]
pub struct Host {
    pub node: Option<Node>,
    pub log: TestLog,
    pub disk: Arc<MemoryDisk>,
    pub machine: Option<Vec<Bytes>>,
    applied: u64,
    proposals: BTreeSet<Ticket>,
    /// Each read, and how many entries had been applied anywhere when it began.
    reads: BTreeMap<Ticket, usize>,
    pub restores: usize,
}

pub struct Cluster {
    pub random: StdRng,
    pub hosts: BTreeMap<NodeId, Host>,
    /// Links that drop everything, as (from, to).
    pub cut: BTreeSet<(NodeId, NodeId)>,
    /// The chance that a packet is lost, and again that it is repeated or delayed.
    pub noise: f64,
    in_flight: Vec<Packet>,
    /// The one list of which every machine must be a prefix.
    pub history: Vec<Bytes>,
    pub acknowledged: usize,
    pub reads_served: usize,
    pub trace: DefaultHasher,
}

impl Cluster {
    pub fn new(seed: u64, nodes: u64, voters: &[NodeId]) -> Self {
        let mut cluster = Self {
            random: StdRng::seed_from_u64(seed),
            hosts: (1..=nodes).map(|id| (id, Host::default())).collect(),
            cut: BTreeSet::new(),
            noise: 0.0,
            in_flight: Vec::new(),
            history: Vec::new(),
            acknowledged: 0,
            reads_served: 0,
            trace: DefaultHasher::new(),
        };
        for id in 1..=nodes {
            cluster.start(id);
            cluster.node(id).create(GROUP, voters, Checkpoint::default());
        }
        cluster.deliver();
        cluster
    }

    pub fn host(&mut self, id: NodeId) -> &mut Host {
        self.hosts.get_mut(&id).expect("no such node")
    }

    pub fn node(&mut self, id: NodeId) -> &mut Node {
        self.host(id).node.as_mut().expect("the node is down")
    }

    pub fn start(&mut self, id: NodeId) {
        let production = Config::new(id, self.random.random());
        let config =
            Config { checkpoint_entries: 8, catch_up_bytes: 4096, chunk_bytes: 256, ..production };
        let host = self.host(id);
        host.log.set_fault(None);
        host.disk.set_fault(None);
        host.node = Some(Node::open(config, host.log.open(), host.disk.clone()).expect("opens"));
    }

    pub fn crash(&mut self, id: NodeId) {
        // Closing the log would sync it.
        self.host(id).log.set_fault(Some(Fault::SyncFails));
        let Host { log, disk, .. } = std::mem::take(self.host(id));
        log.folder.crash(self.random.random());
        disk.crash();
        *self.host(id) = Host { log, disk, ..Host::default() };
    }

    pub fn isolate(&mut self, id: NodeId) {
        self.cut.extend(self.hosts.keys().flat_map(|other| [(id, *other), (*other, id)]));
    }

    /// The node that leads in the latest term.
    pub fn leader(&self) -> Option<NodeId> {
        let statuses = self
            .hosts
            .iter()
            .filter_map(|(id, host)| Some((*id, host.node.as_ref()?.status(GROUP)?)));
        let leaders = statuses.filter(|(id, status)| status.leader == Some(*id));
        leaders.max_by_key(|(_, status)| status.term).map(|(id, _)| id)
    }

    pub fn propose(&mut self, id: NodeId) {
        let data = Bytes::copy_from_slice(&self.random.random::<u64>().to_le_bytes());
        let host = self.host(id);
        host.proposals.extend(host.node.as_mut().and_then(|node| node.propose(GROUP, data).ok()));
    }

    pub fn read(&mut self, id: NodeId) {
        let floor = self.history.len();
        let host = self.host(id);
        host.reads
            .extend(host.node.as_mut().and_then(|node| Some((node.read(GROUP).ok()?, floor))));
    }

    pub fn open_requests(&self) -> usize {
        self.hosts.values().map(|host| host.proposals.len() + host.reads.len()).sum()
    }

    /// The nodes that hold a replica.
    pub fn holders(&self) -> Vec<NodeId> {
        self.hosts.iter().filter(|(_, host)| host.machine.is_some()).map(|(id, _)| *id).collect()
    }

    pub fn run(&mut self, ticks: usize) {
        for _ in 0..ticks {
            self.hosts.values_mut().filter_map(|host| host.node.as_mut()).for_each(Node::tick);
            self.deliver();
        }
    }

    /// Passes packets on for a few round trips.
    pub fn deliver(&mut self) {
        for _ in 0..12 {
            for id in self.hosts.keys().copied().collect::<Vec<_>>() {
                self.flush(id);
            }
            let mut packets = std::mem::take(&mut self.in_flight);
            if self.noise > 0.0 {
                packets.shuffle(&mut self.random);
            }
            packets.into_iter().for_each(|packet| self.carry(packet));
        }
    }

    fn carry(&mut self, packet: Packet) {
        if self.random.random_bool(self.noise) {
            self.in_flight.push(packet.clone());
        }
        if self.random.random_bool(self.noise) || self.cut.contains(&(packet.from, packet.to)) {
            return;
        }
        packet.hash(&mut self.trace);
        if let Some(node) = &mut self.host(packet.to).node {
            node.receive(packet);
        }
    }

    fn flush(&mut self, id: NodeId) {
        while let Some(node) = self.hosts.get_mut(&id).and_then(|host| host.node.as_mut())
            && node.has_work()
        {
            let Ok(events) = node.flush(&mut |packet| self.in_flight.push(packet)) else {
                return self.crash(id);
            };
            let wants_checkpoint = events.contains(&(GROUP, Event::CheckpointWanted));
            events.into_iter().for_each(|(_, event)| self.handle(id, event));
            if wants_checkpoint {
                self.checkpoint(id);
            }
        }
    }

    fn handle(&mut self, id: NodeId, event: Event) {
        let host = self.hosts.get_mut(&id).expect("no such node");
        match event {
            Event::Restore { index, checkpoint } => {
                let files =
                    checkpoint.files.iter().map(|file| host.disk.read(file).expect("exists"));
                let bytes =
                    [checkpoint.state].into_iter().chain(files).collect::<Vec<_>>().concat();
                let machine: Vec<_> = bytes.chunks(8).map(Bytes::copy_from_slice).collect();
                assert!(self.history.starts_with(&machine), "node {id} restored a foreign state");
                (host.machine, host.applied) = (Some(machine), index);
                host.restores += 1;
            }
            Event::Apply { index, data, ticket } => {
                host.applied += 1;
                assert_eq!(index, host.applied);
                let machine = host.machine.as_mut().expect("restored first");
                if !data.is_empty() {
                    self.history
                        .extend((machine.len() == self.history.len()).then(|| data.clone()));
                    assert_eq!(self.history[machine.len()], data, "node {id} diverged");
                    machine.push(data);
                }
                if let Some(ticket) = ticket {
                    assert!(host.proposals.remove(&ticket));
                    self.acknowledged += 1;
                }
            }
            Event::Readable(ticket) => {
                let floor = host.reads.remove(&ticket).expect("asked for");
                assert!(host.machine.as_ref().expect("restored").len() >= floor, "a stale read");
                self.reads_served += 1;
            }
            Event::Abandoned(ticket) => {
                assert!(host.proposals.remove(&ticket) || host.reads.remove(&ticket).is_some());
            }
            Event::Removed => host.machine = None,
            Event::Leader(_) | Event::CheckpointWanted => {}
        }
    }

    /// Stores a third of the list as state, and the rest in two files and an empty one.
    pub fn checkpoint(&mut self, id: NodeId) {
        let stamp: u64 = self.random.random();
        let host = self.host(id);
        let (Some(machine), Some(node)) = (&host.machine, &mut host.node) else { return };
        let mut rest = Bytes::from(machine.concat());
        let third = rest.len() / 3;
        let (state, mut files) = (rest.split_to(third), Vec::new());
        for part in [rest.split_to(third), Bytes::new(), rest] {
            files.push(group_file(GROUP, format_args!("{stamp}-{}", files.len())));
            if host.disk.write(&files[files.len() - 1], &part).is_err() {
                return self.crash(id);
            }
        }
        node.checkpoint(GROUP, host.applied, Checkpoint { state, files }).expect("is current");
    }

    /// Checks that exactly `voters` hold the group, each with every entry and no stray file.
    pub fn assert_settled_on(&mut self, voters: &[NodeId]) {
        assert_eq!(self.holders(), voters);
        for (id, host) in &self.hosts {
            let files = host.disk.list().expect("lists").len();
            let Some(status) = host.node.as_ref().and_then(|node| node.status(GROUP)) else {
                assert_eq!(files, 0, "node {id} keeps files of a removed replica");
                continue;
            };
            assert!(status.settled && status.voters == voters, "node {id}: {status:?}");
            assert_eq!(host.machine.as_ref(), Some(&self.history), "node {id} is behind");
            assert!(files == 0 || files == 3, "node {id} has {files} files");
        }
    }
}
