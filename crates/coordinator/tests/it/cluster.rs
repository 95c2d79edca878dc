//! Replication and placement, on real threads and files.

use std::fs;

use pcube_bounds::{Cell, Stopped};
use pcube_model::{ErrorCode, Value};
use pcube_protocol::{ClusterStatus, Database};

use crate::{
    harness::{Sql, corrupt, eventually, insert, segment_files},
    model::holds,
    network::Cluster,
};

const SCAN: &str = "SELECT count(*) FROM t WHERE n % 2 = 0";

fn filled(coordinators: usize, workers: usize, options: &str) -> Cluster {
    let cluster = Cluster::new(coordinators, workers);
    cluster.any().run(&format!("CREATE TABLE t (n INT, k INT) WITH (dimensions = 'n', {options})"));
    cluster.any().run(&insert(0..2000));
    cluster
}

fn held(status: &ClusterStatus, node: u64) -> usize {
    status.shards.iter().flat_map(|shard| &shard.replicas).filter(|it| it.node == node).count()
}

#[test]
fn reads_and_writes_outlive_a_coordinator_and_a_worker() {
    let mut cluster = filled(3, 3, "shards = 3");
    cluster.await_replicas(3);
    cluster.kill("c1");
    cluster.kill("w1");
    assert_eq!(cluster.node("c2").ask(SCAN), "1000");
    assert_eq!(cluster.node("c2").run("UPDATE t SET n = n + 1 WHERE k = 0").rows, 200);
    assert_eq!(cluster.node("c3").ask(SCAN), "800");

    // The two that missed the update come back, and must then stand in for two that saw it.
    cluster.start("c1");
    cluster.start("w1");
    cluster.await_replicas(3);
    cluster.kill("c2");
    cluster.kill("w2");
    assert_eq!(cluster.node("c1").run("DELETE FROM t WHERE k = 2").rows, 200);
    cluster.kill("w3");
    assert_eq!(cluster.node("c1").ask(SCAN), "600");
}

#[test]
fn a_replica_that_never_answers_is_replaced_mid_query() {
    let cluster = filled(1, 3, "shards = 3");
    cluster.await_replicas(3);
    cluster.hang("w2");
    assert_eq!(cluster.any().ask(SCAN), "1000");
}

#[test]
fn with_no_worker_the_catalog_still_gives_bounds() {
    let mut cluster = filled(1, 1, "shards = 16");
    cluster.kill("w1");
    let range = "SELECT count(*) FROM t WHERE n BETWEEN 310 AND 1309";
    let frame = cluster.any().frame(&format!("SET budget = 99; {range}"));
    assert_eq!((frame.stopped, frame.unavailable_shards.len()), (Some(Stopped::Unavailable), 2));
    let cell = &frame.answer.rows[0][0];
    let Cell::Bounded { lo: Some(Value::Int(lo)), hi: Some(Value::Int(hi)), .. } = cell else {
        panic!("{cell:?} is not an interval");
    };
    assert!(holds(cell, Some(1000)) && hi - lo <= 250, "{cell:?}");

    let error = cluster.any().error(range);
    assert_eq!(error.code, ErrorCode::Unavailable);
    assert!(error.message.contains(&format!("shards {}", frame.unavailable_shards[0])), "{error}");
}

#[test]
fn replicas_rise_as_workers_join_and_leave_one_that_is_drained() {
    let mut cluster = filled(1, 1, "shards = 4");
    assert_eq!(cluster.any().drain(cluster.id("w1")).unwrap_err().code, ErrorCode::InvalidInput);
    ["w2", "w3", "w4"].iter().for_each(|name| cluster.start(name));
    let ids = ["w1", "w2", "w3", "w4"].map(|name| cluster.id(name));
    cluster
        .await_status("the shares are even", |status| ids.iter().all(|&id| held(status, id) == 3));
    cluster.any().drain(ids[0]).unwrap();
    cluster.any().run(&insert(2000..2100));
    cluster.await_status("it is empty", |status| held(status, ids[0]) == 0);
    eventually("its files are gone", || segment_files(&cluster.data("w1")).is_empty());
    cluster.kill("w1");
    assert_eq!(cluster.any().ask(SCAN), "1050");
}

#[test]
fn a_coordinator_is_added_and_the_founder_drained() {
    let mut cluster = filled(1, 1, "shards = 1");
    cluster.start("c2");
    let (old, new) = (cluster.id("c1"), cluster.id("c2"));
    cluster.node("c1").drain(old).unwrap();
    eventually("only the new one holds the catalog", || {
        let nodes = cluster.node("c2").status().unwrap().nodes;
        nodes.iter().filter(|node| node.holds_catalog).map(|node| node.id).eq([new])
    });
    cluster.kill("c1");
    cluster.node("c2").run(&insert(2000..2002));
    assert_eq!(cluster.node("c2").ask(SCAN), "1001");
}

#[test]
fn a_dead_worker_is_replaced() {
    let mut cluster = filled(1, 4, "shards = 4");
    let dead = cluster.id("w1");
    cluster.kill("w1");
    cluster.await_status("it holds nothing", |status| held(status, dead) == 0);
    cluster.await_replicas(3);
    assert_eq!(cluster.any().ask(SCAN), "1000");
}

#[test]
fn wiped_nodes_rejoin_under_new_ids() {
    let mut cluster = filled(3, 3, "shards = 2");
    cluster.await_replicas(3);
    let old = ["c1", "w1"].map(|name| cluster.id(name));
    for name in ["c1", "w1"] {
        cluster.wipe(name);
        cluster.start(name);
        assert!(!old.contains(&cluster.id(name)));
    }
    cluster.await_status("the old ids are forgotten", |status| {
        status.nodes.len() == 6 && status.nodes.iter().all(|node| !old.contains(&node.id))
    });
    cluster.await_replicas(3);
    ["c2", "w2", "w3"].iter().for_each(|name| cluster.kill(name));
    assert_eq!(cluster.node("c1").ask(SCAN), "1000");
}

#[test]
fn a_corrupt_replica_is_rebuilt_from_its_peers() {
    let mut cluster = filled(1, 3, "shards = 1");
    cluster.await_replicas(3);
    cluster.any().run("OPTIMIZE t");
    cluster.kill("w1");
    let file = segment_files(&cluster.data("w1")).remove(0);
    corrupt(&file);
    cluster.start("w1");
    assert_eq!(cluster.any().ask(SCAN), "1000");
    eventually("the corrupt file is gone", || !file.exists());
    eventually("a new file has come", || !segment_files(&cluster.data("w1")).is_empty());
    cluster.await_replicas(3);
    ["w2", "w3"].iter().for_each(|name| cluster.kill(name));
    assert_eq!(cluster.any().ask(SCAN), "1000");
}

#[test]
fn a_snapshot_does_not_copy_a_segment_that_was_cut_short() {
    let mut cluster = filled(1, 1, "shards = 1");
    cluster.any().run("OPTIMIZE t");
    let file = segment_files(&cluster.data("w1")).remove(0);
    fs::File::options().write(true).open(file).unwrap().set_len(100).unwrap();
    let is_sound = |status: &ClusterStatus| status.shards[0].replicas[0].lag.is_some();
    cluster.await_status("nobody has read the damage", is_sound);
    cluster.start("w2");
    cluster.await_status("the snapshot has found it", |status| !is_sound(status));
    assert!(segment_files(&cluster.data("w2")).is_empty());
}

#[test]
fn a_node_of_another_cluster_is_refused() {
    let (mut ours, mut theirs) = (Cluster::new(1, 0), Cluster::new(1, 1));
    theirs.id("w1");
    theirs.kill("w1");
    fs::rename(theirs.data("w1"), ours.data("w1")).unwrap();
    ours.start("w1");
    eventually("it is refused", || ours.node("w1").failure().is_some());
    assert_eq!(ours.node("w1").failure().unwrap().code, ErrorCode::Incompatible);
    assert_eq!(ours.any().status().unwrap().nodes.len(), 1);
}
