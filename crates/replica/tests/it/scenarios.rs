//! One promise a test.

use std::sync::Arc;

use bytes::Bytes;
use pcube_model::ErrorCode;
use pcube_replica::{
    Checkpoint, Config, Disk, Event, Fault, MAX_ENTRY_BYTES, MemoryDisk, Node, Refusal, group_file,
};

use crate::{
    cluster::{Cluster, GROUP},
    log::TestLog,
};

fn write(cluster: &mut Cluster, count: usize) {
    for _ in 0..count {
        cluster.propose(cluster.leader().expect("a leader"));
        cluster.run(1);
    }
}

fn move_to(cluster: &mut Cluster, voters: &[u64]) {
    let leader = cluster.leader().expect("a leader");
    cluster.node(leader).reconfigure(GROUP, voters).expect("accepted");
    cluster.run(20);
}

fn open(log: &TestLog) -> Node {
    Node::open(Config::new(1, 0), log.open(), Arc::new(MemoryDisk::default())).expect("opens")
}

#[test]
fn a_sole_voter_reopens_and_reads_without_a_tick_or_a_sync() {
    let mut cluster = Cluster::new(0, 1, &[1]);
    write(&mut cluster, 3);
    let syncs = cluster.host(1).log.syncs();
    for _ in 0..2 {
        cluster.crash(1);
        cluster.start(1);
        cluster.read(1);
        cluster.deliver();
        assert!(cluster.node(1).is_current(GROUP));
    }
    cluster.run(50);
    assert_eq!((cluster.reads_served, cluster.host(1).log.syncs()), (2, syncs));
}

#[test]
fn all_groups_share_one_sync_and_one_packet_for_each_peer() {
    let log = TestLog::default();
    let mut node = open(&log);
    for group in 0..200 {
        node.create(group, &[1, 2, 3], Checkpoint::default());
    }
    let mut destinations = Vec::new();
    node.flush(&mut |packet| destinations.push(packet.to)).unwrap();
    assert_eq!((destinations, log.syncs()), (vec![2, 3], 1));
}

#[test]
fn an_idle_group_leaves_the_disk_alone() {
    let mut cluster = Cluster::new(0, 3, &[1, 2, 3]);
    write(&mut cluster, 3);
    let syncs =
        |cluster: &Cluster| cluster.hosts.values().map(|host| host.log.syncs()).sum::<u64>();
    let before = syncs(&cluster);
    cluster.run(100);
    assert_eq!(syncs(&cluster), before);
}

#[test]
fn the_first_voter_listed_leads_at_once() {
    assert_eq!(Cluster::new(0, 3, &[2, 3, 1]).leader(), Some(2));
}

#[test]
fn a_dead_leader_is_usually_replaced_within_fifteen_ticks() {
    let replaced = (0..40).filter(|seed| {
        let mut cluster = Cluster::new(*seed, 3, &[1, 2, 3]);
        cluster.crash(1);
        cluster.run(15);
        cluster.leader().is_some()
    });
    assert!(replaced.count() >= 32);
}

#[test]
fn a_deposed_leader_serves_no_read_and_acknowledges_no_write() {
    let mut cluster = Cluster::new(0, 3, &[1, 2, 3]);
    cluster.isolate(1);
    cluster.read(1);
    cluster.propose(1);
    cluster.run(60);
    assert_eq!((cluster.reads_served, cluster.acknowledged, cluster.open_requests()), (0, 0, 0));
}

#[test]
fn a_node_that_rejoins_does_not_unseat_the_leader() {
    let mut cluster = Cluster::new(0, 3, &[1, 2, 3]);
    let term = cluster.node(1).status(GROUP).unwrap().term;
    cluster.isolate(3);
    cluster.run(60);
    cluster.cut.clear();
    cluster.run(10);
    assert_eq!(cluster.node(3).status(GROUP).map(|s| (s.leader, s.term)), Some((Some(1), term)));
}

#[test]
fn a_group_moves_to_wholly_new_nodes_and_back() {
    let mut cluster = Cluster::new(0, 4, &[1]);
    for voters in [&[2, 3, 4][..], &[1], &[1, 2, 3], &[4]] {
        write(&mut cluster, 20);
        move_to(&mut cluster, voters);
        cluster.assert_settled_on(voters);
    }
    assert_eq!(cluster.acknowledged, 80);
}

#[test]
fn a_replica_removed_while_down_removes_itself_and_is_never_founded_again() {
    let mut cluster = Cluster::new(0, 4, &[1, 2, 3]);
    write(&mut cluster, 20);
    cluster.crash(3);
    move_to(&mut cluster, &[1, 2, 4]);
    cluster.start(3);
    cluster.run(20);
    cluster.assert_settled_on(&[1, 2, 4]);

    cluster.crash(3);
    cluster.start(3);
    cluster.node(3).create(GROUP, &[1, 2, 3], Checkpoint::default());
    assert_eq!(cluster.node(3).status(GROUP), None);
}

#[test]
fn a_damaged_replica_is_repaired_while_the_majority_needs_its_vote() {
    let mut cluster = Cluster::new(0, 3, &[1, 2, 3]);
    write(&mut cluster, 20);
    cluster.crash(3);
    cluster.checkpoint(2);
    cluster.run(1);
    let damaged = cluster.host(2).disk.list().unwrap();
    let acknowledged = cluster.acknowledged;
    for _ in 0..3 {
        cluster.node(2).repair(GROUP).unwrap();
        write(&mut cluster, 1);
    }
    assert_eq!(cluster.acknowledged, acknowledged + 3);
    assert!(cluster.host(2).restores > 1);
    assert!(cluster.host(2).disk.list().unwrap().iter().all(|file| !damaged.contains(file)));

    cluster.crash(2);
    cluster.start(2);
    cluster.start(3);
    cluster.run(40);
    cluster.assert_settled_on(&[1, 2, 3]);
}

#[test]
fn a_survivor_that_secedes_goes_on_alone_and_expels_the_others() {
    let mut cluster = Cluster::new(0, 3, &[1, 2, 3]);
    write(&mut cluster, 5);
    cluster.crash(1);
    cluster.crash(2);
    let state = cluster.history.concat().into();
    cluster.node(3).secede(GROUP, Checkpoint { state, files: Vec::new() }).unwrap();
    cluster.run(1);
    write(&mut cluster, 5);
    cluster.start(1);
    cluster.run(40);
    cluster.assert_settled_on(&[3]);
    assert_eq!(cluster.history.len(), 10);
}

#[test]
fn a_node_wiped_under_its_old_id_gets_a_new_replica() {
    let mut cluster = Cluster::new(0, 3, &[1, 2, 3]);
    write(&mut cluster, 20);
    *cluster.host(3) = Default::default();
    cluster.start(3);
    cluster.run(30);
    cluster.assert_settled_on(&[1, 2, 3]);
}

#[test]
fn one_snapshot_is_enough_though_checkpoints_pass_it_on_its_way() {
    let mut cluster = Cluster::new(0, 3, &[1, 2, 3]);
    cluster.crash(3);
    for _ in 0..60 {
        (0..30).for_each(|_| cluster.propose(1));
        cluster.run(1);
    }
    cluster.start(3);
    write(&mut cluster, 40);
    cluster.assert_settled_on(&[1, 2, 3]);
    assert_eq!(cluster.host(3).restores, 2, "its own checkpoint, then one snapshot");
}

#[test]
fn leadership_is_handed_over_without_a_tick() {
    let mut cluster = Cluster::new(0, 3, &[1, 2, 3]);
    cluster.node(1).transfer_leader(GROUP, 3).unwrap();
    cluster.deliver();
    assert_eq!(cluster.node(1).propose(GROUP, "x".into()), Err(Refusal::NotLeader(Some(3))));
    cluster.node(3).hand_over();
    cluster.deliver();
    assert!(matches!(cluster.leader(), Some(1 | 2)));
}

#[test]
fn a_failed_write_acknowledges_nothing_and_stops_the_node() {
    for fault in [Fault::Full, Fault::SyncFails] {
        let log = TestLog::default();
        let mut node = open(&log);
        node.create(GROUP, &[1], Checkpoint::default());
        node.flush(&mut drop).unwrap();
        node.propose(GROUP, "x".into()).unwrap();
        log.set_fault(Some(fault));
        assert_eq!(node.flush(&mut drop).unwrap_err().code, ErrorCode::Io);
        log.set_fault(None);
        assert!(node.flush(&mut drop).is_err() && !node.is_current(GROUP));
    }
}

#[test]
fn large_entries_are_bounded_going_in_and_coming_back() {
    let log = TestLog::default();
    let mut node = open(&log);
    node.create(GROUP, &[1], Checkpoint::default());
    let too_large = Bytes::from(vec![0; MAX_ENTRY_BYTES + 1]);
    assert_eq!(node.propose(GROUP, too_large.clone()), Err(Refusal::Invalid));
    let taken = (0..20).filter(|_| node.propose(GROUP, too_large.slice(1..)).is_ok()).count();
    assert_eq!(taken, 9);
    node.flush(&mut drop).unwrap();

    drop(node);
    let (mut node, mut replayed) = (open(&log), 0);
    while node.has_work() {
        let is_large = |(_, event): &(u64, Event)| matches!(event, Event::Apply { data, .. } if !data.is_empty());
        let count = node.flush(&mut drop).unwrap().into_iter().filter(is_large).count();
        assert!(count <= 2);
        replayed += count;
    }
    assert_eq!(replayed, taken);
}

#[test]
fn opening_removes_only_group_files_that_no_checkpoint_names() {
    let mut cluster = Cluster::new(0, 1, &[1]);
    write(&mut cluster, 10);
    let disk = cluster.host(1).disk.clone();
    disk.write("identity", b"kept").unwrap();
    let kept = disk.list().unwrap();
    disk.write(&group_file(GROUP, "half-merged"), b"stray").unwrap();
    cluster.crash(1);
    cluster.start(1);
    assert_eq!((kept.len(), disk.list().unwrap()), (4, kept));
}

#[test]
fn a_leader_that_lost_a_file_lets_another_send_the_snapshot() {
    let mut cluster = Cluster::new(0, 3, &[1, 2, 3]);
    cluster.crash(3);
    write(&mut cluster, 40);
    let disk = cluster.host(1).disk.clone();
    disk.remove(&disk.list().unwrap()[0]).unwrap();
    cluster.start(3);
    cluster.run(20);
    assert_eq!(
        (cluster.leader(), cluster.host(3).machine.as_ref().map(Vec::len)),
        (Some(2), Some(40))
    );
}

#[test]
fn a_stranded_replica_learns_of_its_removal_from_its_peers_successors() {
    let mut cluster = Cluster::new(0, 4, &[1, 2]);
    move_to(&mut cluster, &[1, 2, 3]);
    cluster.crash(3);
    move_to(&mut cluster, &[4]);
    move_to(&mut cluster, &[1]);
    cluster.start(3);
    cluster.run(40);
    cluster.assert_settled_on(&[1]);
}
