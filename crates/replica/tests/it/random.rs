//! Random faults and moves. The cluster checks every applied entry and every read as it goes.

use std::hash::Hasher;

use pcube_replica::{Fault, NodeId};
use rand::RngExt;

use crate::cluster::{Cluster, GROUP};

const NODES: u64 = 5;

fn disturb(cluster: &mut Cluster) {
    let [id, other] = [(); 2].map(|()| cluster.random.random_range(1..=NODES));
    let leader = cluster.leader();
    match (cluster.random.random_range(0..40), leader) {
        (0, _) => cluster.crash(id),
        (1, Some(leader)) => cluster.crash(leader),
        (2, _) => cluster.host(id).log.set_fault(Some(Fault::SyncFails)),
        (3, _) => cluster.host(id).log.set_fault(Some(Fault::Full)),
        (4, _) => cluster.host(id).disk.set_fault(Some(Fault::Full)),
        (5, Some(leader)) => cluster.isolate(leader),
        (6 | 7, _) => _ = cluster.cut.insert((id, other)),
        (8..=10, _) => cluster.cut.clear(),
        (11..=14, Some(leader)) => {
            let voters: Vec<NodeId> = (1..=NODES).filter(|_| cluster.random.random()).collect();
            _ = cluster.node(leader).reconfigure(GROUP, &voters);
        }
        (15, Some(leader)) => _ = cluster.node(leader).transfer_leader(GROUP, id),
        (16, _) => cluster.checkpoint(id),
        (17 | 18, _) => _ = cluster.host(id).node.as_mut().map(|node| node.repair(GROUP)),
        (20.., _) if cluster.host(id).node.is_none() => cluster.start(id),
        _ => {}
    }
}

fn heal(cluster: &mut Cluster) {
    cluster.cut.clear();
    cluster.noise = 0.0;
    for id in 1..=NODES {
        cluster.host(id).log.set_fault(None);
        cluster.host(id).disk.set_fault(None);
        if cluster.host(id).node.is_none() {
            cluster.start(id);
        }
    }
    cluster.run(120);
}

fn run(seed: u64) -> Cluster {
    println!("seed {seed}");
    let mut cluster = Cluster::new(seed, NODES, &[1, 2, 3][..1 + seed as usize % 3]);
    cluster.noise = [0.0, 0.05, 0.2, 0.4][seed as usize / 3 % 4];
    for _ in 0..200 {
        disturb(&mut cluster);
        for id in 1..=NODES {
            cluster.propose(id);
            cluster.read(id);
        }
        cluster.run(1);
    }
    heal(&mut cluster);
    let leader = cluster.leader().expect("a leader after healing");
    let target = cluster.node(leader).status(GROUP).expect("leads").target;
    for orphan in cluster.holders().into_iter().filter(|id| !target.contains(id)) {
        cluster.node(orphan).check_membership(GROUP, &target);
    }
    cluster.run(1);
    cluster.assert_settled_on(&target);
    assert_eq!(cluster.open_requests(), 0);
    cluster
}

#[test]
fn replicas_agree_and_reads_are_fresh_under_faults() {
    let seeds = std::env::var("PCUBE_SEEDS").map_or(36, |count| count.parse().expect("a count"));
    let (writes, reads) = (0..seeds).map(run).fold((0, 0), |(writes, reads), cluster| {
        (writes + cluster.acknowledged, reads + cluster.reads_served)
    });
    assert!(writes > 1000 && reads > 1000, "only {writes} writes and {reads} reads succeeded");
}

#[test]
fn a_seed_replays_exactly() {
    assert_eq!(run(5).trace.finish(), run(5).trace.finish());
    assert_ne!(run(5).trace.finish(), run(17).trace.finish());
}
